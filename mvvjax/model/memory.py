"""Refuses work that this machine cannot hold, before any of it is allocated."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax

from mvvjax.model.errors import InputError

# Anything smaller is not worth a look at the machine.
_SURELY_FITS_BYTES = 2**28
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By controller, for versions 2 and 1 of Linux's control groups.
_LIMIT_NAMES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


class TooLarge(InputError):
    """A search that already has an answer can go on without the step that raised this."""


def fits(needed_bytes: float) -> bool:
    return needed_bytes <= _SURELY_FITS_BYTES or needed_bytes <= _device_room_bytes()


def check_fits(needed_bytes: float, key: str, work: str, advice: str) -> None:
    if not fits(needed_bytes):
        room = _device_room_bytes()
        raise TooLarge(
            f"{key}: {work} need about {needed_bytes / 1e9:,.1f} GB, with {room / 1e9:.1f} GB here; {advice}"
        )


def resident_bytes() -> int:
    import psutil

    return psutil.Process().memory_info().rss


def host_room_bytes() -> float:
    """What this process can still take: the machine's memory, its container's or job's, or its own `ulimit -v`."""
    import psutil

    process = psutil.Process()
    used, limits = process.memory_info(), [psutil.virtual_memory().total, *_group_limits_bytes()]
    address_space = process.rlimit(psutil.RLIMIT_AS)[0] if hasattr(process, "rlimit") else -1
    return min(min(limits) - used.rss, address_space - used.vms if address_space > 0 else math.inf)


def _group_limits_bytes() -> Iterator[int]:
    """A container's limit is at the root. A Slurm or systemd job's is on our own group or one above it."""
    own = dict.fromkeys(_LIMIT_NAMES, "")
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            own |= dict.fromkeys(controllers.split(","), group)
    for controller, name in _LIMIT_NAMES.items():
        deepest = Path(own[controller].lstrip("/"))
        for folder in (deepest, *deepest.parents):
            with suppress(OSError, ValueError):
                yield int((_GROUPS / controller / folder / name).read_text())


def _device_room_bytes() -> float:
    """Large work runs on JAX's default device, and its inputs and results pass through the host."""
    device = jax.default_device.value
    device = jax.local_devices(backend=device)[0] if device is None or isinstance(device, str) else device
    return min(host_room_bytes(), free_bytes(device))


def free_bytes(device: Any) -> float:
    """Of what JAX may take there. Infinite for a CPU, which keeps no such count."""
    counts = device.memory_stats() or {}
    return counts.get("bytes_limit", math.inf) - counts.get("bytes_in_use", 0)
