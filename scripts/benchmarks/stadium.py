"""What each part of a real radio does to the saving over `server`, in the stadium. Nothing here is timed."""

from typing import Any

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
    best, server = (mvvjax.solve(scenario, method=method, solver=_PATIENT) for method in ("auto", "server"))

    def both(figure: Any) -> str:
        return ", ".join(map(figure, (best, server)))

    saving = f"{1 - best.energy_j / server.energy_j:.1%}" + " (not proven)" * (best.stopped_by != "proof")
    counts = both(lambda each: str(len(each.sent_views))), both(lambda each: str(len(each.unserved_users)))
    return [
        name,
        both(lambda each: f"{1e3 * each.energy_j:,.1f}"),
        saving,
        both(lambda each: f"{1e3 * each.server_j:,.1f}"),
        *counts,
    ]


def measure(run: Run) -> Blocks:
    real = mvvjax.load(CONFIGS / "stadium.toml")
    ideal = dict.fromkeys(key for keys in _PARTS.values() for key in keys) | {"rate_bps": real.rate_bps.mean()}
    rows = [_row("The paper's radio", real.replace(**ideal))]
    for name, keys in run.rows(list(_PARTS.items())):
        ideal = {key: value for key, value in ideal.items() if key not in keys}
        rows.append(_row(f"+ {name}", real.replace(**ideal)))
    header = ["Radio", "Energy (mJ)", "Saving", "The station's part (mJ)", "Views sent", "Users left out"]
    return {"stadium": table(header, rows)}
