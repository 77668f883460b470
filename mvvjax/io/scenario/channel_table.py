"""The `[channel]` table: levels, joint states, fading or traces, with path loss and sampling."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mvvjax.channels.laws import Fading, IndependentLevels, JointStates, Law
from mvvjax.channels.source import SAMPLE_STREAM, ChannelSource, LawAsRead, random_stream
from mvvjax.io.scenario.states_table import read_joint_states
from mvvjax.io.scenario.trace_tables import read_traces
from mvvjax.model import checks
from mvvjax.model.channel import Channel, independent_levels
from mvvjax.model.errors import InputError, check_choice, suggestion

# The key that chooses each kind of channel, and the keys that go with it.
_KINDS = {
    "gains": ("probabilities",),
    "states": ("probabilities", "array", "axes", "sampled"),
    "fading": ("k_factor", "k_factor_db"),
    "traces": ("levels", "joint"),
}
_COMMON_KEYS = ("path_loss_db", "samples", "seed")
CHANNEL_KEYS = tuple(dict.fromkeys([*_KINDS, *(key for keys in _KINDS.values() for key in keys), *_COMMON_KEYS]))

_FADING_SAMPLES = 4096
MAX_DECIBELS = 300


def read_channel(table: Mapping[str, Any], users: int, folder: str | Path = ".") -> ChannelSource:
    """Builds a channel from levels, joint states, a fading law or measured traces.

    Args:
        table: The keys of a scenario file's `[channel]` table. `states` can also be an array, such as a simulator's.
        users: How many users there are.
        folder: What the table's paths are relative to.

    Returns:
        The source, whose `channel` goes into a `Scenario`.

    Raises:
        InputError: For a bad key or value, or a file that cannot be read.
    """
    return source_of(table, users, checks.path("folder", folder))


def source_of(table: Mapping[str, Any], users: int, folder: Path, known_law: Law | None = None) -> ChannelSource:
    """A `known_law` takes the place of the table's own, so that no file is read."""
    kind = _kind_of(table)
    checks.check_user_count("users.requests", checks.whole_number("users", users, 0, 2**63))
    path_gain = _path_gain(table, users)
    samples = _sample_count(table, kind, users)
    seed = checks.written_whole("channel.seed", table.get("seed", 0), 0, 2**63 - 1)

    law, notes, remarks, recordings = _read(kind, table, users, folder) if known_law is None else LawAsRead(known_law)
    is_sample = checks.written_flag("channel.sampled", table.get("sampled", False))
    subcarriers = 1
    if isinstance(law, JointStates) and (subcarriers := law.subcarriers) > 1:
        _check_slot_count(samples or len(law.gains), subcarriers, users)
    if samples is None:
        gains, probabilities = _every_state(f"channel.{kind}", law, users)
    else:
        gains, probabilities = law.draw(random_stream(seed, SAMPLE_STREAM), samples), None
    channel = Channel(gains * path_gain[None], probabilities, samples is not None or is_sample, subcarriers, notes)
    return ChannelSource(channel, notes, law, path_gain, recordings, _files(table, folder), remarks=remarks)


def _read(kind: str, table: Mapping[str, Any], users: int, folder: Path) -> LawAsRead:
    if kind == "traces":
        return read_traces(table, users, folder)
    if kind == "fading":
        return LawAsRead(_fading(table, users))
    for name in (kind, "probabilities"):
        _numbers_only(f"channel.{name}", table.get(name))
    return read_joint_states(table, users, folder) if kind == "states" else LawAsRead(_levels(table, users))


def _check_slot_count(slots: int, subcarriers: int, users: int) -> None:
    if slots * subcarriers > (most := checks.most_states(users)):
        fewer = f", or set channel.samples, which counts slots, to {most // subcarriers:,} or less"
        raise InputError(
            f"channel.states: {slots:,} slots of {subcarriers:,} subcarriers are over the limit of {most:,} states for "
            f"{users} users; keep every n-th subcarrier{fewer * (most // subcarriers > 1)}"
        )


def _files(table: Mapping[str, Any], folder: Path) -> tuple[Path, ...]:
    names = [table.get("states"), *(entry["file"] for entry in table.get("traces", ()))]
    return tuple(folder / name for name in names if isinstance(name, str | Path))


