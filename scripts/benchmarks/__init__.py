"""Benchmarks. `scripts/benchmark` runs them; each module's `measure(quick)` returns rows of its table."""
