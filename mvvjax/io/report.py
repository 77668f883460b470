"""The report of `mvvjax solve`, for a person."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from mvvjax.api import solve
from mvvjax.io.units import energy_text, power_text
from mvvjax.methods.table import METHODS, built_in_of
from mvvjax.model import checks
from mvvjax.model.breakdown import Breakdown, breakdown
from mvvjax.model.choices import view_lists
from mvvjax.model.errors import named_users
from mvvjax.model.memory import TooLarge
from mvvjax.model.objective import Objective
from mvvjax.model.pairing import checked_answer
from mvvjax.model.remarks import modem_remarks, unit_remarks
from mvvjax.model.scenario import Scenario, link_in
from mvvjax.model.solution import Solution
from mvvjax.model.status import Stop

SAMPLE_ONLY = "The channel is a random sample, so the answer is proven for the sample only."

_BASELINES = [name for name, method in METHODS.items() if method.is_baseline]
# The status tells of a proof, and the note of Ctrl-C.
_STOPS = {
    Stop.CLOCK: "Stopped by the clock; solver.time_limit_s allows more.",
    Stop.WORK: "Stopped by its limit on work, with no proof.",
    Stop.MEMORY: "Stopped by its limit on memory, with no proof.",
}
_LISTED_USERS = 30
_NAMED_USERS = 10


def report(scenario: Scenario, solution: Solution, *, baselines: bool = True) -> str:
    """Describes a solution as `mvvjax solve` does.

    Args:
        scenario: The one that was solved.
        solution: One solution, not a batch.
        baselines: Whether to solve the paper's two baselines as well, and state the saving over each.

    Returns:
        The report, to print.

    Raises:
        InputError: For a batch, or a solution of another scenario.
    """
    solution = checked_answer(scenario, solution)
    return report_text(
        scenario, solution, dict(solved_baselines(scenario, solution)) if checks.flag("baselines", baselines) else {}
    )


def solved_baselines(scenario: Scenario, solution: Solution) -> Iterator[tuple[str, Solution]]:
    """There are none for a solution with no answer, or one that Ctrl-C cut short."""
    for method in _BASELINES if solution.ok and solution.stop_code != Stop.CTRL_C else ():
        with suppress(TooLarge):
            yield method, solution if method == solution.method else solve(scenario, solution.objective, method)


def report_text(scenario: Scenario, solution: Solution, baselines: Mapping[str, Solution]) -> str:
    sections = [_heading(scenario, solution), [f"Check: {remark}" for remark in unit_remarks(scenario)]]
    if solution.ok:
        parts, on_air = breakdown(scenario, solution), solution.on_air or []
        sections += [
            _utility(scenario, solution) if solution.objective == Objective.UTILITY else [],
            _energy(scenario, solution, parts),
            _baselines(solution, baselines),
            _views(scenario, solution, parts, on_air),
            [f"Check: {remark}" for remark in modem_remarks(scenario, on_air)],
            _users(scenario, solution, parts),
        ]
    sections += [_restarts(solution), _channel(scenario, solution)]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Indented lines with the columns aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [("  " + "   ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def views_text(views: Iterable[float], separator: str = ", ") -> str:
    return separator.join(f"{view:.6g}" for view in views)


def _heading(scenario: Scenario, solution: Solution) -> list[str]:
    states = len(scenario.channel.probabilities)
    sizes = [_count(scenario.users, "user"), _count(scenario.grid.size, "view"), _count(states, "channel state")]
    goal = "Most utility" if solution.objective == Objective.UTILITY else "Least energy"
    restriction = f" ({method.restriction})" if (method := built_in_of(solution)) and method.restriction else ""
    return [
        f"{goal} for {', '.join(sizes)}, by method {solution.method}{restriction}",
        f"{solution.status.name}: {solution.status.message}",
        *filter(None, [_STOPS.get(Stop(int(solution.stop_code or 0))), solution.note]),
    ]


def _utility(scenario: Scenario, solution: Solution) -> list[str]:
    budget_j = scenario.server_budget_j
    if budget_j is None or not 0 < budget_j < math.inf:
        use = energy_text(solution.server_j)
    else:
        use = f"{energy_text(solution.server_j)} of {energy_text(budget_j)} ({solution.server_j / budget_j:.1%})"
    rows = [("upper bound", f"{solution.upper_bound:.6g}, {_gap(solution)}"), ("server budget used", use)]
    return [f"Utility: {solution.utility:.6g}", *table(rows)]


def _energy(scenario: Scenario, solution: Solution, parts: Breakdown) -> list[str]:
    details = (
        _count(parts.sent.sum(), "view"),
        _count((parts.sent & scenario.grid.is_virtual).sum(), "virtual view"),
        f"{_count(parts.synthesises.sum(), 'user')}, weighted by {scenario.user_weight:g}",
        _count(parts.is_unserved.sum(), "user"),
    )
    rows = [
        (name, energy_text(joules), f"{joules / (solution.energy_j or 1):6.1%}", detail)
        for (name, joules), detail in zip(parts.parts_j.items(), details, strict=False)
    ]
    if (link := link_in(scenario)).on_air_w is not None or link.radio.efficiency < 1:
        rows.insert(
            1, ("  of it radiated", energy_text(solution.radiated_j), "", f"airtime {solution.airtime_share:.1%}")
        )
    if solution.objective == Objective.ENERGY:
        rows.append(("lower bound", energy_text(solution.lower_bound_j), "", _gap(solution)))
    return [f"Energy per slot: {energy_text(solution.energy_j)}", *table(rows)]


def _gap(solution: Solution) -> str:
    gap = solution.gap
    if not math.isfinite(gap):
        return "no proven gap"
    return f"proven gap {gap:.1e}" if 0 < gap < 1e-4 else f"proven gap {100 * gap:.3g}%"


def _baselines(solution: Solution, baselines: Mapping[str, Solution]) -> list[str]:
    rows = [
        (f"{name} ({METHODS[name].restriction})", *_comparison(solution, other)) for name, other in baselines.items()
    ]
    return ["Baselines", *table(rows)] if rows else []


def _comparison(solution: Solution, baseline: Solution) -> tuple[str, str]:
    if not baseline.ok:
        return "no answer", baseline.status.name
    if solution.objective == Objective.UTILITY:
        return f"utility {baseline.utility:.6g}", f"gain {round(solution.utility - baseline.utility, 9) + 0:.6g}"
    saving = round(1 - solution.energy_j / baseline.energy_j, 3) if baseline.energy_j else 0
    if saving < 0:
        return energy_text(baseline.energy_j), f"no saving: this answer costs {-100 * saving:.4g}% more"
    return energy_text(baseline.energy_j), "saving over 99.9%" if saving == 1 else f"saving {abs(saving):.1%}"


def _views(scenario: Scenario, solution: Solution, parts: Breakdown, on_air: list[dict[str, float]]) -> list[str]:
    if not parts.sent.any():
        return ["Views sent: none"]
    grid = scenario.grid
    rows = [("view", "kind", "airtime", "transmission", "peak power", "bit/s/Hz: mean", "highest", "users")]
    for view, modem in zip(np.flatnonzero(parts.sent), on_air, strict=True):
        time_s = solution.time_s[:, view]
        users = np.flatnonzero(solution.y[:, view]) + 1
        rows.append(
            (
                views_text([grid.views[view]]),
                "virtual" if grid.is_virtual[view] else "camera",
                f"{solution.probabilities @ time_s / scenario.slot_s:.1%}",
                energy_text(solution.probabilities @ link_in(scenario).energy_j(time_s, solution.power_w[:, view])),
                power_text(modem["peak_power_w"]),
                f"{modem['mean_bps_per_hz']:.3g}",
                f"{modem['highest_bps_per_hz']:.3g}",
                ", ".join(map(str, users)) if len(users) <= _NAMED_USERS else _count(len(users), "user"),
            )
        )
    return [f"Views sent: {views_text(grid.views[parts.sent])}", *table(rows)]


def _users(scenario: Scenario, solution: Solution, parts: Breakdown) -> list[str]:
    synthesising, unserved = parts.synthesises.sum(), np.flatnonzero(parts.is_unserved)
    heading = f"Users: {scenario.users - synthesising - len(unserved):,} receiving, {synthesising:,} synthesising"
    heading += f", {len(unserved):,} not served ({named_users(unserved, _LISTED_USERS)})" * bool(len(unserved))
    if scenario.users > _LISTED_USERS:
        if solution.objective == Objective.UTILITY and len(distances := solution.max_distance[~parts.is_unserved]):
            heading += f", at distances from {distances.min():.6g} to {distances.max():.6g}"
        return [f"{heading} (--json lists each user's views)"]
    grid = scenario.grid
    columns = {
        "user": [str(user + 1) for user in range(scenario.users)],
        "request": [views_text([view]) for view in grid.views[grid.index(scenario.requests)]],
        "served by": [
            ("not served", "receives it")[len(views)]
            if len(views) < 2
            else f"synthesises from {views_text(views, ' and ')}"
            for views in view_lists(solution.y, grid)
        ],
    }
    if solution.objective == Objective.UTILITY:
        budgets_j = np.full(scenario.users, math.inf if scenario.user_budget_j is None else scenario.user_budget_j)
        columns["distance"] = np.where(
            parts.is_unserved, "-", [f"{each:.6g}" for each in solution.max_distance]
        ).tolist()
        columns["budget used"] = [
            energy_text(spent) + (f" of {energy_text(budget)}" if budget < math.inf else "")
            for spent, budget in zip(parts.user_j, budgets_j, strict=True)
        ]
    return [heading, *table([list(columns), *zip(*columns.values(), strict=True)])]


def _restarts(solution: Solution) -> list[str]:
    restarts = solution.restarts
    if restarts is None:
        return []
    summary = f"Restarts: {restarts.ok.sum()} of {len(restarts.ok)} ended valid"
    if not restarts.ok.any():
        return [summary]
    if solution.objective == Objective.UTILITY:
        best, worst = (f"utility {pick(restarts.utility[restarts.ok]):.6g}" for pick in (np.max, np.min))
    else:
        best, worst = (energy_text(pick(restarts.energy_j[restarts.ok])) for pick in (np.min, np.max))
    return [f"{summary}, the best at {best} and the worst at {worst}"]


def _channel(scenario: Scenario, solution: Solution) -> list[str]:
    lines = [*scenario.channel.notes, *[SAMPLE_ONLY] * scenario.channel.sampled]
    if (transmit_error_j := solution.transmit_error_j) is not None:
        lines.append(f"Sampling error of the transmission energy: {energy_text(transmit_error_j)} (one standard error)")
    return ["Channel", *(f"  {line}" for line in lines)] if lines else []


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
