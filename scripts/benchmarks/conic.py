"""The paper's convex problems as exponential-cone programs in CVXPY: the peers of the benchmarks and the tests."""

import math
import time
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import mvvjax
from mvvjax.model.link import Link, link_of
from mvvjax.selection.cell import cell_of

SOLVERS = ("CLARABEL", "MOREAU", "ECOS")


class Model(NamedTuple):
    problem: cp.Problem
    unit_j: float  # of the objective
    share: cp.Variable  # [S, n], of the slot
    energy: cp.Variable  # [S, n], in units of `unit_j`


class Attempt(NamedTuple):
    seconds: float  # in the solver, without CVXPY's modelling
    value_j: float  # NaN if the solver gave no answer


def scalings(link: Link, views: float) -> dict[str, float]:
    """Units of energy to try. Conic solvers succeed or fail on this problem according to the choice."""
    at_unit_snr_j = float(link.slot_s * link.noise_w / np.mean(link.probabilities @ link.gains))
    snr = math.expm1(min(views * float(link.rate_bps / link.bandwidth_hz) * math.log(2), 600))
    return {"snr": at_unit_snr_j, "root": at_unit_snr_j * math.sqrt(snr), "optimum": at_unit_snr_j * snr}


def _transmission(link: Link, pairs: np.ndarray, amounts: object, gains: object, unit_j: float) -> tuple:
    """Constraints (9), (10), (15) and (16) for the pairs marked in [K, N]; `gains` is [S, K], times `unit_j` as SNR."""
    users, views = np.nonzero(pairs[:, pairs.any(axis=0)])
    shape = len(link.probabilities), views.max() + 1
    share, energy = cp.Variable(shape, nonneg=True), cp.Variable(shape, nonneg=True)
    nats = -cp.rel_entr(share[:, views], share[:, views] + cp.multiply(gains[:, users], energy[:, views]))
    need = float(link.rate_bps / link.bandwidth_hz) * math.log(2)
    constraints = [cp.sum(share, axis=1) <= 1, link.probabilities @ nats >= need * amounts]
    return share, energy, link.probabilities @ cp.sum(energy, axis=1), constraints


def snr_gains(link: Link, unit_j: float) -> np.ndarray:
    return link.gains * unit_j / (link.noise_w * link.slot_s)


def allocation_model(y: np.ndarray, link: Link, unit_j: float, gains: cp.Parameter | None = None) -> Model:
    """Problem 3."""
    gains = snr_gains(link, unit_j) if gains is None else gains
    share, energy, transmit, constraints = _transmission(link, y > 0, y[y > 0], gains, unit_j)
    return Model(cp.Problem(cp.Minimize(transmit), constraints), unit_j, share, energy)


def problem_7(scenario: mvvjax.Scenario, pull_j: np.ndarray, unit_j: float) -> tuple[Model, cp.Variable]:
    """With the linearised penalty `pull_j` [K, N]. Also returns y."""
    cell, link = cell_of(scenario, "energy"), link_of(scenario)
    own, left, right = cell.windows()
    usable = own | left | right
    y = cp.Variable(usable.shape, nonneg=True)
    share, energy, transmit, constraints = _transmission(link, usable, y[usable], snr_gains(link, unit_j), unit_j)
    constraints += [cp.sum(cp.multiply(own | side, y), axis=1) == 1 for side in (left, right)] + [y[~usable] == 0]
    synthesis_j = cell.view_cost_j @ cp.max(y, axis=0) + cell.user_cost_j @ (1 - y[own])
    objective = transmit + (synthesis_j + cp.sum(cp.multiply(pull_j, y))) / unit_j
    return Model(cp.Problem(cp.Minimize(objective), constraints), unit_j, share, energy), y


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
