"""The bridge inside a training program: compiled, batched, saved, and loaded by workers."""

import copy
import io
import os
import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest

import mvvjax
from mvvjax import InputError, Status

torch = pytest.importorskip("torch")
# From within PyTorch's compiler.
pytestmark = [
    pytest.mark.as_shipped,
    pytest.mark.filterwarnings("ignore:.*torch.jit.script.*", "ignore:The .grad attribute"),
]

RATES = torch.tensor([0.5, 1.0, 2.0], dtype=torch.float64)
ONE_USER = {"y": [[1]], "gains": [[1]], "probabilities": [1], "bandwidth_hz": 1, "slot_s": 1, "noise_w": 1}


def allocation(rate_bps):
    """It needs 2^rate - 1 joules."""
    return mvvjax.torch.allocate(**ONE_USER, rate_bps=rate_bps)


def cubed(x):
    return x**3


@mvvjax.torch.wrap
def decorated(x):
    return x**3


@jax.jit
def jitted(x):
    return x**3


def rebound(x):
    return x**3


rebound = mvvjax.torch.wrap(rebound)


class Model(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.weight, self.power = torch.nn.Parameter(RATES.clone()), 3
        self.layers = [decorated, rebound, self.method, *map(mvvjax.torch.wrap, (cubed, jitted, self.plain))]

    def plain(self, x):
        return x**self.power

    @mvvjax.torch.wrap
    def method(self, x):
        return x**self.power

    def forward(self):
        return torch.stack([layer(self.weight) for layer in self.layers]).mean(0).sum()


def saved_and_loaded(model):
    torch.save(model, file := io.BytesIO())
    return torch.load(io.BytesIO(file.getvalue()), weights_only=False)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, saved_and_loaded, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_model_that_holds_wrapped_functions_can_be_copied(duplicate):
    model = Model()
    model()
    twin = duplicate(model)
    model.power = 5  # the twin's methods must be its own
    twin().backward()
    torch.testing.assert_close(twin.weight.grad, 3 * RATES**2)


def test_a_compiled_training_step_has_the_right_gradient():
    def step(rates):
        loss = allocation(rates).transmit_j.sum() + decorated(2 * rates).sum()
        loss.backward()

    rates = RATES.clone().requires_grad_()
    torch.compile(step, backend="aot_eager")(rates)
    torch.testing.assert_close(rates.grad, np.log(2) * 2**RATES + 24 * RATES**2, rtol=1e-5, atol=0)


@pytest.mark.parametrize("function", [decorated, rebound], ids=["decorated", "rebound"])
def test_a_wrapped_function_and_its_transformations_compile(function):
    torch.compiler.reset()
    torch.testing.assert_close(torch.compile(function, backend="eager")(RATES), RATES**3)
    slopes = torch.compile(torch.vmap(torch.func.grad(function)), backend="eager")
    torch.testing.assert_close(slopes(RATES), 3 * RATES**2)


@pytest.mark.filterwarnings("ignore:.*torch.jit.trace.*")
@pytest.mark.parametrize("recorder", ["jit.trace", "make_fx"])
def test_a_recorded_graph_solves_for_its_new_inputs(recorder):
    from torch.fx.experimental.proxy_tensor import make_fx

    def energy_j(rates):
        return allocation(rates).transmit_j

    graph = torch.jit.trace(energy_j, RATES) if recorder == "jit.trace" else make_fx(energy_j)(RATES)
    rates = (RATES + 1).requires_grad_()
    first_j, second_j = graph(rates), graph(2 * rates)
    torch.testing.assert_close(first_j, 2**rates - 1, rtol=1e-5, atol=0)
    (first_j + second_j).sum().backward()
    torch.testing.assert_close(rates.grad, np.log(2) * (2**rates + 2 * 4**rates), rtol=1e-5, atol=0)


def test_an_allocation_passes_through_vmap():
    found, statuses = torch.vmap(lambda rate: (each := allocation(rate), each.status))(RATES - 0.75)
    assert isinstance(found, mvvjax.torch.TensorAllocation) and found.history is None
    assert statuses.tolist() == found.status.tolist() == [Status.INVALID_INPUT, Status.OPTIMAL, Status.OPTIMAL]
    energies_j = torch.vmap(lambda each: each.transmit_j)(found)
    torch.testing.assert_close(energies_j[1:], 2 ** (RATES[1:] - 0.75) - 1, rtol=1e-5, atol=0)


@pytest.mark.parametrize("name", [*ONE_USER, "rate_bps", "peak_power_w", "snr_gap_db", "warm_start"])
def test_a_complex_tensor_is_refused(name):
    given = ONE_USER | {"rate_bps": 1, "peak_power_w": 9, "snr_gap_db": 0, "warm_start": [[1]]}
    with pytest.raises(InputError, match=f"{name}: must hold real numbers"):
        mvvjax.torch.allocate(**given | {name: torch.tensor(given[name]) * (0.6 + 0.8j)})


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_a_forked_worker_is_told_to_spawn():
    decorated(RATES)
    workers = {"num_workers": 1, "multiprocessing_context": "fork", "timeout": 60}
    with pytest.raises(RuntimeError, match='multiprocessing_context="spawn"'):
        list(torch.utils.data.DataLoader([RATES], batch_size=None, collate_fn=decorated, **workers))


def test_only_the_bridge_imports_pytorch_and_stops_jax_from_reserving_the_gpu():
    script = """
import importlib, os, sys
name = "XLA_PYTHON_CLIENT_PREALLOCATE"
os.environ.pop(name, None)
from mvvjax import *
assert "torch" not in sys.modules and name not in os.environ
import mvvjax.torch
assert os.environ[name] == "false"
os.environ[name] = "true"
importlib.reload(mvvjax.torch)
assert os.environ[name] == "true"
"""
    subprocess.run([sys.executable, "-c", script], check=True)
