"""XLA's own CUDA compiler builds our programs for an A100. Nothing is run."""

import os
from pathlib import Path

import jax
import numpy as np
import pytest
from benchmarks import cuda
from benchmarks.cells import LINK, large_plan
from benchmarks.street import street_cell, with_modem

import mvvjax
from mvvjax.allocation.config import SMOOTHED_FROM_STATES
from mvvjax.allocation.newton.smoothed import MOST_PASSES
from mvvjax.allocation.sizes import Padding, needed_bytes, size_for
from mvvjax.jaxtools.programs import bytes_of

pytestmark = [
    pytest.mark.cuda,
    pytest.mark.slow,
    pytest.mark.skipif("MVVJAX_CUDA_COMPILER" not in os.environ, reason="XLA's CUDA compiler is not set up"),
]
DROPS = Path(__file__).parents[1] / "configs" / "drops.toml"


@pytest.fixture(autouse=True)
def without_cache():
    """JAX would try to load a stored program on the device, which does not exist."""
    jax.config.update("jax_enable_compilation_cache", False)
    yield
    jax.config.update("jax_enable_compilation_cache", True)


@pytest.mark.parametrize(("users", "states"), [(10, 1024), (10, 2**20), (100, 2**16)])
def test_an_allocation_takes_no_more_memory_than_its_check_expects(users, states):
    y, probabilities = large_plan(0, users, 4)[0], np.full(states, 1 / states)
    one_form = mvvjax.Solver(max_steps=MOST_PASSES - 1)
    executable = cuda.compiled(
        lambda gains: mvvjax.allocate(y, gains, probabilities, **LINK, solver=one_form).transmit_j,
        np.ones((states, users), np.float32),
    )
    expected = needed_bytes(size_for(y, states, Padding.TIGHT), states, states >= SMOOTHED_FROM_STATES)
    assert expected / 10 < bytes_of(executable) <= expected


def test_a_batch_of_gradients_compiles_in_float32_alone():
    scenario = with_modem(street_cell(0, 10), 0).replace(solver=mvvjax.Solver(precision="float32"), unserved_j=None)

    def energy_j(gains):
        return mvvjax.solve(scenario.replace(channel=mvvjax.Channel(gains)), method="server").energy_j

    text = cuda.compiled(jax.vmap(jax.grad(energy_j)), np.ones((1024, 64, 10), np.float32)).as_text()
    assert "f64[" not in text and "f32[1024,64,10]" in text


@pytest.mark.parametrize(
    ("method", "changes", "memory_mb"),
    [
        ("shortlist", {}, 512),
        ("shortlist", {"users.count": 50, "channel.samples": 32, "video.rate_bps": 2e6}, 512),
        ("dc-plain", {}, 4096),
    ],
)
def test_a_sweep_s_batch_fits_its_budget_and_fills_it(method, changes, memory_mb):
    _, executable = cuda.sweep_batch(DROPS, {"sweep.methods": method, "sweep.draws": 10**6, **changes}, memory_mb)
    assert memory_mb / 4 < bytes_of(executable) / 2**20 <= memory_mb
    assert cuda.per_newton_step(executable).waits <= 0.5
