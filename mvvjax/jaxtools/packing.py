"""A loop whose batches wait little for their slowest item.

Under a plain `vmap`, every item takes as many steps as the slowest. Here a wide batch has fewer lanes than items, and
the unfinished items are packed into them again and again.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jax.flatten_util import ravel_pytree

from mvvjax.jaxtools.trees import choose

State = TypeVar("State")

# A GPU moves about 8 MB in the 5 microseconds that a kernel takes to launch. Lanes that hold less would save no time.
_FILLING_BYTES = 2**23
_DONE = 2**30  # in place of a count of turns


class Packing(NamedTuple):
    items_per_lane: int
    steps_per_turn: int  # a turn packs the lanes once, and makes the host wait once


def packed_while_loop(
    goes_on: Callable[[State], Any], step: Callable[[Any, State], State], given: Any, first: State, packing: Packing
) -> State:
    """Repeats `step(given, state)`. Neither function may close over a traced value, and there is no derivative."""

    @custom_vmap
    def loop(given: Any, state: State) -> State:
        return lax.while_loop(goes_on, functools.partial(step, given), state)

    @loop.def_vmap
    def side_by_side(items: Any, is_batched: list[Any], given: Any, states: State) -> tuple[State, Any]:
        def widened(is_own: bool, leaf: jax.Array) -> jax.Array:
            return leaf if is_own else jnp.broadcast_to(leaf, (items, *jnp.shape(leaf)))

        states = jax.tree.map(widened, is_batched[1], states)
        ends = _in_lanes(goes_on, step, given, is_batched[0], states, items, packing)
        return ends, jax.tree.map(lambda _: True, ends)

    return loop(given, first)


def _in_lanes(
    goes_on: Callable, step: Callable, given: Any, is_own: Any, states: State, items: Any, packing: Packing
) -> State:
    axes = jax.tree.map(lambda own: 0 if own else None, is_own)

    def stepped(given: Any, states: State) -> State:
        each = jax.vmap(lambda given, state: choose(goes_on(state), step(given, state), state), (axes, 0))
        return lax.fori_loop(0, packing.steps_per_turn, lambda _, states: each(given, states), states)

    # Each state is one row, so that moving the lanes takes one kernel and not one for each array.
    row, unravel = ravel_pytree(jax.tree.map(lambda leaf: leaf[0], states))
    if (lanes := _lanes(items, row.size * row.dtype.itemsize, packing)) is None:
        return lax.while_loop(lambda each: jax.vmap(goes_on)(each).any(), functools.partial(stepped, given), states)

    def as_rows(states: State, turns: jax.Array) -> tuple[jax.Array, jax.Array]:
        rows = jax.vmap(lambda state: ravel_pytree(state)[0])(states)
        return rows, jnp.where(jax.vmap(goes_on)(states), turns, _DONE)

    def turn(every: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        """Those that have had fewest turns go first, so that no long one is left to run alone from its start."""
        rows, turns = every
        places = jnp.argsort(turns)[:lanes]
        theirs = jax.tree.map(lambda own, leaf: leaf[places] if own else leaf, is_own, given)
        moved = as_rows(stepped(theirs, jax.vmap(unravel)(rows[places])), turns[places] + 1)
        return jax.tree.map(lambda whole, part: whole.at[places].set(part, unique_indices=True), every, moved)

    first = as_rows(states, jnp.zeros(items, jnp.int32))
    return jax.vmap(unravel)(lax.while_loop(lambda every: every[1].min() < _DONE, turn, first)[0])


def _lanes(items: Any, item_bytes: int, packing: Packing) -> int | None:
    """None for one each, as an exported program has, whose batch is of any size."""
    if not isinstance(items, int):
        return None
    lanes = max(items // packing.items_per_lane, _FILLING_BYTES // item_bytes, 1)
    return lanes if lanes < items else None
