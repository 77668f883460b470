"""A run of draws for one method at one point: the unit that is solved, sent to a worker and stored."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from mvvjax.api import solve_with
from mvvjax.jaxtools.forks import refuse_forked
from mvvjax.methods.table import Method
from mvvjax.model.memory import TooLarge
from mvvjax.model.solution import Solution
from mvvjax.model.status import Stop
from mvvjax.sweeps import devices
from mvvjax.sweeps.definition import SweepSpec
from mvvjax.sweeps.draws import Draws
from mvvjax.sweeps.labels import STORED_TYPES, Labels
from mvvjax.sweeps.own_errors import OwnMethodFailed, guarded, is_short_of_memory, note_on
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
    lacked_memory: list[int]  # places among the rows


class _Answer(NamedTuple):
    row: Row
    solution: Solution | None = None
    lacked_memory: bool = False


def solve_task(task: Task) -> TaskResult:
    refuse_forked()
    scenario = task.draws.scenario
    shape = len(task.draws.numbers), scenario.users, scenario.grid.size
    solved = TaskResult([], {name: np.zeros(shape, STORED_TYPES[name]) for name in task.spec.keep}, [])
    for place, (row, solution, lacked_memory) in enumerate(_answers(task)):
        solved.rows.append(row)
        if lacked_memory:
            solved.lacked_memory.append(place)
        for name, array in solved.labels.items() if row.ok else ():
            array[place] = getattr(solution, name)
    return solved


def _answers(task: Task) -> Iterator[_Answer]:
    draws, spec, method = task.draws, task.spec, task.method
    if method.proposes:
        method = dataclasses.replace(method, proposes=guarded(method.proposes))
    if spec.batch and devices.batches(method, spec.draws):
        for solution, seconds in devices.solve_batches(draws, spec, method, task.memory_mb, task.threads):
            yield _Answer(row_of(solution, seconds), solution)
    else:
        for scenario in map(draws.scenario_of, range(len(draws.numbers))):
            yield _on_host(spec.objective, functools.partial(solve_with, scenario, spec.objective, method))


def _on_host(objective: str, call: Callable[[], Solution]) -> _Answer:
    try:
        solution, seconds = timed(call)
    except (TooLarge, MemoryError, OSError, ImportError, jax.errors.JaxRuntimeError):
        raise  # The machine failed, not the draw: another run can still give the true row.
    except Exception as error:
        cause = error.cause if isinstance(error, OwnMethodFailed) else error
        return _Answer(failure(objective, *note_on(cause)), None, is_short_of_memory(cause))
    if solution.stop_code == Stop.CTRL_C:
        raise KeyboardInterrupt  # the best answer so far must not become a row
    return _Answer(row_of(solution, seconds), solution)
