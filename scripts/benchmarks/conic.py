"""The paper's convex problems as exponential-cone programs in CVXPY: the peers of the benchmarks and the tests."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import mvvjax
from benchmarks.harness import SOLVER
from mvvjax.selection.menus.line import Menus
from mvvjax.selection.problem import problem_of

NAMES = {"CLARABEL": "Clarabel", "ECOS": "ECOS", "MOREAU": "Moreau", "HIGHS": "HiGHS", "SCIP": "SCIP"}
# Every solver is asked for the first, and its value counts if it is within the second of the proven optimum.
TOLERANCE, CHECKED_TO = 1e-6, 1e-4
SOLVERS, _LIMIT_S = ("CLARABEL", "ECOS", "MOREAU"), 5


class Link(NamedTuple):
    """The peers state the paper's radio for themselves."""

    gains: np.ndarray
    probabilities: np.ndarray
    rate_bps: float
    bandwidth_hz: float
    slot_s: float
    noise_w: float
    peak_power_w: Any = None  # one number, or [S, 1]

    def allocate(self, y: np.ndarray, solver: mvvjax.Solver = SOLVER) -> mvvjax.Allocation:
        return mvvjax.allocate(y, **self._asdict(), solver=solver)


def link_of(scenario: mvvjax.Scenario) -> Link:
    noise_w = scenario.noise_w or 1.38e-23 * 300 * scenario.bandwidth_hz
    channel, radio = scenario.channel, (scenario.rate_bps, scenario.bandwidth_hz, scenario.slot_s)
    gap = 10 ** ((scenario.snr_gap_db or 0) / 10)
    return Link(channel.gains, channel.probabilities, *radio, noise_w * gap, scenario.peak_power_w)


class Scaling(NamedTuple):
    unit_j: float  # of the energy variables
    snr: float = 1.0  # taken out of each logarithm, which keeps the cones' entries alike in size
    weight: float = 1.0  # on the objective and the rates


class Model(NamedTuple):
    problem: cp.Problem
    unit_j: float  # of the objective
    share: cp.Variable  # [S, n]
    energy: cp.Variable  # [S, n], in the scaling's unit


class Attempt(NamedTuple):
    seconds: float  # in the solver, without CVXPY's modelling
    value_j: float  # NaN if the solver gave no answer


def scalings(link: Link, views: float) -> list[Scaling]:
    """Conic solvers succeed or fail on this problem according to its scaling, so each gets all of these."""
    mean_gains, noise_j = link.probabilities @ link.gains, float(link.slot_s * link.noise_w)
    snr, states = math.exp(views * float(link.rate_bps / link.bandwidth_hz) * math.log(2)), len(link.probabilities)
    # Where users lie far apart, the weak ones set the energy.
    typical_j, of_the_weak_j = noise_j * snr / mean_gains.mean(), noise_j * snr * np.mean(1 / mean_gains)
    return [
        Scaling(typical_j / math.sqrt(snr)),
        Scaling(typical_j, 1, states),
        *(Scaling(typical_j, snr, weight) for weight in (1, math.sqrt(states), states)),
        Scaling(of_the_weak_j, 1, states),
        Scaling(of_the_weak_j, snr, math.sqrt(states)),
    ]


def _transmission(link: Link, pairs: np.ndarray, amounts: Any, gains: Any, scaling: Scaling) -> tuple:
    """Constraints (9), (10), (15) and (16) for the pairs marked in [K, N]; `gains` [S, K] are from `snr_gains`."""
    users, views = np.nonzero(pairs[:, pairs.any(axis=0)])
    shape = len(link.probabilities), views.max() + 1
    share, energy = cp.Variable(shape, nonneg=True), cp.Variable(shape, nonneg=True)
    received = (share[:, views] + cp.multiply(gains[:, users], energy[:, views])) / scaling.snr
    nats = math.log(scaling.snr) * share[:, views] - cp.rel_entr(share[:, views], received)
    need = float(link.rate_bps / link.bandwidth_hz) * math.log(2)
    rates = scaling.weight * link.probabilities @ nats >= scaling.weight * need * amounts
    peak = (
        []
        if link.peak_power_w is None
        else [energy <= cp.multiply(link.peak_power_w * link.slot_s / scaling.unit_j, share)]
    )
    return (share, energy), link.probabilities @ cp.sum(energy, axis=1), [cp.sum(share, axis=1) <= 1, rates, *peak]


def snr_gains(link: Link, scaling: Scaling) -> np.ndarray:
    return link.gains * scaling.unit_j / (link.noise_w * link.slot_s)


