"""The channel, as a table of joint states."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mvvjax.jaxtools.arrays import ON_HOST, STATIC, is_traced, namespace, pytree
from mvvjax.jaxtools.modes import own_modes
from mvvjax.model import checks
from mvvjax.model.errors import InputError
from mvvjax.model.printing import printed
from mvvjax.shapes import Floats, PerState, StateByUser


@printed("gains", "probabilities", "sampled", "subcarriers")
@pytree
@dataclass(frozen=True, eq=False)
class Channel:
    """The fading channel, as a table of joint states that the server knows in each slot.

    Attributes:
        gains: [S, K] linear power gains, one row for each state, with path loss included.
        probabilities: [S], equal if left out.
        sampled: Whether the states are a random sample of a larger law, so that a proof covers the sample only.
        subcarriers: How many consecutive states are the subcarriers of one slot. They share its probability equally.
        notes: Lines about its source, for a report. A transformation drops them.

    Raises:
        InputError: For a negative gain, probabilities that do not sum to 1, or too many states.
    """

    gains: StateByUser
    probabilities: PerState = None
    sampled: bool = field(default=False, metadata=STATIC)
    subcarriers: int = field(default=1, metadata=STATIC)
    notes: tuple[str, ...] = field(default=(), metadata=ON_HOST)

    def __post_init__(self) -> None:
        gains = checks.linear_gains("channel.states", self.gains)
        if gains.ndim != 2 or not len(gains):
            raise InputError("channel.states: must have one row for each joint state, with one gain for each user")
        states, users = gains.shape
        checks.check_user_count("channel.states", users)
        checks.check_state_count("channel.states", states, users)
        given = np.full(states, 1 / states) if self.probabilities is None else self.probabilities
        probabilities = checks.distribution("channel.probabilities", given, states, checks.JOINT_SUM_TOLERANCE)
        subcarriers = checks.whole_number("channel.subcarriers", self.subcarriers, 1, states)
        if states % subcarriers:
            raise InputError(f"channel.subcarriers: {states:,} states are no whole number of slots of {subcarriers:,}")
        if subcarriers > 1 and not is_traced(probabilities) and np.ptp(probabilities.reshape(-1, subcarriers), 1).any():
            raise InputError("channel.probabilities: must be the same for all the subcarriers of a slot")
        if not isinstance(self.notes, tuple | list) or not all(isinstance(each, str) for each in self.notes):
            raise InputError(f"notes: must be a list of lines of text, not {self.notes!r:.60}")
        vars(self).update(sampled=checks.flag("sampled", self.sampled), notes=tuple(self.notes))
        vars(self).update(gains=gains, probabilities=probabilities, subcarriers=subcarriers)

    @classmethod
    @own_modes()
    def independent(cls, gains: Any, probabilities: Any, users: int | None = None) -> "Channel":
        """Every combination of independent users' levels, with the last user's changing fastest.

        Args:
            gains: One list of linear power gains for all users, or one list for each user.
            probabilities: Of those levels, in the same form.
            users: How many users there are, if both lists are shared.

        Raises:
            InputError: As for a `Channel`.
        """
        levels, chances = independent_levels(gains, probabilities, users)
        counts = [len(row) for row in levels]
        states = math.prod(counts)
        checks.check_state_count("channel.gains", states, len(levels))
        xp = namespace(levels, chances)
        columns, joint, period = [], xp.ones(states), states
        for row, own_chances, count in zip(levels, chances, counts, strict=True):
            period //= count
            level = np.arange(states) // period % count
            columns.append(xp.asarray(row)[level, None])
            joint = joint * own_chances[level]
        # Not `stack`, which on an explicit mesh refuses a mix of batched and shared columns.
        return cls(xp.concatenate(columns, axis=1), joint)


def check_same_gains(key: str, gains: np.ndarray, channel: Channel) -> None:
    if np.shape(gains) != channel.gains.shape or not np.allclose(gains, channel.gains, rtol=1e-6, atol=0):
        raise InputError(f"{key}: belongs to a different scenario, with other channel states")


def mean_losses_db(channel: Channel) -> np.ndarray:
    """Of each user's mean gain: its path loss, if the fading has a mean of 1."""
    with np.errstate(divide="ignore"):
        return -10 * np.log10((channel.probabilities[:, None] * channel.gains).sum(axis=0))


def slot_shape(channel: Channel) -> tuple[int, ...]:
    """Of one slot's gains."""
    return (channel.subcarriers,) * (channel.subcarriers > 1) + channel.gains.shape[1:]


def independent_levels(gains: Any, probabilities: Any, users: int | None) -> tuple[list[Floats], list[Floats]]:
    """Each user's checked levels and their probabilities."""
    if users is None:
        users = next((len(rows) for rows in (gains, probabilities) if _is_nested(rows)), None)
    if users is None:
        raise InputError("channel.gains: say how many users share these levels, or give one list for each user")
    checks.check_user_count("channel.gains", checks.whole_number("users", users, 0, 2**63))
    levels = [checks.linear_gains("channel.gains", row) for row in _rows("channel.gains", gains, users)]
    if any(row.ndim != 1 or not row.size for row in levels):
        raise InputError("channel.gains: must be a list of levels, or one such list for each user")
    rows = _rows("channel.probabilities", probabilities, users)
    chances = [
        checks.distribution("channel.probabilities", row, len(own)) for row, own in zip(rows, levels, strict=True)
    ]
    return levels, [row / row.sum() for row in chances]


def _is_nested(rows: Any) -> bool:
    if isinstance(rows, list | tuple):
        return any(isinstance(row, list | tuple) or getattr(row, "ndim", 0) > 0 for row in rows)
    return getattr(rows, "ndim", 0) > 1


def _rows(key: str, rows: Any, users: int) -> Sequence[Any]:
    if not _is_nested(rows):
        return [rows] * users
    if len(rows) != users:
        raise InputError(f"{key}: has {len(rows)} lists for {users} users; give one list, or one for each user")
    return list(rows)
