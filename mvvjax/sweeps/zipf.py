"""Random requests, by the paper's two-region Zipf law."""

import numpy as np

from mvvjax.model.grid import ViewGrid
from mvvjax.sweeps import streams


def random_requests(grid: ViewGrid, users: int, zipf: float, seed: int, draws: range) -> np.ndarray:
    """View numbers [draws, users].

    The middle half of the line, which is views 2 to 4 of the paper's five cameras, is 2^zipf times as likely as the
    rest, and views are uniform within each region.
    """
    last = grid.size - 1
    is_middle = np.abs(4 * np.arange(grid.size) - 2 * last) <= last
    ends = grid.views[~is_middle]
    middle = grid.views[is_middle] if is_middle.any() else ends
    uniform = streams.two_uniforms(seed, draws, streams.REQUESTS, users)
    region, place = uniform[..., 0], uniform[..., 1]
    in_middle, at_ends = (views[(place * len(views)).astype(int)] for views in (middle, ends))
    return np.where(region < 1 / (1 + 2.0**-zipf), in_middle, at_ends)
