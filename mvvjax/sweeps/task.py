"""A run of draws for one method at one point: the unit that is solved, sent to a worker and stored."""

import dataclasses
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
from mvvjax.sweeps.labels import STORED_TYPES, Labels, joined_arrays, labels_of
from mvvjax.sweeps.own_cells import OwnDraws
from mvvjax.sweeps.own_errors import OwnMethodFailed, guarded, is_short_of_memory, note_on
from mvvjax.sweeps.rows import Rows, failure, figures_of, joined, rows_of
from mvvjax.sweeps.timing import timed


class Task(NamedTuple):
    """Holds all that a worker needs, so that workers read no files."""

    point: int
    method: Method
    draws: Draws | OwnDraws
    spec: SweepSpec
    memory_mb: float
    threads: int

    @property
    def is_batched(self) -> bool:
        return self.spec.batch and isinstance(self.draws, Draws) and devices.batches(self.method, self.spec.draws)


class TaskResult(NamedTuple):
    rows: Rows
    labels: Labels
    lacked_memory: list[int]  # places among the rows
    full_draws: int  # a task is best a multiple of these, where this one was solved
    device: str  # JAX's default one there


def solve_task(task: Task) -> TaskResult:
    refuse_forked()
    if task.is_batched and isinstance(task.draws, Draws):
        batches = devices.Batches(task.draws, task.spec, task.method, task.memory_mb)
        try:
            (rows, labels), lacked, full_draws = zip(*batches.solved(task.threads), strict=True), (), batches.full_draws
        except MemoryError as error:
            error.add_note(f"set --memory-mb under {task.memory_mb:g}")
            raise
    else:
        method, full_draws = task.method, 1
        if method.proposes:
            method = dataclasses.replace(method, proposes=guarded(method.proposes))
        solved = (_on_host(task.draws, place, task.spec, method) for place in range(len(task.draws.numbers)))
        rows, labels, lacked = zip(*solved, strict=True)
    kept = {name: joined_arrays([part[name] for part in labels]) for name in task.spec.keep}
    return TaskResult(joined(rows), kept, np.flatnonzero(lacked).tolist(), full_draws, jax.devices()[0].device_kind)


def _on_host(draws: Draws | OwnDraws, place: int, spec: SweepSpec, method: Method) -> tuple[Rows, Labels, bool]:
    """One draw's row, its labels, and whether memory ran out."""
    scenario, numbers = draws.scenario_of(place), draws.numbers[place : place + 1]

    def solve() -> Solution:
        solution = solve_with(scenario, spec.objective, method)
        if solution.stop_code == Stop.CTRL_C:
            raise KeyboardInterrupt  # the best answer so far must not become a row
        return solution

    try:
        solution, seconds = timed(solve)
    except (TooLarge, MemoryError, OSError, ImportError, jax.errors.JaxRuntimeError):
        raise  # The machine failed, not the draw: another run can still give the true row.
    except Exception as error:
        cause = error.cause if isinstance(error, OwnMethodFailed) else error
        nothing = {name: np.zeros((1, scenario.users, scenario.grid.size), STORED_TYPES[name]) for name in spec.keep}
        return failure(numbers, spec.objective, *note_on(cause)), nothing, is_short_of_memory(cause)
    rows = rows_of(numbers, scenario.users, figures_of(solution), seconds, solution.note)
    labels = {name: array[None] for name, array in labels_of(solution, spec.keep).items()}
    return rows, labels, solution.stop_code == Stop.MEMORY
