"""Slips that people make in a scenario file."""

import json

import pytest
from scenario_samples import write_scenario

import mvvjax
from mvvjax.cli.main import main
from mvvjax.model.remarks import unit_remarks


def test_a_whole_number_may_be_written_with_an_exponent(tmp_path):
    path = write_scenario(tmp_path)
    assert len(mvvjax.load(path, {"channel.samples": 1e3, "channel.seed": 2.0}).channel.gains) == 1000
    with pytest.raises(mvvjax.InputError, match="whole number"):
        mvvjax.load(path, {"channel.samples": 10.5})


@pytest.mark.parametrize("written", [r'"C:\Users\me\h.npy"', r'"data\new.npy"', r"'data\h.npy'"])
def test_a_windows_path_is_explained(tmp_path, written):
    path = write_scenario(tmp_path)
    before, after = path.read_text().split("[channel]")
    path.write_text(f"{before}[channel]\nstates = {written}\n[users]{after.split('[users]')[1]}")
    with pytest.raises(mvvjax.InputError, match="backslash"):
        mvvjax.load(path)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"video.rate_bps": 18.59}, "18.59 bit/s. If you meant Mbit/s, write 18.59e6"),
        ({"link.bandwidth_hz": 10}, "write 10e6"),
        ({"link.slot_s": 100}, "write 100e-3"),
        ({"link.noise_w": 104}, "-104 dBm, write 3.98e-14"),
        ({"energy.user_synthesis_j": 1}, "mJ"),
        ({"channel": {"gains": [103], "probabilities": [1]}}, "a loss of 103 dB"),
    ],
)
def test_values_that_look_like_other_units_are_remarked_on(tmp_path, overrides, words):
    assert unit_remarks(mvvjax.load(write_scenario(tmp_path))) == []
    (remark,) = unit_remarks(mvvjax.load(write_scenario(tmp_path), overrides))
    assert words in remark


def test_the_report_gives_remarks_and_what_a_modem_must_do(tmp_path, capsys):
    command = ["solve", str(write_scenario(tmp_path)), "--method", "server", "--set", "users.requests=[1, 1, 1]"]
    command += ["--set", "channel={states=[[1e-10, 2e-10, 3e-10], [0, 0, 0]]}", "--set", "link.slot_s=100"]
    assert main([*command, "--json"]) == 0
    fields = json.loads(capsys.readouterr().out)
    (view,) = fields["on_air"]
    assert list(view.values()) == pytest.approx([4.14e-14 / 1e-10 * (2**3.718 - 1), 3.718, 3.718], rel=1e-6)
    assert main(command) == 0
    report = capsys.readouterr().out
    assert f"Check: {fields['remarks'][0]}" in report and "5.034 mW" in report
