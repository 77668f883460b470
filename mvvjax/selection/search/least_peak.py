"""The least peak power under which a problem has an answer."""

import dataclasses
import math

import numpy as np

from mvvjax.radio.limit import PowerLimit
from mvvjax.selection.evaluate.evaluator import Evaluator
from mvvjax.selection.menus.ways import Uses, uses_of
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.ranking import NOTHING
from mvvjax.selection.search.branch_and_bound import BranchAndBound
from mvvjax.selection.search.local_search import find_a_good_one
from mvvjax.selection.work import WorkMeter

_PRECISION = 1e-3
# Any valid allocation shows that a peak is enough.
_TOLERANCE = 1e-3
# Each search finds a selection that needs less than the last. A small cell needs two or three.
_MOST_SEARCHES = 12
_LARGEST_W = 1e300


def with_peak(problem: SelectionProblem, peak_w: float | None) -> SelectionProblem:
    """The radio's limit, scaled to this at its highest; or none."""
    own = problem.link.limit.on_power
    limit = PowerLimit() if peak_w is None else own.times(1 / own.highest).times(peak_w)
    return problem.replace(link=dataclasses.replace(problem.link, limit=problem.link.limit.with_power_limit(limit)))


def least_peak_w(problem: SelectionProblem, meter: WorkMeter) -> float:
    """The problem's own peak is too low, and it has an answer with none. The result is always enough. It is the least
    to about 0.2%, unless the searches of a large cell run out of work."""
    too_low_w = float(problem.link.limit.highest)
    if problem.given is not None:
        return _enough_for(problem, uses_of(problem.given), meter, too_low_w, math.inf)
    enough_w = math.inf
    for _ in range(_MOST_SEARCHES):
        lower_w = None if enough_w == math.inf else enough_w * (1 - 2 * _PRECISION)
        if (uses := _lightest(with_peak(problem, lower_w), meter)) is None:
            break
        enough_w = _enough_for(problem, uses, meter, too_low_w, lower_w or math.inf)
    return enough_w


def _lightest(problem: SelectionProblem, meter: WorkMeter) -> Uses | None:
    """With synthesis free, the selection of least energy is the one that transmits least, which needs a low peak."""
    if problem.budget_j == math.inf:
        problem = problem.with_menus(server_synthesis_j=np.array(0.0))
    return find_a_good_one(BranchAndBound(Evaluator(problem.server_energy_alone(), meter))).best.uses


def _enough_for(problem: SelectionProblem, uses: Uses, meter: WorkMeter, too_low_w: float, enough_w: float) -> float:
    factor = 2.0
    while enough_w > too_low_w * (1 + _PRECISION) and too_low_w < _LARGEST_W:
        peak_w = min(too_low_w * factor, math.sqrt(too_low_w) * math.sqrt(enough_w), _LARGEST_W)
        evaluator = Evaluator(with_peak(problem, peak_w), meter)
        evaluator.evaluate(uses, _TOLERANCE)
        if evaluator.best is NOTHING:
            too_low_w, factor = peak_w, min(factor * factor, 1e30)
        else:
            enough_w = peak_w
    return enough_w
