"""Seeded random allocations at the edges of what the model allows, each checked in NumPy alone."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import mvvjax

BANDWIDTH_HZ, SLOT_S, NOISE_W = 1e7, 0.1, 4.14e-14
_MOST_VIEWS = 10


class Case(NamedTuple):
    y: np.ndarray
    gains: np.ndarray
    probabilities: np.ndarray
    rate_bps: Any  # one, or one for each view
    peak_power_w: float | None = None
    group_rate: str = "each-user"
    max_spectral_efficiency: float = np.inf
    amplifier_efficiency: float = 1.0
    on_air_w: float = 0.0

    def allocate(self, **options: Any) -> mvvjax.Allocation:
        link = {"bandwidth_hz": BANDWIDTH_HZ, "slot_s": SLOT_S, "noise_w": NOISE_W}
        return mvvjax.allocate(**self._asdict(), **link, **options)

    def pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each used (user, view) pair: its view, the nats that it needs, and its SNR for a watt in each state."""
        users, views = np.nonzero(self.y)
        gains = self.gains.T[users]
        if self.group_rate == "worst-user":
            gains = np.array([gains[views == view].min(axis=0) for view in views])
        return views, (self.y * self.rate_bps)[users, views] * np.log(2) / BANDWIDTH_HZ, gains / NOISE_W

    def nats(self, power_w: Any, snr_per_w: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            snr = np.where(snr_per_w > 0, power_w * snr_per_w, 0)
        return np.minimum(np.log1p(snr), self.max_spectral_efficiency * np.log(2))

    def drawn_w(self, power_w: np.ndarray) -> np.ndarray:
        return power_w / self.amplifier_efficiency + self.on_air_w


def draw(seed: int, states: int = 64, users: int = 12) -> Case:
    """Cases share their shape: users without a view, and repeated states, stand in for smaller cells."""
    random = np.random.default_rng(seed)
    views, y = random.integers(1, _MOST_VIEWS + 1), np.zeros((users, _MOST_VIEWS))
    for user in range(random.integers(1, users + 1)):
        y[user, random.choice(views, min(views, random.integers(1, 3)), replace=False)] = 1
    shape = states, users
    two_levels, rayleigh = random.choice([0.5, 1.5], shape), random.exponential(size=shape)
    deep_fades, all_alike = rayleigh**3, rayleigh[:, :1] * np.ones(users)
    gains = [two_levels, rayleigh, deep_fades, all_alike][random.integers(4)]
    gains = gains * 10 ** (-6 - random.uniform(0, random.choice([0, 10, 40, 80]), users) / 10)
    if random.random() < 0.3:
        gains[1:] *= random.random(shape)[1:] > random.uniform(0, 0.5)
    odds = random.dirichlet(np.ones(states)) if random.random() < 0.5 else np.ones(states)
    if random.random() < 0.3:
        odds[1:] *= 10 ** (-random.uniform(0, 15, states - 1) * (random.random(states - 1) < 0.3))
    if random.random() < 0.2:
        gains = gains[np.arange(states) % random.integers(1, 5)]
    # R/B, on a log scale. Half of the cases have a rate that is far too low for video.
    place = random.random()
    least, most = (0.01, 6) if random.random() < 0.5 else (1e-6, 0.01)
    return Case(y, gains, odds / odds.sum(), BANDWIDTH_HZ * least * (most / least) ** place)


def with_peak(case: Case, seed: int) -> Case:
    """A peak from half of the mean power that the case takes without one, to twice its highest."""
    free = case.allocate()
    least_w, most_w = float(free.transmit_j) / SLOT_S, float(free.power_w[free.time_s > 1e-3 * SLOT_S].max(initial=0))
    if not 0 < least_w < np.inf:
        return case
    return case._replace(peak_power_w=least_w / 2 * (4 * most_w / least_w) ** np.random.default_rng([seed, 1]).random())


def with_modem(case: Case, seed: int) -> Case:
    """Each of the modem's keys in about half of the cases, from where it hardly matters to where it decides all."""
    random = np.random.default_rng([seed, 2])
    has = random.random(6) < [0.5, 0.7, 0.6, 0.5, 0.6, 0.4]
    if has[0]:
        case = case._replace(rate_bps=case.rate_bps * 10 ** random.uniform(-1, 0, case.y.shape[1]))
    if has[1]:
        case = case._replace(group_rate="worst-user")
    if has[5]:
        case = with_peak(case, seed)
    if has[1] and has[2]:
        load = (case.y.max(axis=0) * case.rate_bps).sum() / BANDWIDTH_HZ
        case = case._replace(max_spectral_efficiency=load * 0.9 * (1 + 10 ** random.uniform(-1.5, 1.5)))
    if has[3]:
        case = case._replace(amplifier_efficiency=random.uniform(0.05, 1))
    if has[4] and 0 < (mean_w := float(case.allocate().transmit_j) / SLOT_S) < np.inf:
        case = case._replace(on_air_w=mean_w * 10 ** random.uniform(-3, 5))
    return case


def is_infeasible(case: Case) -> bool:
    """By linear programming: at the peak in every state, no time shares give every pair its rate."""
    (views, needs, snr_per_w), states = case.pairs(), len(case.gains)
    worth = case.probabilities * case.nats(case.peak_power_w or 1e200, snr_per_w) / needs[:, None]
    columns = views[:, None] * states + np.arange(states)
    rates = sparse.coo_array(
        (worth.ravel(), (np.repeat(range(len(views)), states), columns.ravel())), (len(views), case.y.shape[1] * states)
    )
    slots = sparse.hstack([sparse.eye_array(states)] * case.y.shape[1])
    matrix = sparse.block_array([[-rates, np.ones((len(views), 1))], [slots, None]])
    found = linprog(
        -np.eye(1, matrix.shape[1], matrix.shape[1] - 1)[0], matrix, np.repeat([0, 1], [len(views), states])
    )
    return bool(found.success and -found.fun < 1 + 1e-7)


def least_rate_share(case: Case, time_s: np.ndarray, power_w: np.ndarray) -> float:
    views, needs, snr_per_w = case.pairs()
    nats = (time_s.T[views] * case.nats(power_w.T[views], snr_per_w)) @ case.probabilities
    return float((nats / SLOT_S / needs).min())


def dual_bound_j(case: Case, multipliers: np.ndarray) -> float:
    """The dual function at these multipliers, with the water-filling done again by bisection."""
    (views, needs, snr_per_w), value = case.pairs(), np.zeros(len(case.gains))
    weights = multipliers[case.y > 0] * BANDWIDTH_HZ / SLOT_S / np.log(2)
    for view in np.unique(views):
        weight, gains = weights[views == view], snr_per_w[views == view]
        low, width = np.zeros(len(case.gains)), weight.sum()
        for _ in range(60):
            width /= 2
            low += width * (
                np.einsum("j,js->s", weight, gains / (1 + (low + width) * gains)) > 1 / case.amplifier_efficiency
            )
        with np.errstate(divide="ignore"):
            at_the_cap_w = np.expm1(case.max_spectral_efficiency * np.log(2)) / gains[0]
        low = np.minimum(np.minimum(low, at_the_cap_w), case.peak_power_w or np.inf)
        value = np.maximum(value, np.einsum("j,js->s", weight, case.nats(low, gains)) - case.drawn_w(low))
    return SLOT_S * float(weights @ needs - case.probabilities @ value)


def verdict(case: Case, answer: mvvjax.Allocation) -> str:
    """`proven` to 1e-6 by independent arithmetic, an honest status by name, or `WRONG`."""
    if any(np.isnan(part).any() for part in (answer.time_s, answer.power_w, answer.transmit_j, answer.lower_bound_j)):
        return "WRONG"
    if answer.status.name == "INFEASIBLE":
        return "proven infeasible" if is_infeasible(case) else "WRONG"
    if not answer.ok:
        return answer.status.name
    energy_j = case.probabilities @ (answer.time_s * case.drawn_w(answer.power_w)).sum(axis=1)
    bound_j = dual_bound_j(case, answer.multipliers)
    is_right = (
        min(answer.time_s.min(), answer.power_w.min()) >= 0
        and answer.time_s.sum(axis=1).max() <= SLOT_S * (1 + 1e-12)
        and answer.power_w.max() <= (case.peak_power_w or np.inf)
        and least_rate_share(case, answer.time_s, answer.power_w) >= 1 - 1e-12
        and abs(energy_j / answer.transmit_j - 1) < 1e-10
        and answer.lower_bound_j <= max(bound_j, 0) + 1e-10 * energy_j
        and (answer.status.name == "FEASIBLE" or bound_j >= energy_j * (1 - 1e-5))
    )
    if not is_right:
        return "WRONG"
    return "proven" if bound_j >= energy_j * (1 - 1e-6) else answer.status.name


def tally(
    seeds: range, states: int = 64, has_peak: bool = False, users: int = 12, has_modem: bool = False
) -> tuple[Counter[str], list[int]]:
    """How the cases ended, and the Newton steps of each."""
    verdicts, steps = Counter[str](), []
    for seed in seeds:
        case = with_peak(draw(seed, states, users), seed) if has_peak else draw(seed, states, users)
        case = with_modem(case, seed) if has_modem else case
        answer = case.allocate()
        verdicts[verdict(case, answer).replace("WRONG", f"WRONG (seed {seed})")] += 1
        steps.append(int(answer.steps))
    return verdicts, steps
