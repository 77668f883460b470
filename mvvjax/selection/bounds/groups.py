"""What a view costs at least when many users request it. docs/proofs.md has the proof.

One user alone can wait for its best channel states, and a group cannot. If at most j of the m weakest opt out, the
rest do no better than the m - j of them who are strongest in each state. Those are replaced by one user.
"""

import numpy as np

from mvvjax.jaxtools import clock
from mvvjax.radio import capacity
from mvvjax.selection.bounds.symmetry import Marginal
from mvvjax.selection.bounds.transmit import TransmitLowerBounds

# With fewer requests than this for a view, its weakest user alone shows nearly as much.
LEAST_GROUP = 8
# The group is this many of the weakest, and this many more for each who may opt out.
_FIRST_MEMBERS, _MEMBERS_PER_OPT_OUT = 12, 3
# Each step in the number who opt out adds this share, or one user.
_OPT_OUT_GROWTH = 0.2
# The one user matches the group at this share of a typical mean power, which is taken off the price of time.
_MATCHED_POWER = 0.03
# The prices of time that can matter, over that mean power.
_PRICE_RANGE = (0.3, 500)


def group_lowers_j(
    bounds: TransmitLowerBounds,
    gain_per_j: np.ndarray,
    probabilities: np.ndarray,
    opt_out_j: np.ndarray,
    typical_j: float,
) -> np.ndarray:
    """[prices] for one view. Its users' [K, S] gains and their costs of opting out come weakest first."""
    matched_j, users = _MATCHED_POWER * typical_j, len(gain_per_j)
    nats, paid_j = capacity.nats_at(matched_j, gain_per_j), np.cumsum([0, *np.sort(opt_out_j)])
    fewest, stand_ins, members = [0], [], 0
    while fewest[-1] < users:
        clock.check()
        most = min(fewest[-1] + int(_OPT_OUT_GROWTH * fewest[-1]), users - 1)
        if members < (members := min(_FIRST_MEMBERS + _MEMBERS_PER_OPT_OUT * most, users)):
            ranked = np.sort(nats[:members].T, axis=1)
        gains = capacity.snr_for(ranked[:, most:].mean(axis=1)) / matched_j
        order = np.argsort(gains)
        stand_ins.append(Marginal(gains[order], probabilities[order]))
        fewest.append(most + 1)
    matters = (bounds.prices_j > _PRICE_RANGE[0] * typical_j) & (bounds.prices_j < _PRICE_RANGE[1] * typical_j)
    costs_j = np.zeros((len(fewest), len(matters)))
    costs_j[:-1, matters] = bounds.costs_alone_j(stand_ins, bounds.prices_j[matters] - matched_j)
    return (np.maximum(costs_j, bounds.least_j) + paid_j[fewest, None]).min(axis=0)
