"""The one table of methods. `solve`, the command line, sweeps and reports all read it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from mvvjax.methods.auto import TIME_LIMIT_S, auto
from mvvjax.methods.dc import dc
from mvvjax.methods.dc_plain import dc_plain
from mvvjax.methods.enumeration import enumeration
from mvvjax.methods.equal_time import equal_time
from mvvjax.methods.exact import exact
from mvvjax.methods.fixed import as_selected, fixed
from mvvjax.methods.own import own
from mvvjax.methods.server import as_requested, server
from mvvjax.methods.shortlist import shortlist
from mvvjax.methods.unicast import unicast
from mvvjax.methods.user import cameras_only, user
from mvvjax.model.errors import check_choice
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Solution
from mvvjax.selection.problem import SelectionProblem
from mvvjax.selection.request import SolveRequest

OwnMethod: TypeAlias = Callable[[Scenario], Any]


@dataclass(frozen=True)
class Method:
    """One line of the table.

    Attributes:
        summary: A few words for a legend.
        revision: Rises whenever its answers change, so that a sweep solves its stored rows again.
        traceable: Whether it works under jit, vmap and differentiation.
        restricts: Gives the narrower problem that the method is asked.
        restriction: That narrowing, in words.
        is_baseline: Whether a report compares every answer with it.
        has_best_allocation: False if it shares out the slot by a rule of its own.
        keeps_selection: Whether it needs the scenario's `selection`.
        with_selection: The method that takes its place if the scenario has a selection.
        runs_restarts: Whether it always runs the DC loop, whose progress is then its `history`.
        time_limit_s: Its default limit, if it heeds `solver.time_limit_s`.
        proposes: For a user's own method, their function.
    """

    name: str
    solves: Callable[[SelectionProblem, SolveRequest], Solution]
    summary: str
    revision: int = 1
    traceable: bool = False
    restricts: Callable[[SelectionProblem, Scenario], SelectionProblem] | None = None
    restriction: str = ""
    is_baseline: bool = False
    has_best_allocation: bool = True
    keeps_selection: bool = False
    with_selection: str = ""
    runs_restarts: bool = False
    time_limit_s: float | None = None
    proposes: OwnMethod | None = None


# auto, dc and exact take answers from shortlist, so their revisions rise with its own.
_TABLE = (
    Method("auto", auto, "exact, under a time limit", revision=5, with_selection="fixed", time_limit_s=TIME_LIMIT_S),
    Method(
        "fixed",
        fixed,
        "the given selection",
        traceable=True,
        restricts=as_selected,
        restriction="the file's selection is kept",
        keeps_selection=True,
    ),
    Method("enumerate", enumeration, "Algorithm 1"),
    Method("dc-plain", dc_plain, "Algorithm 2", revision=3, traceable=True, runs_restarts=True),
    Method("dc", dc, "with a short search", revision=5, runs_restarts=True),
    Method("shortlist", shortlist, "compiled search", revision=5, traceable=True),
    Method("exact", exact, "proven optimum", revision=5, time_limit_s=math.inf),
    Method(
        "server",
        server,
        "baseline",
        traceable=True,
        restricts=as_requested,
        restriction="every requested view is sent",
        is_baseline=True,
    ),
    Method(
        "user",
        user,
        "baseline",
        revision=3,
        restricts=cameras_only,
        restriction="only camera views are sent",
        is_baseline=True,
    ),
    Method(
        "unicast",
        unicast,
        "baseline",
        restricts=as_requested,
        restriction="each user has a stream of its own",
        has_best_allocation=False,
    ),
    Method(
        "equal-time",
        equal_time,
        "baseline",
        restricts=as_requested,
        restriction="each requested view has an equal share of every slot",
        has_best_allocation=False,
    ),
)
METHODS = {method.name: method for method in _TABLE}
DEFAULT_METHOD = _TABLE[0].name
COMPILED_SEARCH, DC_LOOP = "shortlist", "dc-plain"
# A sweep that has this method measures the others against it.
REFERENCE_METHOD = "exact"
# Users' own methods could have these names before we did, and still can. `built_in_of` tells theirs from ours.
LATER_NAMES = ("unicast", "equal-time")
RESERVED_NAMES = METHODS.keys() - LATER_NAMES


def method_of(given: str | OwnMethod) -> Method:
    if callable(given):
        name = getattr(given, "__name__", "")
        return own_method(name if name.isidentifier() and name not in RESERVED_NAMES else "own", given)
    check_choice("method", given, METHODS)
    return METHODS[given]


def built_in_of(solution: Solution) -> Method | None:
    """None for a user's own function, which can be called unicast too."""
    return None if solution.method == "unicast" and solution.user_time_s is None else METHODS.get(solution.method)


def own_method(name: str, function: OwnMethod) -> Method:
    return Method(name, own, "your own", traceable=True, proposes=function)
