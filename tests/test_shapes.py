"""The jaxtyping annotations, checked on every call that each entry point makes.

No two axes have one size, and no other test has these sizes, so every function is traced afresh.
"""

import dataclasses

import jax
import jaxtyping
import numpy as np
import pytest
from support import LINK, cell

import mvvjax
from mvvjax import Solver
from mvvjax.radio.groups import Groups
from mvvjax.radio.limit import PowerLimit
from mvvjax.radio.streams import Streams

pytestmark = pytest.mark.as_shipped


@pytest.fixture(autouse=True)
def checked_shapes():
    jaxtyping.config.update("jaxtyping_disable", False)
    yield
    jaxtyping.config.update("jaxtyping_disable", True)


def gains_of(states, users):
    return np.random.default_rng(0).exponential(size=(states, users)) * 1e-10


def test_a_wrong_shape_is_caught(float64):
    groups = Groups(np.zeros(2, int), np.ones((1, 2)))
    streams = Streams(groups, np.ones((2, 4)), np.ones(4), PowerLimit(), None)
    with pytest.raises(TypeError, match="slope"):
        streams.curvature(np.ones(2), np.ones((3, 4)))
    with pytest.raises(TypeError, match="self"):
        dataclasses.replace(streams, probability=np.ones(5)).levels(np.ones(2))


@pytest.mark.parametrize(
    ("states", "users", "peak_power_w", "allocator"),
    [(2051, 150, 1.0, "newton"), (11, 5, None, "gradient"), (11, 5, 1.0, "accelerated")],
)
def test_the_allocation_and_its_derivatives(states, users, peak_power_w, allocator):
    def time_s(gains):
        options = {"peak_power_w": peak_power_w, "solver": Solver(allocator=allocator)}
        found = mvvjax.allocate(np.eye(3)[np.arange(users) % 3], gains, np.full(states, 1 / states), **LINK, **options)
        return found.time_s.sum() + found.transmit_j

    assert jax.eval_shape(jax.grad(time_s), gains_of(states, users)).shape == (states, users)


SCENARIO = cell([1, 1.4, 2, 2.6, 3], cameras=3, channel=mvvjax.Channel(gains_of(13, 5)))


@pytest.mark.parametrize(("objective", "method"), [("energy", "dc-plain"), ("utility", "shortlist")])
def test_the_compiled_methods(objective, method):
    found = jax.eval_shape(lambda each: mvvjax.solve(each, objective, method), SCENARIO.replace(peak_power_w=1.0))
    assert found.power_w.shape == (13, 11)


@pytest.mark.parametrize(("objective", "method"), [("utility", "dc-plain"), ("energy", "shortlist")])
def test_a_real_cell(objective, method):
    link = {"group_rate": "worst-user", "max_spectral_efficiency": 7.4, "on_air_w": 1.0, "rate_bps": np.full(11, 1e7)}
    scenario = SCENARIO.replace(**link, unserved_j=1.0, unserved_utility=0.0, near_utility=[3.0, 2.5])
    assert jax.eval_shape(lambda each: mvvjax.solve(each, objective, method), scenario).power_w.shape == (13, 11)


def test_the_differentiable_selections():
    assert jax.eval_shape(mvvjax.soft_select, SCENARIO).y.shape == (5, 11)
    assert jax.eval_shape(lambda each: mvvjax.dc_unrolled(each, "utility"), SCENARIO).y.shape == (16, 5, 11)


def test_a_plain_solve_and_its_replay():
    found = mvvjax.solve(SCENARIO)
    assert [mvvjax.replay(SCENARIO, found, 9, buffer_s=buffer_s).slots for buffer_s in (None, 1)] == [9, 9]
