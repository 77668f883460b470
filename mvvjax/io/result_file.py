"""Result files: a solution and the scenario that it answers, in a .npz that loads without pickle."""

import dataclasses
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from mvvjax.io import limits
from mvvjax.io.array_files import DAMAGE, ArrayArchive, Header
from mvvjax.io.atomic import atomic_write
from mvvjax.io.text import unreadable
from mvvjax.model import checks, memory
from mvvjax.model.channel import Channel
from mvvjax.model.errors import InputError
from mvvjax.model.history import DcHistory, History
from mvvjax.model.link_parameters import DECLARED, WORST_USER, in_one_form, key_of
from mvvjax.model.pairing import knowing
from mvvjax.model.scenario import Scenario
from mvvjax.model.solution import Restarts, Solution, Work
from mvvjax.model.status import Status

FORMAT_VERSION = 1

_GROUPS: dict[str, Any] = {"restarts": Restarts, "history": History, "work": Work}
_WORDS = ("objective", "method", "note")
_FIELDS = [field.name for field in dataclasses.fields(Solution) if not field.name.startswith("_")]
_NOTES, _SUBCARRIERS, _SAMPLED = "channel_notes", "subcarriers", "sampled"
_SCENARIO, _NEAR_UTILITY = "scenario.", "near_utility"
# The largest array apart from the restarts' selections is a history of 4,096 restarts and 10,000 stages.
_MOST_ARRAY_BYTES = 8 * max(4096 * 10_000, checks.MAX_TABLE_ENTRIES)


def save_result(path: str | Path, solution: Solution, scenario: Scenario) -> None:
    """Writes a solution, and the values of the scenario that it answers, to a .npz file. It is never half written.

    Args:
        path: The file, exactly as given.
        solution: One solution, not a batch.
        scenario: The one that was solved.

    Raises:
        InputError: For a batch.
        OSError: If the file cannot be written.
    """
    checks.path("path", path)
    checks.instance("scenario", scenario, Scenario)
    if np.ndim(checks.instance("solution", solution, Solution).status_code):
        raise InputError(f"{path}: a result file holds one solution, not a batch")
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, "status": solution.status.name}
    for name, value in vars(solution).items():
        if name in _GROUPS and value is not None:
            arrays |= {f"{name}.{part}": array for part, array in value._asdict().items()}
        elif value is not None and not name.startswith("_"):
            arrays[name] = value
    # As bytes, since `_check_shapes` refuses any text but the status, objective, method and note.
    arrays[_NOTES] = np.frombuffer("\n".join(scenario.channel.notes).encode(errors="backslashreplace"), np.uint8)
    arrays |= {_SUBCARRIERS: scenario.channel.subcarriers, _SAMPLED: scenario.channel.sampled}
    arrays |= {_SCENARIO + key: value for key, value in _problem(scenario).items()}
    with atomic_write(path) as file:
        np.savez_compressed(file, **arrays)


def load_result(path: str | Path) -> Solution:
    """Reads what `save_result` or `mvvjax solve --out` wrote. Nothing is unpickled.

    Args:
        path: The .npz file.

    Returns:
        The solution.

    Raises:
        InputError: For any other file, a damaged one, or one from a later release.
    """
    checks.path("path", path)
    arrays = _read(path)
    fields: dict[str, Any] = {}
    for name in _FIELDS:
        if name in arrays:
            fields[name] = str(arrays[name]) if name in _WORDS else arrays[name][()]
    for name, group in _GROUPS.items():
        keys = [f"{name}.{part}" for part in group._fields]
        if all(key in arrays for key in keys):
            fields[name] = group(*(arrays[key][()] for key in keys))
    if all(f"history.{part}" in arrays for part in DcHistory._PARTS):
        fields["history"] = DcHistory(*(arrays[f"history.{part}"] for part in DcHistory._PARTS))
    solution = Solution(**fields)
    try:
        scenario = _scenario_in(arrays)
    except (KeyError, TypeError, ValueError):  # as for the traced input that made a solution invalid
        return solution
    virtual = solution.y[:, scenario.grid.is_virtual].any(axis=0).sum()
    server_j = fields.get("server_j", solution.transmit_j + scenario.server_synthesis_j * virtual)
    sampled_code = np.int32(arrays[_SAMPLED]) if _SAMPLED in arrays else None
    return dataclasses.replace(knowing(scenario, solution), server_j=server_j, _sampled_code=sampled_code)


def _scenario_in(arrays: dict[str, np.ndarray]) -> Scenario:
    """As much of it as a solution reports on."""
    tables = tuple(f"{_SCENARIO}{table}." for table in ("video", "link", "energy", "users.requests"))
    given: dict[str, Any] = {
        key.split(".")[2]: array[()] for key, array in arrays.items() if f"{key}.".startswith(tables)
    }
    notes = arrays.get(_NOTES, np.zeros(0, np.uint8)).tobytes().decode().splitlines()
    subcarriers = int(arrays.get(_SUBCARRIERS, 1))
    channel = Channel(arrays["gains"], arrays["probabilities"], subcarriers=subcarriers, notes=tuple(notes))
    given["group_rate"] = WORST_USER if "group_rate" in given else None
    scenario = Scenario(**given, channel=channel)
    if arrays["y"].shape[1] != scenario.grid.size:
        raise ValueError("the views do not fit together")
    return scenario


