"""What an allocation tries, in order: parts of the pairs before all of them, and one Newton method before the other."""

import math
from collections.abc import Callable
from typing import NamedTuple

from mvvjax.allocation.config import AllocatorConfig
from mvvjax.allocation.kernel import Ending, KernelResult
from mvvjax.allocation.newton.smoothed import MOST_PASSES
from mvvjax.allocation.sizes import Size, needed_bytes
from mvvjax.model.memory import fits

# From this many states the smoothed method is the quicker one.
SMOOTHED_FROM_STATES = 2048
# Among users of unequal strength, about this many times the root of the pairs bind. Sizes are multiples of a step.
_BINDING_PER_ROOT, _SIZE_STEP = 6.5, 16
# A part must leave out enough to repay its compilation, and the next part is this much larger.
_LARGEST_PART, _GROWTH = 0.6, 3
_PAIRS_PER_VIEW = 4


class Attempt(NamedTuple):
    size: Size
    is_smoothed: bool
    leaves_out: bool = False  # it solves for the weakest users if there are more pairs, and checks the others
    follows: Ending | None = None  # it runs only after an attempt that ended so


def attempts_for(
    size: Size, states: int, config: AllocatorConfig, is_traced: bool, expected_size: Size | None = None
) -> list[Attempt]:
    """A plain call compiles only the attempts that it needs. A traced one compiles them all, and so has fewer."""
    has_choice = config.allocator == "newton" and config.smoothing is None
    is_smoothed = has_choice and states >= SMOOTHED_FROM_STATES
    # Smoothing gives every pair a say, so none can be left out.
    sizes = [(part, True) for part in _parts(expected_size or size)] if config.smoothing is None else []
    sizes += [(whole, False) for whole in (expected_size, size) if whole]
    attempts = _ladder(sizes, is_smoothed, None)
    if has_choice and config.max_steps >= MOST_PASSES and (is_smoothed or not is_traced):
        sizes = [(expected_size or size, False)] if is_traced else sizes
        affordable = [each for each in sizes if fits(needed_bytes(each[0], states, not is_smoothed))]
        attempts += _ladder(affordable, not is_smoothed, Ending.STALLED)
    return attempts


def _parts(size: Size) -> list[Size]:
    parts, pairs = [], _SIZE_STEP * math.ceil(_BINDING_PER_ROOT * math.sqrt(size.pairs) / _SIZE_STEP)
    while pairs <= _LARGEST_PART * size.pairs:
        parts.append(Size(pairs, min(size.views, pairs // _PAIRS_PER_VIEW)))
        pairs *= _GROWTH
    return parts


def _ladder(sizes: list[tuple[Size, bool]], is_smoothed: bool, first_follows: Ending | None) -> list[Attempt]:
    return [
        Attempt(size, is_smoothed, leaves_out, Ending.TOO_SMALL if place else first_follows)
        for place, (size, leaves_out) in enumerate(sizes)
    ]


def in_turn(attempts: list[Attempt], run: Callable[[Attempt, KernelResult | None], KernelResult]) -> KernelResult:
    """`run` must give the earlier result back if the attempt does not follow its ending."""
    result = run(attempts[0], None)
    for attempt in attempts[1:]:
        result = run(attempt, result)
    return result
