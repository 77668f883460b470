"""Solves fixed batches of cells on a device and on the CPU, in both precisions, and checks every answer."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mvvjax.allocation import compiler_options_for
from mvvjax.api import solve_with
from mvvjax.channels.drops import Drop, UniformLoss
from mvvjax.channels.laws import Fading
from mvvjax.jaxtools import batching
from mvvjax.jaxtools.primitive import solve_each
from mvvjax.jaxtools.programs import as_they_finish, memory_bytes, run_in
from mvvjax.methods.table import COMPILED_SEARCH, METHODS, Method
from mvvjax.model.channel import Channel
from mvvjax.model.scenario import Scenario, link_in
from mvvjax.model.solution import Solution
from mvvjax.model.solver import PRECISIONS, Solver
from mvvjax.sweeps.draws import Draw, Draws, Population, draws_of
from mvvjax.sweeps.timing import timed

# Every run has these draws, and they are checked. One that is not a loop has more, to fill its device.
CHECKED_DRAWS, _FILLING_DRAWS = 256, 4096
_STATES = 64
# The share by which a constraint may be missed: a few roundings of a sum over the states.
_ROUNDING = {"float64": 1e-10, "float32": 1e-5}
_AS_REQUESTED = next(method for method in METHODS.values() if method.traceable and method.is_baseline)


class Case(NamedTuple):
    name: str
    method: Method
    users: int
    losses_db: UniformLoss
    link: dict[str, Any]


CASES = (
    Case("five users within 10 dB", METHODS[COMPILED_SEARCH], 5, UniformLoss(90, 100), {"rate_bps": 18.59e6}),
    Case(
        "ten within 50 dB, under a peak", _AS_REQUESTED, 10, UniformLoss(70, 120), {"rate_bps": 4e6, "peak_power_w": 40}
    ),
)


class Trial(NamedTuple):
    case: Case
    device: Any
    precision: str


class Outcome(NamedTuple):
    trial: Trial
    valid: int  # of the checked draws: those whose plan keeps every constraint, and whose bound is true
    differences: np.ndarray  # of each one's energy from the CPU's in float64, as a share
    draws_per_s: float


def check_devices(devices: list[Any], progress: Callable[[str], None]) -> Iterator[Outcome]:
    """The first device is the CPU."""
    trials = [Trial(case, device, precision) for case in CASES for device in devices for precision in PRECISIONS]
    progress(f"Compiling {len(trials)} programs")
    calls = [(trial, _draws(trial)) for trial in trials]
    list(as_they_finish(lambda call: _prepared(memory_bytes, *call)(), iter(calls), len(calls)))
    references: dict[str, Solution] = {}
    for trial, draws in calls:
        progress(f"Solving {trial.case.name} on {trial.device.device_kind} in {trial.precision}")
        solve = _prepared(run_in, trial, draws)
        solve()  # a device's first run loads its kernels
        solutions, seconds = timed(solve)
        reference = references.setdefault(trial.case.name, solutions)
        pairs = (jax.tree.map(lambda each, at=at: each[at], (solutions, reference)) for at in range(CHECKED_DRAWS))
        valid = sum(holds(draws.scenario_of(place), *pair) for place, pair in enumerate(pairs))
        with np.errstate(invalid="ignore"):
            differences = abs(solutions.energy_j / reference.energy_j - 1)
        yield Outcome(trial, valid, differences, len(draws.numbers) / seconds)


def holds(scenario: Scenario, solution: Solution, reference: Solution) -> bool:
    """Checks an answer on the host, from its time and power alone. No true bound lies above the `reference`."""
    link, slack = link_in(scenario), 1 + _ROUNDING[scenario.solver.precision]
    time_s, power_w, y = (np.asarray(each, float) for each in (solution.time_s, solution.power_w, solution.y))
    bits = time_s[:, None] * link.rate_bps(power_w[:, None], link.gains[..., None])
    received = np.tensordot(link.probabilities, bits, 1)
    transmit_j = link.probabilities @ link.energy_j(time_s, power_w).sum(axis=1)
    offset = (scenario.grid.views - scenario.requests[:, None]).round(9)
    is_near = abs(offset) <= np.reshape(scenario.max_distance, (-1, 1))
    return bool(
        solution.ok
        and all(((y * (is_near & side)).sum(axis=1) == 1).all() for side in (offset <= 0, offset >= 0))
        and (received * slack >= y * scenario.rate_bps * link.slot_s).all()
        and min(time_s.min(), power_w.min()) >= 0
        and time_s.sum(axis=1).max() <= link.slot_s * slack
        and power_w.max() <= link.radiated_w(link.limit.highest) * slack
        and solution.transmit_j / slack <= transmit_j <= solution.transmit_j * slack
        and solution.lower_bound_j <= min(solution.energy_j, reference.energy_j) * slack
    )


def _draws(trial: Trial) -> Draws:
    case = trial.case
    scenario = Scenario(
        cameras=5,
        subdivisions=5,
        bandwidth_hz=10e6,
        slot_s=0.1,
        **case.link,
        channel=Channel(np.ones((_STATES, case.users)), sampled=True),
        requests=np.ones(case.users),
        max_distance=1,
        server_synthesis_j=1e-3,
        user_synthesis_j=1e-3,
        user_weight=2,
        solver=Solver(precision=trial.precision),
    )
    population = Population(scenario.grid, np.zeros(case.users), Drop(case.losses_db, 0), 1, None)
    count = CHECKED_DRAWS if batching.loops_on(trial.device.platform) else _FILLING_DRAWS
    return draws_of(population, scenario, Fading(np.zeros(case.users)), 0, range(count))


def _prepared(how: Callable[..., Any], trial: Trial, draws: Draws) -> Callable[[], Any]:
    items, options = draws.stacked(), compiler_options_for(trial.case.users, _STATES)
    static = {"method": trial.case.method, "compiler_options": options, "step_entries": math.inf}

    def call() -> Any:
        with jax.default_device(trial.device):
            return how("float64", _checked_solutions, draws.scenario, items, **static)

    return call


def _checked_solutions(scenario: Scenario, draws: Draw, method: Method) -> Solution:
    def solved(scenario: Scenario, draw: Draw) -> Solution:
        return solve_with(draw.applied_to(scenario), "energy", method)

    every = solve_each(solved, scenario, draws, jnp.ones(len(draws.requests), bool))
    return jax.tree.map(lambda each: each[:CHECKED_DRAWS], every)