def check_result_matches(path: str | Path, scenario: Scenario) -> None:
    """Refuses a result that answers another problem. The solver's settings may differ."""
    arrays = _read(path)
    stored = {key.removeprefix(_SCENARIO): array for key, array in arrays.items() if key.startswith(_SCENARIO)}
    stored |= {"channel": arrays["gains"], "channel.probabilities": arrays["probabilities"]}
    wanted = _problem(scenario)
    wanted |= {"channel": scenario.channel.gains, "channel.probabilities": scenario.channel.probabilities}
    # Older results lack near_utility. A replay does not use it, so they still match.
    for key in (key for key in wanted | stored if key != _NEAR_UTILITY or key in stored):
        if key not in stored or key not in wanted or not _agree(stored[key], wanted[key]):
            raise InputError(
                f"{path}: is the result of a different scenario ({key} differs); "
                "solve this one, or give the same --set options"
            )


def _problem(scenario: Scenario) -> dict[str, Any]:
    """The scenario apart from its channel and solver, in one form however it was written."""
    grid, link = scenario.grid, in_one_form(scenario)

    def each_user(value: Any) -> Any:
        return None if value is None else np.broadcast_to(value, scenario.users)

    values = {
        "video.cameras": scenario.cameras,
        "video.subdivisions": scenario.subdivisions,
        **{key_of(each): getattr(link, each.name) for each in DECLARED},
        "link.group_rate": link.group_rate and True,  # a flag, since `_check_shapes` refuses text
        "users.requests": grid.views[grid.index(scenario.requests)],
        "users.max_distance": each_user(grid.steps(scenario.max_distance) / grid.subdivisions),
        "users.selection": scenario.selection,
        "energy.server_synthesis_j": scenario.server_synthesis_j,
        "energy.user_synthesis_j": each_user(scenario.user_synthesis_j),
        "energy.user_weight": scenario.user_weight,
        "energy.unserved_j": each_user(scenario.unserved_j),
        "budget.server_j": scenario.server_budget_j,
        "budget.user_j": each_user(scenario.user_budget_j),
        "utility": scenario.utility,
        _NEAR_UTILITY: scenario.near_utility,
        "utility.unserved": each_user(scenario.unserved_utility),
    }
    return {key: value for key, value in values.items() if value is not None}


def _agree(stored: np.ndarray, wanted: Any) -> bool:
    # The tolerance allows for float32, and for a channel that was sampled on another machine.
    return stored.shape == np.shape(wanted) and np.allclose(stored, wanted, rtol=1e-6, atol=0)


def _read(path: str | Path) -> dict[str, np.ndarray]:
    try:
        with open(path, "rb") as file, zipfile.ZipFile(file) as zipped:
            return _arrays(ArrayArchive(zipped))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise unreadable(path, error) from None
    except (*DAMAGE, KeyError, TypeError, OverflowError):
        raise InputError(f"{path}: is damaged, or is not a result file from `mvvjax solve --out`") from None


def _arrays(archive: ArrayArchive) -> dict[str, np.ndarray]:
    if archive.header("format_version").nbytes > 8:
        raise ValueError("the version is not a number")
    if (version := int(archive.array("format_version"))) > FORMAT_VERSION:
        raise InputError(f"has format version {version}, and this mvvjax reads {FORMAT_VERSION}; upgrade mvvjax")
    headers = {key: archive.header(key) for key in archive.members}
    _check_shapes(headers)
    size = sum(header.nbytes for header in headers.values())
    if size > limits.MOST_UNPACKED_BYTES and size > memory.host_room_bytes():
        raise InputError(f"unpacks to {size / 1e9:.1f} GB, which is more than the memory here")
    known = {*_FIELDS, _NOTES, _SUBCARRIERS, _SAMPLED}
    arrays = {key: archive.array(key) for key in headers if key.startswith(_SCENARIO) or key.split(".")[0] in known}
    Status(int(arrays["status_code"]))
    return arrays


def _check_shapes(headers: dict[str, Header]) -> None:
    """Raises KeyError or ValueError unless the arrays fit together as a solution."""
    (users, views), (states,) = headers["y"].shape, headers["probabilities"].shape
    shapes: dict[str, tuple[int, ...]] = {
        "gains": (states, users),
        "multipliers": (users, views),
        **dict.fromkeys(("time_s", "power_w"), (states, views)),
        **dict.fromkeys(("objective", "method", "energy_j", "transmit_j", "lower_bound_j"), ()),
    }
    shapes |= dict.fromkeys(headers.keys() & {"server_j", _SUBCARRIERS, _SAMPLED}, ())
    if headers.keys() & (by_user := ("user_time_s", "user_power_w")):
        shapes |= dict.fromkeys(by_user, (states, users))
    if "restarts.y" in headers:
        shapes["restarts.y"] = (*headers["restarts.gap"].shape, users, views)
    texts = {key for key, header in headers.items() if header.dtype.kind not in "biuf"}
    if texts - {"status", *_WORDS} or any(headers[key].shape != shape for key, shape in shapes.items()):
        raise ValueError("the arrays do not fit together")
    if any(header.nbytes > _MOST_ARRAY_BYTES for key, header in headers.items() if key != "restarts.y"):
        raise ValueError("an array is larger than any solution's")
