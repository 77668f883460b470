"""What an allocation tries, in order: parts of the pairs before all of them, and quick forms before sure ones."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from mvvjax.allocation.config import AllocatorConfig, Newton, sure_forms
from mvvjax.allocation.kernel import Ending, KernelResult
from mvvjax.allocation.sizes import Size, needed_bytes
from mvvjax.model.memory import fits

# Among users of unequal strength, about this many times the root of the pairs bind. Sizes are multiples of a step.
_BINDING_PER_ROOT, _SIZE_STEP = 6.5, 16
# A part must leave out enough to repay its compilation, and the next part is this much larger.
_LARGEST_PART, _GROWTH = 0.6, 2
_PAIRS_PER_VIEW = 4
_RETRIED_FROM_PAIRS, _TRIES = 128, 3


class Attempt(NamedTuple):
    size: Size
    form: Newton
    leaves_out: bool = False  # it solves for the weakest users if there are more pairs, and checks the others
    follows: Ending | None = None  # unless it is the first, it runs only after one that ended so

    @property
    def is_smoothed(self) -> bool:
        return self.form is Newton.SMOOTHED


RunAttempt: TypeAlias = Callable[[Attempt, KernelResult | None], KernelResult]


def attempt_in_turn(
    size: Size, states: int, config: AllocatorConfig, forms: list[Newton], run: RunAttempt
) -> KernelResult:
    """On the host: a larger size while the last was too small, and the next form while the last one stalled."""
    # A large part is first chosen again, from what the last allocation has shown.
    attempt, *larger = [
        each
        for each in _by_size(config, size, forms[0])
        for _ in range(_TRIES if each.leaves_out and each.size.pairs >= _RETRIED_FROM_PAIRS else 1)
    ]
    attempt, others = attempt._replace(follows=None), forms[1:]
    result = run(attempt, None)
    while result.ending != Ending.SETTLED:
        if result.ending == Ending.TOO_SMALL:
            attempt = larger.pop(0)._replace(form=attempt.form)
        elif others and _fits(attempt.size, states, others[0]):
            attempt = attempt._replace(form=others.pop(0), follows=Ending.STALLED)
        else:
            break
        result = run(attempt, result)
    return result


def traced_attempts(size: Size, states: int, config: AllocatorConfig, expected: Size | None = None) -> list[Attempt]:
    """A traced call compiles them all, and so has fewer."""
    if len(config.forms) == 1:
        return [Attempt(size, *config.forms)]
    form, *others = config.forms or sure_forms(states, config)
    attempts = _by_size(config, expected or size, form)
    if expected:
        attempts.append(Attempt(size, form, follows=Ending.TOO_SMALL))
    if Newton.INTERIOR_POINT in others and _fits(expected or size, states, Newton.INTERIOR_POINT):
        attempts.append(Attempt(expected or size, Newton.INTERIOR_POINT, follows=Ending.STALLED))
    return attempts


def _by_size(config: AllocatorConfig, size: Size, form: Newton) -> list[Attempt]:
    """Smoothing gives every pair a say, so none can then be left out. Nor can a view's only pair."""
    parts = _parts(size) if config.smoothing is None and not size.is_by_view else []
    return [Attempt(each, form, each != size, Ending.TOO_SMALL) for each in (*parts, size)]


def _fits(size: Size, states: int, form: Newton) -> bool:
    return fits(needed_bytes(size, states, form is Newton.SMOOTHED))


def _parts(size: Size) -> list[Size]:
    parts, pairs = [], _SIZE_STEP * math.ceil(_BINDING_PER_ROOT * math.sqrt(size.pairs) / _SIZE_STEP)
    while pairs <= _LARGEST_PART * size.pairs:
        parts.append(size._replace(pairs=pairs, views=min(size.views, pairs // _PAIRS_PER_VIEW + size.has_sleep)))
        pairs *= _GROWTH
    return parts
