"""What the axes of a channel's array are, and the gain that they leave each user in each slot and subcarrier."""

import itertools
import json
import math
from typing import Any

import numpy as np

from mvvjax.io.array_files import Header
from mvvjax.jaxtools.arrays import namespace
from mvvjax.model import checks
from mvvjax.model.errors import InputError, check_choice
from mvvjax.shapes import Floats

STATE, USER, RX, TX, SUBCARRIER, TRANSMITTER = NAMES = (
    "state",
    "user",
    "rx_antenna",
    "tx_antenna",
    "subcarrier",
    "transmitter",
)
_SIMULATORS = {
    (STATE, USER, RX, TRANSMITTER, TX, STATE, SUBCARRIER): "Sionna",
    (USER, RX, TRANSMITTER, TX, STATE, SUBCARRIER): "Sionna RT",
    (USER, RX, TX, SUBCARRIER): "DeepMIMO",
    (USER, RX, TX, SUBCARRIER, STATE): "DeepMIMO",
    (RX, TX, SUBCARRIER, STATE, USER): "QuaDRiGa",
    (SUBCARRIER, STATE, RX, TX, USER): "MATLAB's 5G Toolbox",
}
_MOST_AXES = 16


class Axes:
    """The name of each axis that is longer than 1."""

    def __init__(self, header: Header, given: tuple[str, ...] | None, users: int, is_matlab: bool = False) -> None:
        shape = header.shape
        if not header.size or not 0 < len(shape) <= _MOST_AXES:
            raise InputError("must have one row for each joint state, with one gain for each user")
        self._lengths = [length for length in shape if length > 1]
        # MATLAB drops last axes of length 1.
        whole = shape + (1,) * (len(given or ()) - len(shape)) * is_matlab
        readings = _readings(whole, given or (STATE, USER), users)
        is_plain = len(shape) == 2 and header.dtype.kind != "c"
        if len(readings) != 1 or not (given or is_plain or self._lengths.count(users) < 2):
            raise InputError(_question(shape, given, users))
        (self._names,) = readings
        if (count := self.length(TRANSMITTER)) > 1:
            raise InputError(f"has the shape {shape}, with {count} transmitters; keep the one that serves the users")

    def length(self, name: str) -> int:
        return math.prod(length for length, own in zip(self._lengths, self._names, strict=True) if own == name)

    def gains(self, key: str, array: Any) -> Floats:
        """[slots, subcarriers, users]. Receive antennas add, and transmit antennas share the power."""
        order = (USER, STATE, SUBCARRIER, RX, TX)
        places = [place for name in order for place, own in enumerate(self._names) if own == name]
        by_user = array.reshape(self._lengths).transpose(places)
        if USER not in self._names:
            by_user = by_user[None]
        # One user at a time, so that a large array is never copied whole.
        own = [_powers(key, each.reshape(*map(self.length, order[1:]))).sum(axis=2).mean(axis=2) for each in by_user]
        return namespace(own).stack(own, axis=2)

    def __str__(self) -> str:
        parts = {
            STATE: "slots",
            SUBCARRIER: "subcarriers in each slot",
            RX: "receive antennas that add",
            TX: "transmit antennas that share the power",
        }
        named = [f"{self.length(name):,} {words}" for name, words in parts.items() if self.length(name) > 1]
        return ", ".join(["1 slot"] * (self.length(STATE) == 1) + named)


def checked_names(given: Any) -> tuple[str, ...] | None:
    key = "channel.axes"
    if given is None:
        return None
    if not isinstance(given, list | tuple) or not 0 < len(given) <= _MOST_AXES:
        raise InputError(f'{key}: must be a list of names, such as ["state", "user"], not {given!r:.60}')
    names = tuple(name.strip().lower() if isinstance(name, str) else name for name in given)
    for name in names:
        check_choice(key, name, NAMES)
        if name != STATE and names.count(name) > 1:
            raise InputError(f'{key}: has "{name}" twice, and only "{STATE}" may stand more than once')
    return names


def _powers(key: str, entries: Any) -> Floats:
    if entries.dtype.kind == "c":
        with np.errstate(over="ignore"):  # which the check below refuses
            entries = checks.numbers(key, entries.real) ** 2 + checks.numbers(key, entries.imag) ** 2
    return checks.linear_gains(key, entries)


def _readings(shape: tuple[int, ...], names: tuple[str, ...], users: int) -> set[tuple[str, ...]]:
    """Every way to name the axes that are longer than 1, if any of the others may be passed over."""
    long = [place for place, length in enumerate(shape) if length > 1]
    named = (dict(zip(places, names, strict=True)) for places in itertools.combinations(range(len(shape)), len(names)))
    return {
        tuple(own[place] for place in long)
        for own in named
        if own.keys() >= set(long) and math.prod(shape[place] for place in own if own[place] == USER) == users
    }


def _question(shape: tuple[int, ...], given: tuple[str, ...] | None, users: int) -> str:
    if len(shape) == 2 and not given and shape[1] != users:
        hint = f"; states are rows, so transpose it, or write {_line((USER, STATE))}" * (shape[0] == users)
        return f"has {shape[1]} gains in a row for {users} users, in the shape {shape}{hint}"
    if users > 1 and users not in shape:
        return f"has the shape {shape}, with no axis for the {users} users; keep those of users.requests"
    problem = "its axes need names"
    if given:
        fit = "fit it in more than one way" if _readings(shape, given, users) else f"do not fit it with {users} users"
        problem = f"the {len(given)} names of channel.axes {fit}"
    lines = [
        f"{_line(names)} if it is {simulator}'s"
        for names, simulator in _SIMULATORS.items()
        if len(names) == len(shape) and shape[names.index(USER)] == users
    ]
    place = max((place for place, length in enumerate(shape) if length == users), default=None)
    guess = _line(tuple(USER if own == place else STATE for own in range(len(shape))))
    others = f', with "{RX}", "{TX}" or "{SUBCARRIER}" for any axis that is one'
    return f"has the shape {shape}, and {problem}; under [channel], write {', or '.join(lines) or guess + others}"


def _line(names: tuple[str, ...]) -> str:
    return f"axes = {json.dumps(names)}"
