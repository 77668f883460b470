"""What an allocation tries, in order: parts of the pairs before all of them, and quick forms before sure ones."""

import math
from collections.abc import Callable
from typing import NamedTuple

from mvvjax.allocation.config import AllocatorConfig
from mvvjax.allocation.kernel import Ending, KernelResult, Newton
from mvvjax.allocation.newton.smoothed import MOST_PASSES
from mvvjax.allocation.sizes import Size, needed_bytes
from mvvjax.model.memory import fits

# From this many states the smoothed method is the quicker one.
SMOOTHED_FROM_STATES = 2048
# Under this many nats for each use of the channel, powers often touch zero and the lean form cycles.
_LEAN_FROM_NATS = 0.1
# Among users of unequal strength, about this many times the root of the pairs bind. Sizes are multiples of a step.
_BINDING_PER_ROOT, _SIZE_STEP = 6.5, 16
# A part must leave out enough to repay its compilation, and the next part is this much larger.
_LARGEST_PART, _GROWTH = 0.6, 3
_PAIRS_PER_VIEW = 4


class Attempt(NamedTuple):
    size: Size
    form: Newton
    leaves_out: bool = False  # it solves for the weakest users if there are more pairs, and checks the others
    follows: Ending | None = None  # it runs only after an attempt that ended so

    @property
    def is_smoothed(self) -> bool:
        return self.form is Newton.SMOOTHED


def plain_attempts(size: Size, states: int, config: AllocatorConfig, least_nats: float) -> list[Attempt]:
    """A plain call compiles only the attempts that it needs, so it can begin with the quickest."""
    forms = _forms(states, config)
    if len(forms) > 1 and forms[0] is Newton.INTERIOR_POINT and least_nats >= _LEAN_FROM_NATS:
        forms.insert(0, Newton.LEAN)
    sizes = _sizes(config, size)
    return _ladder(sizes, forms[0], None) + [each for form in forms[1:] for each in _fallback(sizes, form, states)]


def traced_attempts(size: Size, states: int, config: AllocatorConfig, expected: Size | None = None) -> list[Attempt]:
    """A traced call compiles them all, and so has fewer."""
    first, *others = _forms(states, config)
    attempts = _ladder(_sizes(config, expected or size) + [(size, False)] * bool(expected), first, None)
    if Newton.INTERIOR_POINT in others:
        attempts += _fallback([(expected or size, False)], Newton.INTERIOR_POINT, states)
    return attempts


def _forms(states: int, config: AllocatorConfig) -> list[Newton]:
    if config.allocator != "newton" or config.smoothing is not None:
        return [Newton.INTERIOR_POINT]
    forms = [Newton.SMOOTHED, Newton.INTERIOR_POINT][:: 1 if states >= SMOOTHED_FROM_STATES else -1]
    # A caller who allows only a few steps gets only those.
    return forms if config.max_steps >= MOST_PASSES else forms[:1]


def _sizes(config: AllocatorConfig, size: Size) -> list[tuple[Size, bool]]:
    """Each with whether it leaves pairs out. Smoothing gives every pair a say, so none can be."""
    return [*((part, True) for part in _parts(size) if config.smoothing is None), (size, False)]


def _fallback(sizes: list[tuple[Size, bool]], form: Newton, states: int) -> list[Attempt]:
    affordable = [each for each in sizes if fits(needed_bytes(each[0], states, form is Newton.SMOOTHED))]
    return _ladder(affordable, form, Ending.STALLED)


def _parts(size: Size) -> list[Size]:
    parts, pairs = [], _SIZE_STEP * math.ceil(_BINDING_PER_ROOT * math.sqrt(size.pairs) / _SIZE_STEP)
    while pairs <= _LARGEST_PART * size.pairs:
        parts.append(Size(pairs, min(size.views, pairs // _PAIRS_PER_VIEW)))
        pairs *= _GROWTH
    return parts


def _ladder(sizes: list[tuple[Size, bool]], form: Newton, first_follows: Ending | None) -> list[Attempt]:
    return [
        Attempt(size, form, leaves_out, Ending.TOO_SMALL if place else first_follows)
        for place, (size, leaves_out) in enumerate(sizes)
    ]


def in_turn(attempts: list[Attempt], run: Callable[[Attempt, KernelResult | None], KernelResult]) -> KernelResult:
    """`run` must give the earlier result back if the attempt does not follow its ending."""
    result = run(attempts[0], None)
    for attempt in attempts[1:]:
        result = run(attempt, result)
    return result
