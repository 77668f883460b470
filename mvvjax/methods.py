"""The one table of methods. `solve`, the command line, sweeps, reports and plots all read it."""

import math
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from mvvjax.model.errors import check_choice
from mvvjax.model.scenario import Scenario

OwnMethod: TypeAlias = Callable[[Scenario], Any]
DEFAULT_TIME_LIMIT_S = 30.0


class Line(NamedTuple):
    """A method's curve in a plot. Markers are hollow and differ in size, so curves that coincide all show."""

    colour: str  # a name in the palette
    marker: str
    size: float
    dashes: Any


@dataclass(frozen=True)
class Method:
    """Functions are named as "module:function", under `mvvjax.selection`, and loaded when they are first used.

    Attributes:
        solves: From a `SelectionProblem` and a `SolveRequest` to a `Solution`.
        summary: A few words for a legend.
        traceable: Whether it works under jit, vmap and differentiation. Sweeps then batch it.
        restricts: From the problem and its scenario to the narrower problem that the method is asked.
        restriction: That narrowing, in words.
        allocates_once: Whether it has only one selection, and so little to gain from a batch on a CPU.
        is_baseline: Whether a report compares every answer with it.
        keeps_selection: Whether it needs the scenario's `selection`.
        with_selection: The method that takes its place if the scenario has a selection.
        runs_restarts: Whether it always runs the DC loop, whose progress is then its `history`.
        time_limit_s: Its default limit, if it heeds `solver.time_limit_s`.
        in_batches: A traceable method that sweeps can run as its first half.
        finishes: From the problem, the request and that half's solution to this method's.
        proposes: For a user's own method, their function.
    """

    name: str
    solves: str
    summary: str
    traceable: bool = False
    restricts: str = ""
    restriction: str = ""
    allocates_once: bool = False
    is_baseline: bool = False
    keeps_selection: bool = False
    with_selection: str = ""
    runs_restarts: bool = False
    time_limit_s: float | None = None
    in_batches: str = ""
    finishes: str = ""
    proposes: OwnMethod | None = None
    line: Line | None = None

    @property
    def batched_as(self) -> str:
        """The method that a sweep runs in batches for it, if any. A user's function may be neither pure nor JAX."""
        return self.name if self.traceable and self.proposes is None else self.in_batches


_TABLE = (
    Method(
        "auto",
        "search.exact:auto",
        "exact, under a time limit",
        with_selection="fixed",
        time_limit_s=DEFAULT_TIME_LIMIT_S,
        line=Line("grey", "+", 9, (0, (8, 2))),
    ),
    Method(
        "fixed",
        "result:solve_given",
        "the given selection",
        traceable=True,
        restricts="problem:as_selected",
        restriction="the file's selection is kept",
        allocates_once=True,
        keeps_selection=True,
        line=Line("sky", "p", 9, (0, (1, 3))),
    ),
    Method(
        "enumerate",
        "search.enumeration:enumerated",
        "Algorithm 1",
        line=Line("orange", "D", 9, (0, (6, 2, 1, 2, 1, 2))),
    ),
    Method(
        "dc-plain",
        "dc.plain:dc_plain",
        "Algorithm 2",
        traceable=True,
        runs_restarts=True,
        line=Line("purple", "v", 8, (0, (2, 2))),
    ),
    Method(
        "dc",
        "search.refinement:dc",
        "with local search",
        runs_restarts=True,
        in_batches="dc-plain",
        finishes="search.refinement:refine",
        line=Line("blue", "o", 7, "--"),
    ),
    Method(
        "shortlist",
        "shortlist.method:shortlist",
        "compiled search",
        traceable=True,
        line=Line("wine", "*", 9, (0, (4, 1, 1, 1))),
    ),
    Method("exact", "search.exact:exact", "proven optimum", time_limit_s=math.inf, line=Line("black", "x", 5, "-")),
    Method(
        "server",
        "result:solve_given",
        "baseline",
        traceable=True,
        restricts="problem:as_requested",
        restriction="every requested view is sent",
        allocates_once=True,
        is_baseline=True,
        line=Line("red", "s", 10, "-."),
    ),
    Method(
        "user",
        "search.limited:solve_limited",
        "baseline",
        restricts="problem:cameras_only",
        restriction="only camera views are sent",
        is_baseline=True,
        line=Line("green", "^", 8, ":"),
    ),
)
METHODS = {method.name: method for method in _TABLE}
DEFAULT_METHOD = _TABLE[0].name
COMPILED_SEARCH, DC_LOOP = "shortlist", "dc-plain"
# A sweep that has this method measures the others against it.
REFERENCE_METHOD = "exact"


def method_of(given: str | OwnMethod) -> Method:
    if callable(given):
        name = getattr(given, "__name__", "")
        return own_method(name if name.isidentifier() and name not in METHODS else "own", given)
    check_choice("method", given, METHODS)
    return METHODS[given]


def own_method(name: str, function: OwnMethod) -> Method:
    return Method(name, "own:solve_proposed", "your own", traceable=True, proposes=function)


def function_named(function: str) -> Callable[..., Any]:
    return pkgutil.resolve_name(f"mvvjax.selection.{function}")
