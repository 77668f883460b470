"""A radio that the package does not have goes through every allocator, method and the scheduler."""

from dataclasses import dataclass

import jax
import numpy as np
import pytest
from benchmarks import conic
from support import LINK, brute_force, tiny_cell

import mvvjax
from mvvjax import Solver, Status
from mvvjax.jaxtools.arrays import pytree
from mvvjax.model import link_parameters
from mvvjax.radio.peak import Peak
from mvvjax.radio.radio import Radio

SHARE, EFFICIENCY = 0.6, 0.5
Y = np.array([[1.0, 1, 0], [0, 1, 0], [0, 0, 1]])
SLOW = LINK | {"rate_bps": 4e6}


def limits_w(peak_w, gains):
    """Halved wherever the first user hears better than the second."""
    return peak_w * (1 - 0.5 * (gains[:, 0] > gains[:, 1]))


@pytree
@dataclass(frozen=True, eq=False)
class Poor(Radio):
    @property
    def nats_per_bps(self):
        return super().nats_per_bps / SHARE

    @property
    def efficiency(self):
        return EFFICIENCY

    def limit_w(self, gains):
        return Peak(limits_w(self.peak_power_w, gains)[None].astype(gains.dtype))


@pytest.fixture(autouse=True)
def poor_radio(monkeypatch):
    monkeypatch.setattr(link_parameters, "Radio", Poor)
    monkeypatch.setattr("benchmarks.brute_force._known_transmit_j", lambda _: {})


def channel(states):
    return np.random.default_rng(0).exponential(size=(states, 3)) * 1e-10, np.full(states, 1 / states)


def conic_j(gains, odds, peak_w):
    link = conic.Link(gains, odds, **SLOW | {"rate_bps": 4e6 / SHARE}, peak_power_w=limits_w(peak_w, gains)[:, None])
    return conic.attempt(conic.allocation_model(Y, link, conic.scalings(link, 3)[0]), "CLARABEL").value_j / EFFICIENCY


@pytest.mark.parametrize(
    ("states", "allocator", "rel"),
    [
        (16, "newton", 1e-6),
        pytest.param(16, "gradient", 1e-3, marks=pytest.mark.slow),
        pytest.param(2048, "newton", 1e-6, marks=pytest.mark.slow),
    ],
)
def test_it_allocates_as_a_conic_solver_does(states, allocator, rel):
    gains, odds = channel(16)
    many = np.tile(gains, (states // 16, 1)), np.full(states, 1 / states)
    found = mvvjax.allocate(Y, *many, **SLOW, peak_power_w=2e-3, solver=Solver(allocator=allocator))
    assert found.transmit_j == pytest.approx(conic_j(gains, odds, 2e-3), rel=rel)
    assert found.transmit_j > 1.01 * conic_j(gains, odds, 1.0)
    assert (found.power_w.max(axis=1) <= limits_w(2e-3, many[0])).all()
    assert many[1] @ (found.time_s * found.power_w).sum(axis=1) / EFFICIENCY == pytest.approx(found.transmit_j)


@pytest.mark.slow
def test_its_limit_has_a_derivative(float64):
    def energy_j(peak_w):
        return mvvjax.allocate(Y, *channel(16), **SLOW, peak_power_w=peak_w).transmit_j

    assert jax.grad(energy_j)(2e-3) == pytest.approx((energy_j(2.001e-3) - energy_j(1.999e-3)) / 2e-6, rel=1e-3)


def cell(peak_w):
    """The first two users fade alike, and only the limit tells them apart."""
    levels = mvvjax.Channel.independent([0.5e-10, 1.5e-10], [0.5, 0.5], 3)
    costs = {"server_synthesis_j": 1e-4, "user_synthesis_j": 1e-4, "max_distance": 1}
    return tiny_cell(0).replace(requests=[1.5, 2.5, 3.5], channel=levels, rate_bps=8e6, peak_power_w=peak_w, **costs)


@pytest.mark.parametrize("method", ["exact", pytest.param("enumerate", marks=pytest.mark.slow)])
def test_it_is_solved_as_by_brute_force_and_replays(method):
    scenario = cell(3e-3)
    found = mvvjax.solve(scenario, method=method)
    assert found.status == Status.OPTIMAL and found.power_w.max() > 1.5e-3
    assert found.energy_j == pytest.approx(brute_force(scenario, "energy")[:, 1].min(), rel=2e-6)
    replayed = mvvjax.replay(scenario, found, 30_000)
    assert replayed.worst_rate_share > 0.99 and replayed.transmit_j == pytest.approx(found.transmit_j, rel=0.05)
    scheduler = mvvjax.Scheduler.from_solution(scenario, found)
    assert 1.49e-3 < scheduler.step(scheduler.start(), [1.5e-10, 0.5e-10, 0.5e-10])[1].power_w.max() <= 1.5e-3


def test_the_peak_that_would_do_does():
    enough_w = float(mvvjax.solve(cell(5e-4)).note.split(" and ")[1].split()[0])
    assert mvvjax.solve(cell(enough_w)).ok and not mvvjax.solve(cell(0.99 * enough_w)).ok
