"""Refuses work that this machine cannot hold, before any of it is allocated."""

import math
from contextlib import suppress
from pathlib import Path

import jax

from mvvjax.model.errors import InputError

# Anything smaller is not worth a look at the machine.
_SURELY_FITS_BYTES = 2**28
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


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
    """What this process can still take: the machine's memory, its container's, or its own `ulimit -v`."""
    import psutil

    process = psutil.Process()
    used, limits = process.memory_info(), [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    address_space = process.rlimit(psutil.RLIMIT_AS)[0] if hasattr(process, "rlimit") else -1
    return min(min(limits) - used.rss, address_space - used.vms if address_space > 0 else math.inf)


def _device_room_bytes() -> float:
    device = jax.local_devices()[0]
    return host_room_bytes() if device.platform == "cpu" else (device.memory_stats() or {}).get("bytes_limit", math.inf)
