"""A run of draws for one method at one point: the unit that is solved, sent to a worker and stored."""

import functools
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import NamedTuple

import jax
import numpy as np

from mvvjax.allocation.sizes import one_off
from mvvjax.api import finish, solve_with
from mvvjax.methods import METHODS, Method
from mvvjax.model.errors import InputError
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Solution
from mvvjax.model.status import Status
from mvvjax.selection.search.exact import was_interrupted
from mvvjax.sweeps import devices
from mvvjax.sweeps.row import ERROR, Row, failure, row_of
from mvvjax.sweeps.timing import timed


class Task(NamedTuple):
    """Holds all that a worker needs, so that workers read no files."""

    point: int
    method: Method
    draws: range
    objective: str
    scenario: Scenario
    requests: np.ndarray  # [draws, K]
    may_batch: bool
    sweep_draws: int  # at this point, in all
    memory_mb: float


def solve_task(task: Task) -> list[Row]:
    with one_off() if task.sweep_draws < devices.SHORT_SWEEP_DRAWS else nullcontext():
        return list(_rows(task))


def _rows(task: Task) -> Iterator[Row]:
    scenario, objective, method = task.scenario, task.objective, task.method
    if not (task.may_batch and devices.batches(method, task.sweep_draws)):
        for requests in task.requests:
            yield _on_host(
                objective, functools.partial(solve_with, scenario.replace(requests=requests), objective, method)
            )
        return
    batches = devices.solve_batches(scenario, objective, METHODS[method.batched_as], task.requests, task.memory_mb)
    for requests, (solution, seconds) in zip(task.requests, batches, strict=True):
        if method.finishes:
            yield _on_host(
                objective, functools.partial(finish, scenario.replace(requests=requests), method, solution), seconds
            )
        else:
            yield row_of(solution, seconds)


def _on_host(objective: str, call: Callable[[], Solution], device_s: float = 0.0) -> Row:
    try:
        solution, seconds = timed(call)
    except InputError as error:
        return failure(objective, Status.INVALID_INPUT.name, str(error))
    except (MemoryError, OSError, ImportError, jax.errors.JaxRuntimeError):
        raise  # The machine failed, not the draw: another run can still give the true row.
    except Exception as error:
        return failure(objective, ERROR, f"{type(error).__name__}: {error}")
    if was_interrupted(solution):
        raise KeyboardInterrupt  # the best answer so far must not become a row
    return row_of(solution, device_s + seconds)
