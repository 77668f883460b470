"""What changes from draw to draw at one point: who requests what, where they stand, and how their channels fade."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from mvvjax.channels.drops import Drop, StandardDrop
from mvvjax.channels.laws import Fading, Law, rician_gains
from mvvjax.model.grid import ViewGrid
from mvvjax.model.scenario import Scenario
from mvvjax.sweeps import streams
from mvvjax.sweeps.pcg import Generators, generators
from mvvjax.sweeps.zipf import random_requests

# Compiled code holds a jump of the generator for each number that it draws. With more states the solver's time rules.
_MOST_TRACED_STATES = 4096


class Population(NamedTuple):
    """A point's users. It holds no channel, so a sweep can keep one for every point."""

    grid: ViewGrid
    path_loss_db: np.ndarray  # [K], where there is no drop
    drop: Drop | StandardDrop | None
    zipf: float | None  # None where the requests are listed
    listed: np.ndarray | None  # [K] for every draw, or [draws, K]

    def requests(self, seed: int, draws: range) -> np.ndarray:
        if self.listed is None:
            assert self.zipf is not None
            return random_requests(self.grid, len(self.path_loss_db), self.zipf, seed, draws)
        return np.tile(self.listed, (len(draws), 1)) if self.listed.ndim == 1 else self.listed[draws.start : draws.stop]

    def losses_db(self, seed: int, draws: range) -> np.ndarray:
        if self.drop is None:
            return np.tile(self.path_loss_db, (len(draws), 1))
        needed = [streams.PLACES, streams.SIGHTS] if isinstance(self.drop, StandardDrop) else [streams.PLACES]
        return self.drop.losses_db(*(streams.two_uniforms(seed, draws, key, len(self.path_loss_db)) for key in needed))

    def requests_and_losses_db(self, seed: int, draws: range) -> tuple[np.ndarray, np.ndarray]:
        return self.requests(seed, draws), self.losses_db(seed, draws)


class _Undrawn(NamedTuple):
    stream: Generators
    k_factor: np.ndarray


class Draw(NamedTuple):
    """What sets one draw apart from the scenario that they all share."""

    requests: np.ndarray
    path_gains: np.ndarray | None  # [K]; None if it has the scenario's channel
    fading: np.ndarray | _Undrawn | None  # [S, K]; None if it has the scenario's

    def applied_to(self, scenario: Scenario) -> Scenario:
        channel = scenario.channel
        if self.path_gains is not None:
            fading = channel.gains if self.fading is None else self.fading
            if isinstance(fading, _Undrawn):
                fading = rician_gains(streams.traced_normals(fading.stream, *channel.gains.shape), fading.k_factor)
            channel = dataclasses.replace(channel, gains=fading * self.path_gains[None])
        return scenario.replace(requests=self.requests, channel=channel)


class Draws(NamedTuple):
    """A run of draws at one point. Their channels are made only when they are asked for."""

    numbers: range
    seed: int
    scenario: Scenario  # what the draws share
    requests: np.ndarray  # [draws, K]
    path_gains: np.ndarray | None  # [draws, K]; None if every draw has the scenario's channel
    fresh_law: Law | None  # None if every draw has the scenario's fading

    def part(self, start: int, count: int) -> "Draws":
        part = slice(start, start + count)
        path_gains = None if self.path_gains is None else self.path_gains[part]
        return self._replace(numbers=self.numbers[part], requests=self.requests[part], path_gains=path_gains)

    def scenario_of(self, place: int) -> Scenario:
        one = self.part(place, 1)
        path_gains, fading = jax.tree.map(lambda each: each[0], (one.path_gains, one._fading()))
        return Draw(one.requests[0], path_gains, fading).applied_to(self.scenario)

    def stacked(self) -> Draw:
        """For compiled code, with the draws first. It draws Rician fading itself, which spares the host most."""
        law = self.fresh_law
        if not isinstance(law, Fading) or len(self.scenario.channel.gains) > _MOST_TRACED_STATES:
            return Draw(self.requests, self.path_gains, self._fading())
        stream = generators(self.seed, self.numbers, streams.FADING)
        k_factor = np.tile(law.k_factor, (len(self.numbers), 1))
        return Draw(self.requests, self.path_gains, _Undrawn(stream, k_factor))

    def _fading(self) -> np.ndarray | None:
        if (law := self.fresh_law) is None:
            return None
        slots = len(self.scenario.channel.gains) // self.scenario.channel.subcarriers
        return np.stack([law.draw(streams.FadingStreams(self.seed, draw), slots) for draw in self.numbers])


def draws_of(population: Population, scenario: Scenario, fresh_law: Law | None, seed: int, numbers: range) -> Draws:
    """With a drop, the `scenario` has no path loss."""
    is_shared = population.drop is None and fresh_law is None
    path_gains = None if is_shared else 10 ** (-population.losses_db(seed, numbers) / 10)
    return Draws(numbers, seed, scenario, population.requests(seed, numbers), path_gains, fresh_law)
