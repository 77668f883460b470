"""Programs as XLA's CUDA compiler builds them for an A100. That needs no GPU, and nothing here runs them."""

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies

# The 40 GB card, from NVIDIA's data sheet and its table of compute capability 8.0.
_A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 40 * 10**9,
    "memory_bandwidth": 1555 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 8 }",
}
_LIBRARIES = "dnn_version_info { major: 9 minor: 10 } runtime_version { major: 12 minor: 8 }"
_LAUNCHED = {"fusion", "fusion-start", "custom-call", "copy", "copy-start", "sort", "cholesky", "triangular-solve"}


@functools.cache
def a100() -> Any:
    figures = " ".join(f"{name}: {value}" for name, value in _A100.items())
    text = f'gpu_device_info {{ {figures} }} platform_name: "CUDA" device_description_str: "A100" {_LIBRARIES}'
    return topologies.get_topology_desc(platform="cuda", target_config=text, topology="1x1x1").devices[0]


def compiled(function: Callable[..., Any], *arguments: Any) -> Any:
    there = jax.NamedSharding(jax.sharding.Mesh(np.array([a100()]), ("only",)), jax.P())
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), jax.numpy.result_type(leaf)), arguments)
    return jax.jit(function, in_shardings=there).lower(*shapes).compile()


def sweep_batch(path: Any, overrides: dict[str, Any], memory_mb: float) -> tuple[int, Any]:
    """The width that a sweep would choose beside the A100, and its program."""
    from mvvjax.jaxtools import programs
    from mvvjax.sweeps.checked_points import unchanged_cell
    from mvvjax.sweeps.devices import Batches
    from mvvjax.sweeps.sweep_file import read_sweep

    sweep, device = read_sweep(path, overrides), a100()
    with (
        mock.patch("jax.default_backend", lambda: "gpu"),
        mock.patch("jax.local_devices", lambda: [device]),
        mock.patch.object(programs, "bytes_of", wraps=programs.bytes_of) as measured,
    ):
        batches = Batches(unchanged_cell(sweep, 0).draws(range(1)), sweep.spec, sweep.methods[0], memory_mb)
        batches.bytes_at(batches.width)
    return batches.width, measured.call_args.args[0]


class Counts(NamedTuple):
    kernels: float  # fusions, copies and calls of a library
    waits: float  # of the host, for the condition of a loop or a branch


def per_newton_step(executable: Any) -> Counts:
    """In the innermost loop that factorises a matrix, as each step does once. Of several, the first to be tried."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", executable.as_text(), re.MULTILINE | re.DOTALL))
    loops = []

    def tally(name: str) -> np.ndarray:
        """Kernels, waits and factorisations. A loop of unknown length counts one turn, and a branch its longest way."""
        total = np.zeros(3)
        for line in bodies[name].splitlines():
            kind = re.search(r" ([a-z-]+)\(", line.partition(" = ")[2])[1]
            inner = [] if kind in _LAUNCHED else _called(line)
            loops_before, parts = len(loops), [tally(each) for each in inner]
            total += [
                kind in _LAUNCHED,
                0,
                kind in _LAUNCHED and bool(re.search(r'target="[^"]*(potrf|cholesky)', line)),
            ]
            if kind == "conditional":
                total += np.max(parts, axis=0) + [0, 1, 0]
            elif turns := kind == "while" and re.search(r'known_trip_count":\{"n":"(\d+)"', line):
                total += int(turns[1]) * parts[-1]
            elif kind == "while":
                total += (turn := sum(parts) + [0, 1, 0])
                if turn[2] and len(loops) == loops_before:
                    loops.append(Counts(*turn[:2] / turn[2]))
            else:
                total += sum(parts)
        return total

    tally(re.search(r"^ENTRY %(\S+)", executable.as_text(), re.MULTILINE)[1])
    return loops[0]


def _called(line: str) -> list[str]:
    """A loop's condition, and then its body; a branch's computations; or a call's."""
    found = re.findall(r"(?:condition|body|calls|to_apply|_computation|_computations)=(\{[^}]*\}|%[\w.-]+)", line)
    return re.findall(r"%([\w.-]+)", " ".join(found))
