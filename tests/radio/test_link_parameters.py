"""One declaration gives every place that a link parameter appears in."""

import inspect

import jax
import numpy as np
import pytest
from scenario_samples import write_scenario
from support import LINK

import mvvjax
from mvvjax.io.result_file import check_result_matches
from mvvjax.model.link_parameters import DECLARED, key_of

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("parameter", DECLARED, ids=key_of)
def test_it_is_a_key_an_argument_and_a_line_of_the_reference(parameter, tmp_path):
    path, key = write_scenario(tmp_path), key_of(parameter)
    right = "worst-user" if parameter.name == "group_rate" else 0.25
    assert getattr(mvvjax.load(path, {"link.group_rate": "worst-user", key: right}), parameter.name) == right
    with pytest.raises(mvvjax.InputError, match=f"{key}: must be"):
        mvvjax.load(path, {key: -999})
    with pytest.raises(mvvjax.InputError, match=f"^{parameter.name}: (must be|-999 is unknown)"):
        mvvjax.allocate([[1]], [[1]], [1], **LINK | {parameter.name: -999})
    for public in (mvvjax.allocate, mvvjax.Scenario):
        assert inspect.signature(public).parameters[parameter.name].kind is inspect.Parameter.KEYWORD_ONLY
        assert f"\n    {parameter.name}: " in inspect.getdoc(public)


def test_a_wrong_or_missing_name_is_a_type_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'peak_w'"):
        mvvjax.allocate([[1]], [[1]], [1], **LINK, peak_w=1)
    with pytest.raises(TypeError, match="missing .* 'slot_s'"):
        mvvjax.allocate([[1]], [[1]], [1], rate_bps=1, bandwidth_hz=1)


def alone_j(**link):
    return mvvjax.allocate([[1]], [[1e-10]], [1], rate_bps=2e7, slot_s=0.1, **link).transmit_j


@pytest.mark.parametrize("bandwidth_hz", [5e6, 2e7])
def test_the_noise_figure_follows_the_bandwidth(bandwidth_hz):
    right_j = 0.1 * (2 ** (2e7 / bandwidth_hz) - 1) * 1.38e-23 * 300 * bandwidth_hz * 10**0.7 / 1e-10
    assert alone_j(bandwidth_hz=bandwidth_hz, noise_figure_db=7) == pytest.approx(right_j, rel=1e-6)


def test_both_keys_in_decibels_have_gradients():
    def energy_j(figure_db, peak_dbm):
        link = {"rate_bps": 2e7, "bandwidth_hz": 1e7, "slot_s": 0.1}
        given = {"noise_figure_db": figure_db, "peak_power_dbm": peak_dbm}
        return mvvjax.allocate([[1]], [[3e-11], [3e-10]], [0.5, 0.5], **link, **given).transmit_j

    slopes = jax.jit(jax.grad(energy_j, (0, 1)))
    differences = [(energy_j(3 + a, 4.5 + b) - energy_j(3 - a, 4.5 - b)) / 0.02 for a, b in np.eye(2) / 100]
    assert differences[1] < 0
    np.testing.assert_allclose(slopes(3.0, 4.5), differences, rtol=2e-3)
    np.testing.assert_allclose(slopes(3.0, np.inf), [energy_j(3, np.inf) * np.log(10) / 10, 0], rtol=3e-3)


def test_a_peak_in_dbm_is_that_peak_in_watts_and_messages_speak_of_it(tmp_path):
    path = write_scenario(tmp_path)
    blocked = mvvjax.solve(mvvjax.load(path, {"link.peak_power_dbm": 3}), method="server")
    assert blocked.note.startswith("link.peak_power_dbm blocks: it is 3 dBm, and ")
    enough_dbm = float(blocked.note.split(" and ")[1].split()[0])
    assert not mvvjax.solve(mvvjax.load(path, {"link.peak_power_dbm": enough_dbm - 0.05}), method="server").ok
    scenario = mvvjax.load(path, {"link.peak_power_dbm": enough_dbm, "link.noise_figure_db": 0})
    assert (solution := mvvjax.solve(scenario, method="server")).ok
    mvvjax.save_result(tmp_path / "plan.npz", solution, scenario)
    check_result_matches(tmp_path / "plan.npz", mvvjax.load(path, {"link.peak_power_w": 10 ** (enough_dbm / 10 - 3)}))


@pytest.mark.parametrize("keys", [("noise_figure_db", "noise_w"), ("peak_power_dbm", "peak_power_w")])
def test_neither_goes_with_its_key_in_watts(keys):
    with pytest.raises(mvvjax.InputError, match="{}: cannot go with {}".format(*keys)):
        alone_j(bandwidth_hz=1e7, **dict.fromkeys(keys, 1))