def _model(objective: cp.Expression, constraints: list, variables: tuple, scaling: Scaling) -> Model:
    problem = cp.Problem(cp.Minimize(scaling.weight * objective), constraints)
    return Model(problem, scaling.unit_j / scaling.weight, *variables)


def allocation_model(y: np.ndarray, link: Link, scaling: Scaling, gains: cp.Parameter | None = None) -> Model:
    """Problem 3."""
    gains = snr_gains(link, scaling) if gains is None else gains
    variables, transmit, constraints = _transmission(link, y > 0, y[y > 0], gains, scaling)
    return _model(transmit, constraints, variables, scaling)


def _relaxed(scenario: mvvjax.Scenario, menus: Menus, scaling: Scaling) -> tuple:
    """y, the other variables, the server's energy in the scaling's unit, and the constraints on them all."""
    link, (own, left, right) = link_of(scenario), menus.windows()
    usable = own | left | right
    y = cp.Variable(usable.shape, nonneg=True)
    variables, transmit, constraints = _transmission(link, usable, y[usable], snr_gains(link, scaling), scaling)
    constraints += [cp.sum(cp.multiply(own | side, y), axis=1) == 1 for side in (left, right)]
    constraints += [] if usable.all() else [y[~usable] == 0]
    return y, variables, transmit + menus.view_cost_j @ cp.max(y, axis=0) / scaling.unit_j, constraints


def problem_7(scenario: mvvjax.Scenario, pull_j: Any, scaling: Scaling) -> tuple[Model, cp.Variable]:
    """With the linearised penalty `pull_j` [K, N]. Also returns y."""
    menus = problem_of(scenario, "energy").menus
    y, variables, server, constraints = _relaxed(scenario, menus, scaling)
    others_j = menus.user_cost_j @ (1 - y[menus.own]) + cp.sum(cp.multiply(pull_j, y))
    return _model(server + others_j / scaling.unit_j, constraints, variables, scaling), y


def problem_9(scenario: mvvjax.Scenario, pull: np.ndarray, scaling: Scaling) -> tuple[Model, cp.Variable]:
    """The same for the paper's utility, V less the distance, with c = V - 2. Its value is the pull less the utility."""
    menus, cameras = problem_of(scenario, "utility").menus, scenario.cameras
    y, variables, server, constraints = _relaxed(scenario, menus, scaling)
    distance = cp.max(abs(menus.offset) / scenario.subdivisions - (cameras - 2) * (1 - y), axis=1)
    objective = cp.sum(cp.maximum(distance, 1) - cameras) + cp.sum(cp.multiply(pull, y))
    constraints.append(server <= scenario.server_budget_j / scaling.unit_j)
    return Model(cp.Problem(cp.Minimize(objective), constraints), 1.0, *variables), y


def options_for(solver: str, tolerance: float) -> dict[str, Any]:
    interior_point = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    return {
        "CLARABEL": interior_point | {"time_limit": _LIMIT_S},
        "MOREAU": {"ipm_settings": interior_point, "time_limit": _LIMIT_S},
        "ECOS": dict.fromkeys(("abstol", "reltol", "feastol"), tolerance),
    }[solver]


def attempt(model: Model, solver: str, tolerance: float | None = None) -> Attempt:
    """Without a `tolerance`, the solver has its own defaults."""
    options = {} if tolerance is None else options_for(solver, tolerance)
    started = time.perf_counter()
    try:
        with warnings.catch_warnings():
            # An "inaccurate" answer is judged by its value like any other.
            warnings.simplefilter("ignore")
            model.problem.solve(solver=solver, warm_start=False, **options)
    except cp.SolverError:
        return Attempt(time.perf_counter() - started, math.nan)
    value = model.problem.value if model.problem.status in cp.settings.SOLUTION_PRESENT else math.nan
    return Attempt(model.problem.solver_stats.solve_time, value * model.unit_j)


def is_right(value_j: float, optimum_j: float) -> bool:
    return abs(value_j / optimum_j - 1) <= CHECKED_TO


class Peer:
    """Picks among a peer's settings, on instances of one kind.

    It tries them all on the first instance. On the others it tries the quickest few, until one gets the answer.
    """

    def __init__(self, most_tries: int | None = None) -> None:
        self._most_tries, self._order = most_tries, list[int]()

    def best(self, tries: Sequence[Callable[[], float]]) -> tuple[int | None, float]:
        """The setting's place and its seconds. A try gives seconds too: infinite ones if its answer is not right."""
        if not self._order:
            self._order = sorted(range(len(tries)), key=lambda place: tries[place]())
        timings = ((place, tries[place]()) for place in self._order[: self._most_tries])
        return next((each for each in timings if each[1] < math.inf), (None, math.nan))
