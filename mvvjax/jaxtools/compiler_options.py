"""Options for XLA that change the speed and nothing else."""

import functools
from typing import Any, TypeAlias

import jax

CompilerOptions: TypeAlias = tuple[tuple[str, Any], ...]

# Reusing buffers keeps a step in the cache, and leaves XLA fewer tiny operations to hand between threads.
SMALL_STEPS: CompilerOptions = (
    ("xla_cpu_scheduler_type", "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"),
    ("xla_cpu_prefer_vector_width", 512),
    ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),  # waking a thread takes longer than a small loop
)
# JAX 0.10's older emitters compile in two thirds of the time. Their code is as quick only where arrays are tiny.
QUICK_COMPILATION: CompilerOptions = (*SMALL_STEPS, ("xla_cpu_use_fusion_emitters", False))
# XLA hands sums to a library, which takes longer over short ones than its own loops do.
SHORT_SUMS: CompilerOptions = (("xla_cpu_experimental_ynn_fusion_type", ""),)


def known_options(options: CompilerOptions) -> dict[str, Any]:
    return {name: value for name, value in options if _is_known(name, value)}


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
