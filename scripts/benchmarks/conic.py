"""The paper's convex problems as exponential-cone programs in CVXPY: the peers of the benchmarks and the tests."""

import math
import time
import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import mvvjax
from mvvjax.model.link import Link, link_of
from mvvjax.selection.problem import problem_of

SOLVERS = ("CLARABEL", "MOREAU", "ECOS")


class Scaling(NamedTuple):
    unit_j: float  # of the energy variables
    snr: float = 1.0  # taken out of each logarithm, which keeps the cones' entries alike in size
    weight: float = 1.0  # on the objective and the rates


class Model(NamedTuple):
    problem: cp.Problem
    unit_j: float  # of the objective
    energy: cp.Variable  # [S, n], in the scaling's unit


class Attempt(NamedTuple):
    seconds: float  # in the solver, without CVXPY's modelling
    value_j: float  # NaN if the solver gave no answer


def scalings(link: Link, views: float) -> list[Scaling]:
    """Conic solvers succeed or fail on this problem according to its scaling, so each gets all of these."""
    at_unit_snr_j = float(link.slot_s * link.noise_w / np.mean(link.probabilities @ link.gains))
    snr = math.exp(views * float(link.rate_bps / link.bandwidth_hz) * math.log(2))
    states, typical_j = len(link.probabilities), at_unit_snr_j * snr
    return [
        Scaling(at_unit_snr_j * math.sqrt(snr)),
        Scaling(typical_j, 1, states),
        *(Scaling(typical_j, snr, weight) for weight in (1, math.sqrt(states), states)),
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
    peak = [] if link.peak_power_w is None else [energy <= link.peak_power_w * link.slot_s / scaling.unit_j * share]
    return energy, link.probabilities @ cp.sum(energy, axis=1), [cp.sum(share, axis=1) <= 1, rates, *peak]


def snr_gains(link: Link, scaling: Scaling) -> np.ndarray:
    return link.gains * scaling.unit_j / (link.noise_w * link.slot_s)


def _model(objective: cp.Expression, constraints: list, energy: cp.Variable, scaling: Scaling) -> Model:
    problem = cp.Problem(cp.Minimize(scaling.weight * objective), constraints)
    return Model(problem, scaling.unit_j / scaling.weight, energy)


def allocation_model(y: np.ndarray, link: Link, scaling: Scaling, gains: cp.Parameter | None = None) -> Model:
    """Problem 3."""
    gains = snr_gains(link, scaling) if gains is None else gains
    energy, transmit, constraints = _transmission(link, y > 0, y[y > 0], gains, scaling)
    return _model(transmit, constraints, energy, scaling)


def problem_7(scenario: mvvjax.Scenario, pull_j: np.ndarray, scaling: Scaling) -> tuple[Model, cp.Variable]:
    """With the linearised penalty `pull_j` [K, N]. Also returns y."""
    cell, link = problem_of(scenario, "energy"), link_of(scenario)
    own, left, right = cell.windows()
    usable = own | left | right
    y = cp.Variable(usable.shape, nonneg=True)
    energy, transmit, constraints = _transmission(link, usable, y[usable], snr_gains(link, scaling), scaling)
    constraints += [cp.sum(cp.multiply(own | side, y), axis=1) == 1 for side in (left, right)] + [y[~usable] == 0]
    synthesis_j = cell.view_cost_j @ cp.max(y, axis=0) + cell.user_cost_j @ (1 - y[own])
    objective = transmit + (synthesis_j + cp.sum(cp.multiply(pull_j, y))) / scaling.unit_j
    return _model(objective, constraints, energy, scaling), y


def attempt(model: Model, solver: str) -> Attempt:
    started = time.perf_counter()
    try:
        with warnings.catch_warnings():
            # An "inaccurate" answer is judged by its value like any other.
            warnings.simplefilter("ignore")
            model.problem.solve(solver=solver)
    except cp.SolverError:
        return Attempt(time.perf_counter() - started, math.nan)
    value = model.problem.value if model.problem.status in cp.settings.SOLUTION_PRESENT else math.nan
    return Attempt(model.problem.solver_stats.solve_time, value * model.unit_j)
