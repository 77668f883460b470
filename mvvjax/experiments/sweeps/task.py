"""A run of draws for one method at one point: the unit that is solved, sent to a worker and stored."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from mvvjax.api import refine, solve
from mvvjax.experiments.sweeps import devices
from mvvjax.experiments.sweeps.outcome import ERROR, Outcome, failure, outcome_of
from mvvjax.experiments.sweeps.timing import timed
from mvvjax.model.errors import InputError
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Solution
from mvvjax.model.solver import TRACEABLE_METHODS
from mvvjax.model.status import Status
from mvvjax.selection.exact import was_interrupted

BATCHED_METHODS = (*TRACEABLE_METHODS, "dc")


class Task(NamedTuple):
    """Holds all that a worker needs, so that workers read no files."""

    point: int
    method: str
    draws: range
    objective: str
    scenario: Scenario
    requests: np.ndarray  # [draws, K]
    batched: bool
    memory_mb: float


def solve_task(task: Task) -> list[Outcome]:
    return list(_outcomes(task))


def _outcomes(task: Task) -> Iterator[Outcome]:
    scenario, objective, method = task.scenario, task.objective, task.method
    if not task.batched:
        for requests in task.requests:
            yield _on_host(objective, functools.partial(solve, scenario.replace(requests=requests), objective, method))
        return
    on_device = "dc-plain" if method == "dc" else method
    batches = devices.solve_batches(scenario, objective, on_device, task.requests, task.memory_mb)
    for requests, (solution, seconds) in zip(task.requests, batches, strict=True):
        if method == "dc":
            yield _on_host(objective, functools.partial(refine, scenario.replace(requests=requests), solution), seconds)
        else:
            yield outcome_of(solution, seconds)


def _on_host(objective: str, call: Callable[[], Solution], device_s: float = 0.0) -> Outcome:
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
    return outcome_of(solution, device_s + seconds)
