"""The quantities of a sweep that can be shown, and what a reader must be told of their means."""

import math
from typing import Any, NamedTuple

from mvvjax.methods.table import REFERENCE_METHOD
from mvvjax.model.objective import Objective

SummaryRow = dict[str, Any]
# The rows of summary.csv.
Summary = list[SummaryRow]


class PlottedQuantity(NamedTuple):
    label: str
    column: str  # as the summary's names begin; empty for the share with no answer
    factor: float = 1  # from that column's unit to the label's
    wide_scale: str = "linear"  # for values that span a wide range

    def read(self, row: SummaryRow) -> tuple[float, ...]:
        """The mean, low and high."""
        if not self.column:
            return self.factor * unanswered_share(row), math.nan, math.nan
        return tuple(self.factor * row[f"{self.column}_{part}"] for part in ("mean", "low", "high"))

    def leaves_out(self, row: SummaryRow) -> bool:
        return bool(self.column) and row[f"{self.column}_draws"] < row["draws"]

    def partial_count(self, row: SummaryRow) -> int:
        """How many draws the mean has, if it leaves some out; otherwise 0."""
        return int(row[f"{self.column}_draws"]) if self.leaves_out(row) else 0

    def is_unproven(self, row: SummaryRow) -> bool:
        return self.column == "excess" and row["excess_unproven_share"] > 0


def unanswered_share(row: SummaryRow) -> float:
    return row["infeasible_share"] + row["not_found_share"] + row["failed_share"]


QUANTITIES = {
    "energy": PlottedQuantity("Energy per slot (mJ)", "energy_j", 1e3, "log"),
    "transmit": PlottedQuantity("Transmit energy per slot (mJ)", "transmit_j", 1e3, "log"),
    "utility": PlottedQuantity("Total utility", "utility"),
    "excess": PlottedQuantity("Energy above {} (%)", "excess", 100, "symlog"),
    "seconds": PlottedQuantity("Time per draw (s)", "seconds", 1, "log"),
    "unanswered": PlottedQuantity("Draws with no answer (%)", "", 100),
    "views": PlottedQuantity("Views sent", "views_sent"),
    "synthesising": PlottedQuantity("Users who synthesise", "synthesising_users"),
    "unserved": PlottedQuantity("Users not served", "unserved_users"),
    "airtime": PlottedQuantity("Airtime (% of a slot)", "airtime_share", 100),
}


def _reference_label(labels: dict[str, str]) -> str:
    return labels.get(REFERENCE_METHOD, REFERENCE_METHOD)


def quantity_for(name: str, objective: str, labels: dict[str, str]) -> PlottedQuantity:
    label = "Utility below {} (%)" if (name, objective) == ("excess", Objective.UTILITY) else QUANTITIES[name].label
    return QUANTITIES[name]._replace(label=label.format(_reference_label(labels)))


def draws_text(summary: Summary) -> str:
    least, most = (int(extreme(row["draws"] for row in summary)) for extreme in (min, max))
    return (
        f"{most:,} draw{'s' * (most != 1)} per point" if least == most else f"Unfinished: {least:,} to {most:,} draws"
    )


def unproven_text(labels: dict[str, str]) -> str:
    return f"† In some draws, {_reference_label(labels)} is not proven optimal"


def caveats(quantity: PlottedQuantity, summary: Summary, labels: dict[str, str], over: str, mark: str) -> list[str]:
    """The notes on a figure or table. `over` names the chosen draws, if any. `mark` has a {} for a mean's draws."""
    whose = f"that {over}" if over else "with an answer" if quantity.column != "excess" else "that both answer"
    counts_failures = quantity.column == "utility" and not over
    return [
        *[mark.format(whose)] * any(map(quantity.leaves_out, summary)),
        *[unproven_text(labels)] * any(map(quantity.is_unproven, summary)),
        *["A draw with no answer counts as 0 or less"]
        * (counts_failures and any(unanswered_share(row) > 0 for row in summary)),
    ]