def _kind_of(table: Mapping[str, Any]) -> str:
    if not isinstance(table, Mapping):
        raise InputError(f"channel: must be a table, not {table!r:.60}")
    for key in table:
        if key not in CHANNEL_KEYS:
            raise InputError(f"channel.{key}: unknown key; {suggestion(key, CHANNEL_KEYS)}")
    kinds = [kind for kind in _KINDS if kind in table]
    if not kinds:
        raise InputError("channel.gains: missing; give gains and probabilities, or states, fading or traces")
    if len(kinds) > 1:
        raise InputError(f"channel.{kinds[1]}: cannot go with channel.{kinds[0]}; give one of them")
    for key in table:
        if key not in (kinds[0], *_KINDS[kinds[0]], *_COMMON_KEYS):
            owners = " or ".join(f"channel.{kind}" for kind, keys in _KINDS.items() if key in keys)
            raise InputError(f"channel.{key}: goes with {owners}, not with channel.{kinds[0]}")
    return kinds[0]


def _numbers_only(key: str, value: Any) -> Any:
    """Refuses true and false, which NumPy would read as 1 and 0 inside a list."""
    if isinstance(value, bool):
        raise InputError(f"{key}: must hold numbers, not {str(value).lower()}")
    if isinstance(value, list | tuple):
        for entry in value:
            _numbers_only(key, entry)
    return value


def _per_user(table: Mapping[str, Any], name: str, users: int) -> np.ndarray:
    key = f"channel.{name}"
    values = checks.numbers(key, _numbers_only(key, table.get(name, 0.0)))
    return np.broadcast_to(checks.per_user(key, values, users), users)


def _path_gain(table: Mapping[str, Any], users: int) -> np.ndarray:
    loss_db = _per_user(table, "path_loss_db", users)
    for loss in loss_db[np.abs(loss_db) > MAX_DECIBELS]:
        raise InputError(f"channel.path_loss_db: {loss:g} is over the limit of {MAX_DECIBELS} dB")
    if loss_db.min() < 0:
        raise InputError(f"channel.path_loss_db: a loss is positive; write {-loss_db.min():g}, not {loss_db.min():g}")
    return 10 ** (-loss_db / 10)


def _sample_count(table: Mapping[str, Any], kind: str, users: int) -> int | None:
    if "samples" not in table:
        return _FADING_SAMPLES if kind == "fading" else None
    return checks.written_whole("channel.samples", table["samples"], 2, checks.most_states(users))


def _levels(table: Mapping[str, Any], users: int) -> IndependentLevels:
    if "probabilities" not in table:
        raise InputError("channel.probabilities: missing; give one for each level of channel.gains")
    return IndependentLevels(*independent_levels(table["gains"], table["probabilities"], users))


def _fading(table: Mapping[str, Any], users: int) -> Fading:
    model = table["fading"].lower() if isinstance(table["fading"], str) else table["fading"]
    check_choice("channel.fading", model, ("rayleigh", "rician"))
    if "path_loss_db" not in table:
        raise InputError("channel.path_loss_db: missing; fading needs it, as one number or one for each user")
    given = [name for name in _KINDS["fading"] if name in table]
    if model == "rayleigh" and given:
        raise InputError(f'channel.{given[0]}: goes with fading = "rician"; Rayleigh fading has no direct path')
    if model == "rician" and len(given) != 1:
        raise InputError("channel.k_factor: Rician fading needs either k_factor (a power ratio) or k_factor_db")
    if "k_factor_db" in table:
        return Fading(10 ** (np.minimum(_per_user(table, "k_factor_db", users), MAX_DECIBELS) / 10))
    k_factor = _per_user(table, "k_factor", users)
    if k_factor.min() < 0:
        raise InputError(f"channel.k_factor: {k_factor.min():g} is negative and looks like dB; use k_factor_db")
    return Fading(k_factor)


def _every_state(key: str, law: Law, users: int) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(law, JointStates):
        checks.check_state_count(key, len(law.gains), users)
        return law.gains.reshape(-1, users), law.probabilities.repeat(law.subcarriers) / law.subcarriers
    assert isinstance(law, IndependentLevels), "fading is always sampled"
    checks.check_state_count(key, math.prod(len(own) for own in law.levels), users)
    channel = Channel.independent(law.levels, law.probabilities, users)
    return channel.gains, channel.probabilities
