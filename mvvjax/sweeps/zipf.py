"""Random requests, by the paper's two-region Zipf law."""

import numpy as np

from mvvjax.model.grid import ViewGrid


def random_requests(grid: ViewGrid, users: int, zipf: float, seed: int, draws: range) -> np.ndarray:
    """View numbers [draws, users].

    The middle half of the line, which is views 2 to 4 of the paper's five cameras, is 2^zipf times as likely as the
    rest, and views are uniform within each region. A user's two random numbers depend only on the seed, the draw and
    the user, so the points of a grid differ by their settings and not by luck.
    """
    last = grid.size - 1
    is_middle = np.abs(4 * np.arange(grid.size) - 2 * last) <= last
    ends = grid.views[~is_middle]
    middle = grid.views[is_middle] if is_middle.any() else ends
    # NumPy promises that raw bits stay the same in every version, and does not promise it of distributions.
    bits = np.array(
        [np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(d,))).random_raw(2 * users) for d in draws]
    )
    uniform = (bits.reshape(len(draws), users, 2) >> 11) * 2.0**-53
    region, place = uniform[..., 0], uniform[..., 1]
    in_middle, at_ends = (views[(place * len(views)).astype(int)] for views in (middle, ends))
    return np.where(region < 1 / (1 + 2.0**-zipf), in_middle, at_ends)
