"""`mvvjax check-device`: that its checks can fail, and what it advises."""

import dataclasses
from collections import namedtuple

import numpy as np
import pytest
from support import crowd

import mvvjax
from mvvjax.cli.check_device import advice
from mvvjax.cli.main import main
from mvvjax.sweeps import device_check
from mvvjax.sweeps.device_check import CASES, CHECKED_DRAWS, PRECISIONS, Outcome, Trial, holds

Device = namedtuple("Device", "platform device_kind")
CPU, GPU = Device("cpu", "cpu"), Device("gpu", "A100")


@pytest.mark.slow
def test_the_cpu_passes(capsys, monkeypatch):
    monkeypatch.setattr(device_check, "CASES", CASES[1:])
    assert main(["check-device"]) == 0
    shown = capsys.readouterr().out
    assert shown.count("256 of 256") == 4 and "float32" in shown and "Every check holds" in shown


def test_a_wrong_plan_energy_or_bound_does_not_hold():
    scenario = crowd(5, 16)
    right = mvvjax.solve(scenario, method="server")
    assert holds(scenario, right, right)
    wrongs = [
        {"power_w": 0.999 * right.power_w, "transmit_j": 0.999 * right.transmit_j},
        {"time_s": 1.001 * right.time_s, "transmit_j": 1.001 * right.transmit_j},
        {"transmit_j": 0.999 * right.transmit_j},
        {"lower_bound_j": 1.001 * right.energy_j},
        {"y": 0 * right.y},
        {"power_w": np.nan * right.power_w},
    ]
    assert not any(holds(scenario, dataclasses.replace(right, **wrong), right) for wrong in wrongs)
    assert not holds(scenario.replace(peak_power_w=0.99 * right.power_w.max()), right, right)


@pytest.mark.parametrize(
    ("gpu_rates", "wrong", "command"),
    [
        ((9e4, 1e5), None, "  mvvjax sweep FILE --out DIR --memory-mb 4096"),
        ((2e4, 1e5), None, "  mvvjax sweep FILE --out DIR --memory-mb 4096 --set solver.precision=float32"),
        ((2e4, 1e5), "float32", "  mvvjax sweep FILE --out DIR --memory-mb 4096"),
        ((100, 100), None, "  JAX_PLATFORMS=cpu mvvjax sweep FILE --out DIR"),
    ],
)
def test_it_advises_the_quickest_settings_that_hold(gpu_rates, wrong, command):
    def outcome(case, device, precision, rate):
        is_wrong = (case, device, precision) == (CASES[1], GPU, wrong)
        return Outcome(Trial(case, device, precision), CHECKED_DRAWS - is_wrong, np.zeros(CHECKED_DRAWS), rate)

    outcomes = [
        outcome(case, device, *each)
        for case in CASES
        for device, rates in ((CPU, (500, 600)), (GPU, gpu_rates))
        for each in zip(PRECISIONS, rates, strict=True)
    ]
    lines = advice(outcomes, room_bytes=30e9)
    assert lines[-1] == command and lines[0].startswith("FAILED: A100 in float32" if wrong else "Every check holds")
