"""One draw of a sweep file, without the sweep, and what a sweep remarks on."""

import json

import numpy as np
import pytest
from sweep_samples import DROPS, SWEEP, write_sweep

import mvvjax
from mvvjax.cli.main import main

STREET = DROPS.replace("path_loss_db = [100, 115]", 'model = "umi"\ncarrier_ghz = 3.5\nradius_m = [10, 80]')
STREET += '[sweep.vary]\n"drop.carrier_ghz" = [2, 3.5]\n'


def test_a_draw_is_the_sweep_s_own_and_can_be_solved_and_replayed(tmp_path, capsys):
    path, plan = str(write_sweep(tmp_path, STREET)), str(tmp_path / "plan.npz")
    mvvjax.sweep(path, tmp_path / "out")
    stored = mvvjax.load_sweep(tmp_path / "out")
    scenario, source = mvvjax.load_with_source(path, draw=4, point=1)
    np.testing.assert_array_equal(scenario.channel.gains, stored.scenario(4, 1).channel.gains)
    row = {name: column[4] for name, column in stored.arrays("server", 1).items()}
    np.testing.assert_allclose(next(source.slots(20_000)).mean(axis=0), 10 ** (-row["path_loss_db"] / 10), rtol=0.03)

    chosen = ["--draw", "4", "--point", "1"]
    assert main(["solve", path, *chosen, "--method", "server", "--json", "--out", plan]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["energy_j"] == pytest.approx(row["energy_j"], rel=1e-6)
    assert f"where drop.carrier_ghz = 3.5: path losses {row['path_loss_db'][0]:.1f}, " in report["channel_notes"][0]
    assert main(["replay", path, plan, *chosen, "--slots", "100"]) == 0
    assert main(["replay", path, plan, "--draw", "3", "--point", "1"]) == 2
    assert "different scenario" in capsys.readouterr().err


def test_a_draw_has_the_sweep_s_objective_and_needs_none_of_its_methods(tmp_path, capsys):
    text = SWEEP.replace('"energy"', '"utility"').replace('["server"]', '["mine"]') + "[budget]\nserver_j = 1\n"
    assert main(["solve", str(write_sweep(tmp_path, text)), "--draw", "0", "--method", "server", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == "utility"


@pytest.mark.parametrize(
    ("keys", "words"),
    [({}, "one --draw"), ({"draw": 6}, "draw: must be from 0 to 5"), ({"draw": 0, "point": 2}, "point: must be from")],
)
def test_a_draw_that_the_sweep_lacks_is_refused(tmp_path, keys, words):
    with pytest.raises(mvvjax.InputError, match=f"sweep.toml: .*{words}"):
        mvvjax.load(write_sweep(tmp_path), **keys)


def test_a_sweep_of_the_bandwidth_remarks_on_a_fixed_noise(tmp_path, caplog, capsys):
    path, varied = write_sweep(tmp_path), {"sweep.draws": 1, "channel.path_loss_db": 90, "sweep.vary": {}}
    for key, remarks in (("link.noise_figure_db", 0), ("link.noise_w", 1)):
        caplog.clear()
        overrides = varied | {key: 1e-13, "sweep.vary": {"link.bandwidth_hz": [1e7, 2e7]}}
        mvvjax.sweep(path, tmp_path / key, overrides=overrides)
        assert caplog.text.count("link.noise_w stays fixed") == remarks
    path.write_text(SWEEP.replace("slot_s", "noise_w = 1e-13\nslot_s"), encoding="utf-8")
    main(["solve", str(path), "--draw", "0", "--method", "server", "--json", "--set", "link.bandwidth_hz=2e7"])
    assert "link.noise_w stays fixed" in capsys.readouterr().err


@pytest.mark.parametrize("in_a_file", [False, True])
def test_a_sweep_draws_whole_slots_of_a_simulator_s_array(tmp_path, in_a_file):
    h = np.random.default_rng(0).normal(size=(3, 9, 4, 2)) @ [1, 1j]
    np.save(tmp_path / "h.npy", h)
    channel = {"states": "h.npy" if in_a_file else h, "axes": ["user", "state", "subcarrier"], "samples": 4}
    path = write_sweep(tmp_path, DROPS)
    mvvjax.sweep(path, tmp_path / "out", overrides={"channel": channel})
    drawn, stored = mvvjax.load(path, {"channel": channel}, draw=2), mvvjax.load_sweep(tmp_path / "out")
    (tmp_path / "h.npy").unlink()
    np.testing.assert_array_equal(stored.scenario(2).channel.gains, drawn.channel.gains)
    fading = drawn.channel.gains * 10 ** (stored.arrays("server")["path_loss_db"][2] / 10)
    assert drawn.channel.subcarriers == stored.scenario(2).channel.subcarriers == 4
    for slot in fading.reshape(4, 4, 3):
        assert any(np.allclose(slot, abs(h[:, state].T) ** 2) for state in range(9))
