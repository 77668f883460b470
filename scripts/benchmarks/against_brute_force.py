"""The searches against a list of every selection. Nothing here is timed."""

from collections import Counter
from collections.abc import Callable

import numpy as np
from manual import Blocks, table

import mvvjax
from benchmarks.brute_force import brute_force
from benchmarks.harness import Run
from benchmarks.small_cells import modem_cell, tiny_cell
from benchmarks.street import street_cell, with_modem
from mvvjax.model.status import OPTIMAL_GAP

_METHODS, _CELLS = ("exact", "enumerate", "user"), 60


def _street(seed: int) -> mvvjax.Scenario:
    scenario = street_cell(seed, users=4, states=8, cameras=3).replace(
        subdivisions=2, requests=np.random.default_rng([seed, 4]).integers(2, 7, 4) / 2
    )
    return scenario.replace(
        server_budget_j=mvvjax.solve(scenario).server_j * np.random.default_rng([seed, 5]).uniform(0.8, 1.5)
    )


def _street_with_modem(seed: int) -> mvvjax.Scenario:
    scenario = with_modem(_street(seed), seed, on_air_w=2.5, unserved_j=0.3)
    return scenario.replace(server_budget_j=0.8 * mvvjax.solve(scenario).server_j, unserved_utility=0)


_KINDS = {
    "Street, 4 users": _street,
    "The same, with a real modem": _street_with_modem,
    "Two levels, 3 users, odd costs and distances": tiny_cell,
    "3 users, with outages and a random part of the real radio": modem_cell,
}


def verdict(scenario: mvvjax.Scenario, objective: str, method: str) -> str:
    found, listed = mvvjax.solve(scenario, objective, method), brute_force(scenario, objective, method == "user")
    budget_j = scenario.server_budget_j if objective == "utility" else np.inf
    utilities, energies_j, _ = listed[np.isfinite(listed[:, 1]) & (listed[:, 2] <= budget_j)].T
    if not len(utilities):
        return "rightly infeasible" if found.status == mvvjax.Status.INFEASIBLE else "WRONG"
    if found.status != mvvjax.Status.OPTIMAL:
        return "WRONG" if found.status == mvvjax.Status.INFEASIBLE else found.status.name
    if objective == "utility":
        return "optimal" if abs(found.utility - utilities.max()) < 1e-8 else "WRONG"
    least_j = energies_j.min()
    is_right = abs(found.energy_j - least_j) <= OPTIMAL_GAP * least_j and found.lower_bound_j <= least_j * (1 + 1e-7)
    return "optimal" if is_right else "WRONG"


def _row(name: str, draw: Callable[[int], mvvjax.Scenario], seeds: range) -> list[str]:
    verdicts = {objective: Counter[str]() for objective in ("energy", "utility")}
    for seed in seeds:
        scenario = draw(seed)
        for objective, counts in verdicts.items():
            found = (verdict(scenario, objective, method) for method in _METHODS)
            counts.update(each.replace("WRONG", f"WRONG (seed {seed})") for each in found)
    listed = (", ".join(f"{count} {word}" for word, count in each.most_common()) for each in verdicts.values())
    return [name, str(len(seeds)), *listed]


def measure(run: Run) -> Blocks:
    rows = [_row(*kind, run.seeds(_CELLS)) for kind in run.rows(list(_KINDS.items()))]
    return {"brute-force": table(["Cells", "How many", "Least energy", "Most utility"], rows)}
