"""What each part of a real radio does to the saving over `server`, in the stadium. Nothing here is timed."""

import numpy as np
from manual import Blocks, table

import mvvjax
from benchmarks.harness import CONFIGS, Run

# Each part's keys, in the order in which the rows add them.
_PARTS = {
    "Users may be left out": ("unserved_j",),
    "An SNR gap of 3 dB": ("snr_gap_db",),
    "A peak of 6.3 W": ("peak_power_w",),
    "A rate for each view": ("rate_bps",),
    "One MCS for a group": ("group_rate",),
    "Nothing above 256-QAM": ("max_spectral_efficiency",),
    "An amplifier of 38.5%": ("amplifier_efficiency",),
    "17 W on the air": ("on_air_w",),
}
_PATIENT = mvvjax.Solver(time_limit_s=120)


def _row(name: str, scenario: mvvjax.Scenario) -> list[str]:
    both = [mvvjax.solve(scenario, method=method, solver=_PATIENT) for method in ("auto", "server")]
    left_out = np.array([len(each.unserved_users) for each in both])
    whole_j = np.array([each.energy_j for each in both])
    energies = [
        text
        for each_j in (whole_j, whole_j - left_out * (scenario.unserved_j or 0))
        for text in (", ".join(f"{each:,.1f}" for each in 1e3 * each_j), f"{1 - each_j[0] / each_j[1]:.1%}")
    ]
    counts = (", ".join(map(str, each)) for each in ([len(each.sent_views) for each in both], left_out))
    return [name + " (not proven)" * (both[0].stopped_by != "proof"), *energies, *counts]


def measure(run: Run) -> Blocks:
    real = mvvjax.load(CONFIGS / "stadium.toml")
    ideal = dict.fromkeys(key for keys in _PARTS.values() for key in keys) | {"rate_bps": real.rate_bps.mean()}
    rows = [_row("The paper's radio", real.replace(**ideal))]
    for name, keys in run.rows(list(_PARTS.items())):
        ideal = {key: value for key, value in ideal.items() if key not in keys}
        rows.append(_row(f"+ {name}", real.replace(**ideal)))
    header = ["Radio", "Energy (mJ)", "Saving", "Without the price (mJ)", "Saving", "Views sent", "Users left out"]
    return {"stadium": table(header, rows)}
