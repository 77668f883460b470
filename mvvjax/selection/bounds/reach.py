"""Users whom no selection can serve: they miss the rate even with the peak power and every slot to themselves."""

import numpy as np
from jaxtyping import Bool

from mvvjax.allocation.pairs import nats_per_bps
from mvvjax.model.arrays import namespace
from mvvjax.model.link import Link
from mvvjax.model.shapes import NumPyOrJax, PerUser, Scalar

# Covers the rounding of a mean over many states, in units of the floats' epsilon.
_MARGIN = 1e3


def rate_shares(link: Link, power_w: Scalar) -> PerUser:
    """Each user's ergodic rate with this power in every slot, as a share of the video's rate."""
    with np.errstate(over="ignore", invalid="ignore"):
        nats = link.probabilities[:, None] * namespace(link).log1p(link.gains / link.noise_w * power_w)
        return nats.sum(axis=0) / (link.rate_bps * nats_per_bps(link))


def out_of_reach(link: Link) -> Bool[NumPyOrJax, " K"]:
    has_no_gain = ~((link.gains > 0) & (link.probabilities[:, None] > 0)).any(axis=0)
    if link.peak_power_w is None:
        return has_no_gain
    shares = rate_shares(link, link.peak_power_w)
    return has_no_gain | (shares < 1 - _MARGIN * float(np.finfo(shares.dtype).eps))
