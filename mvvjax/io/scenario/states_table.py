"""`channel.states`: joint states as written, as an array in Python, or from a file."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mvvjax.channels.laws import JointStates
from mvvjax.channels.source import LawAsRead
from mvvjax.channels.spikes import spikes
from mvvjax.io.array_files import Header
from mvvjax.io.states.axes import Axes, checked_names
from mvvjax.io.states.file import States, read_states
from mvvjax.jaxtools.arrays import is_traced, namespace
from mvvjax.model import checks
from mvvjax.model.errors import InputError, named_users

_KEY = "channel.states"


def read_joint_states(table: Mapping[str, Any], users: int, folder: Path) -> LawAsRead:
    given, name, names = table["states"], table.get("array"), checked_names(table.get("axes"))
    is_file = isinstance(given, str | Path)
    if name is not None and not (is_file and isinstance(name, str)):
        raise InputError(f"channel.array: must be the name, in quotes, of an array in the file of {_KEY}")
    label = str(given) if is_file else "states"
    array, axes, stored = read_states(folder / given, name, names, users) if is_file else _given(given, names, users)
    probabilities = table.get("probabilities")
    if stored is not None and probabilities is not None:
        raise InputError(f"channel.probabilities: {given} has its own; give them in one place")
    gains = axes.gains(f"{_KEY}: {given}" if is_file else _KEY, array)
    if (probabilities := probabilities if stored is None else stored) is None:
        probabilities = np.full(len(gains), 1 / len(gains))
    probabilities = checks.distribution("channel.probabilities", probabilities, len(gains), checks.JOINT_SUM_TOLERANCE)
    law = JointStates(gains if gains.shape[1] > 1 else gains[:, 0], probabilities)
    if is_traced(gains, probabilities):
        return LawAsRead(law)
    remarks = tuple(f"{label}: {remark}" for remark in _on_spikes(gains))
    if names is None and array.ndim == 2 and array.dtype.kind != "c":
        return LawAsRead(law, remarks, remarks)
    with np.errstate(divide="ignore"):
        mean_db = 10 * np.log10(probabilities @ gains.mean(axis=1))
    note = f"{label}: {axes}; the users' mean gains are from {mean_db.min():.1f} to {mean_db.max():.1f} dB"
    return LawAsRead(law, (note, *remarks), remarks)


def _given(states: Any, names: tuple[str, ...] | None, users: int) -> States:
    try:
        array = namespace(states).asarray(states)
    except ValueError:
        raise InputError(f"{_KEY}: the rows must all have the same length") from None
    except (TypeError, RuntimeError) as error:  # a tensor on a GPU, or one that has a gradient
        raise InputError(f"{_KEY}: {error}") from None
    # TOML and a sweep's manifest can hold a complex number only as text.
    if array.dtype.kind == "U" and (np.char.find(array, "j") >= 0).any():
        with suppress(ValueError):
            array = array.astype(complex)
    if array.dtype.kind in "OSU":
        raise InputError(f"{_KEY}: must hold numbers, not {states!r:.60}")
    try:
        return States(array, Axes(Header(array.shape, array.dtype), names, users), None)
    except InputError as error:
        raise InputError(f"{_KEY}: {error}") from None


def _on_spikes(gains: np.ndarray) -> Iterator[str]:
    """A spike can be a slot's, with another value on each subcarrier, or a single subcarrier's."""
    slots, subcarriers, users = gains.shape
    tables = {"state": gains.mean(axis=1)} | ({"subcarrier": gains.reshape(-1, users)} if subcarriers > 1 else {})
    for noun, table in tables.items():
        if len(spiked := [user for user in range(users) if spikes(table[:, user]).any()]):
            own = table[:, spiked[0]]
            place, gap_db = int(own.argmax()), 10 * np.log10(own.max() / own[~spikes(own)].max())
            state, subcarrier = (place, 0) if noun == "state" else divmod(place, subcarriers)
            where = f"subcarrier {subcarrier + 1} of " * (noun != "state") + f"state {state + 1} of {slots:,}"
            yield (
                f"{where} is {gap_db:.0f} dB stronger than the others for user {spiked[0] + 1}"
                + f", and there are such spikes for {named_users(spiked[1:])} too" * (len(spiked) > 1)
                + ". One spike can carry a whole plan, so remove it unless it is real."
            )
            return
