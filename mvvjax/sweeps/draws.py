"""What changes from draw to draw at one point: who requests what, where they stand, and how their channels fade."""

from typing import NamedTuple

import numpy as np

from mvvjax.channels.drops import Drop
from mvvjax.channels.laws import Law
from mvvjax.model.channel import Channel
from mvvjax.model.grid import ViewGrid
from mvvjax.model.scenario import Scenario
from mvvjax.sweeps import streams
from mvvjax.sweeps.zipf import random_requests


class Population(NamedTuple):
    """A point's users. It holds no channel, so a sweep can keep one for every point."""

    grid: ViewGrid
    path_loss_db: np.ndarray  # [K], where there is no drop
    drop: Drop | None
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
        return self.drop.losses_db(streams.two_uniforms(seed, draws, streams.PLACES, len(self.path_loss_db)))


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

    def gains(self) -> np.ndarray | None:
        """[draws, S, K]."""
        if self.path_gains is None:
            return None
        fading, law = self.scenario.channel.gains, self.fresh_law
        if law is not None:
            fading = np.stack([law.draw(streams.FadingStreams(self.seed, draw), len(fading)) for draw in self.numbers])
        return fading * self.path_gains[:, None]

    def scenario_of(self, place: int) -> Scenario:
        gains = self.part(place, 1).gains()
        return with_draw(self.scenario, self.requests[place], None if gains is None else gains[0])


def with_draw(scenario: Scenario, requests: np.ndarray, gains: np.ndarray | None) -> Scenario:
    shared = scenario.channel
    channel = shared if gains is None else Channel(gains, shared.probabilities, shared.sampled)
    return scenario.replace(requests=requests, channel=channel)


def draws_of(population: Population, scenario: Scenario, fresh_law: Law | None, seed: int, numbers: range) -> Draws:
    """With a drop, the `scenario` has no path loss."""
    is_shared = population.drop is None and fresh_law is None
    path_gains = None if is_shared else 10 ** (-population.losses_db(seed, numbers) / 10)
    return Draws(numbers, seed, scenario, population.requests(seed, numbers), path_gains, fresh_law)
