"""A run of draws for one method at one point: the unit that is solved, sent to a worker and stored."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import NamedTuple

import jax
import numpy as np

from mvvjax.allocation.sizes import one_off
from mvvjax.api import finish, solve_with
from mvvjax.jaxtools.forks import refuse_forked
from mvvjax.methods import METHODS, Method
from mvvjax.model.memory import TooLarge
from mvvjax.model.solution import Solution
from mvvjax.selection.search.exact import was_interrupted
from mvvjax.sweeps import devices
from mvvjax.sweeps.definition import SweepSpec
from mvvjax.sweeps.draws import Draws
from mvvjax.sweeps.labels import STORED_TYPES, Labels
from mvvjax.sweeps.own_errors import OwnMethodFailed, guarded, note_on
from mvvjax.sweeps.row import Row, failure, row_of
from mvvjax.sweeps.timing import timed


class Task(NamedTuple):
    """Holds all that a worker needs, so that workers read no files."""

    point: int
    method: Method
    draws: Draws
    spec: SweepSpec
    memory_mb: float
    threads: int


class TaskResult(NamedTuple):
    rows: list[Row]
    labels: Labels


def solve_task(task: Task) -> TaskResult:
    refuse_forked()
    scenario = task.draws.scenario
    shape = len(task.draws.numbers), scenario.users, scenario.grid.size
    solved = TaskResult([], {name: np.zeros(shape, STORED_TYPES[name]) for name in task.spec.keep})
    with one_off() if task.spec.draws < devices.SHORT_SWEEP_DRAWS else nullcontext():
        for place, (row, solution) in enumerate(_answers(task)):
            solved.rows.append(row)
            for name, array in solved.labels.items() if row.ok else ():
                array[place] = getattr(solution, name)
    return solved


def _answers(task: Task) -> Iterator[tuple[Row, Solution | None]]:
    draws, spec, method = task.draws, task.spec, task.method
    if method.proposes:
        method = dataclasses.replace(method, proposes=guarded(method.proposes))
    if not (spec.batch and devices.batches(method, spec.draws)):
        for scenario in map(draws.scenario_of, range(len(draws.numbers))):
            yield _on_host(spec.objective, functools.partial(solve_with, scenario, spec.objective, method))
        return
    batches = devices.solve_batches(draws, spec, METHODS[method.batched_as], task.memory_mb, task.threads)
    for place, (solution, seconds) in enumerate(batches):
        if method.finishes:
            yield _on_host(
                spec.objective, functools.partial(finish, draws.scenario_of(place), method, solution), seconds
            )
        else:
            yield row_of(solution, seconds), solution


def _on_host(objective: str, call: Callable[[], Solution], device_s: float = 0.0) -> tuple[Row, Solution | None]:
    try:
        solution, seconds = timed(call)
    except (TooLarge, MemoryError, OSError, ImportError, jax.errors.JaxRuntimeError):
        raise  # The machine failed, not the draw: another run can still give the true row.
    except Exception as error:
        return failure(objective, *note_on(error.cause if isinstance(error, OwnMethodFailed) else error)), None
    if was_interrupted(solution):
        raise KeyboardInterrupt  # the best answer so far must not become a row
    return row_of(solution, device_s + seconds), solution
