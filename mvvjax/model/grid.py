"""The line of views. Users see view numbers (1, 1 + 1/Q, ..., V); arrays use indices (0 to N - 1)."""

from dataclasses import dataclass

import numpy as np

from mvvjax.model.arrays import Array, namespace
from mvvjax.model.checks import MAX_VIEWS, whole_number
from mvvjax.model.errors import InputError


@dataclass(frozen=True)
class ViewGrid:
    """`cameras` (V) on a line, with `subdivisions` (Q) steps between neighbours."""

    cameras: int
    subdivisions: int

    def __post_init__(self) -> None:
        vars(self).update(
            cameras=whole_number("video.cameras", self.cameras, 2, MAX_VIEWS),
            subdivisions=whole_number("video.subdivisions", self.subdivisions, 1, MAX_VIEWS - 1),
        )
        if self.size > MAX_VIEWS:
            raise InputError(
                f"video.subdivisions: {self.subdivisions} with {self.cameras} cameras makes {self.size:,} views, "
                f"over the limit of {MAX_VIEWS:,}"
            )

    @property
    def size(self) -> int:
        return (self.cameras - 1) * self.subdivisions + 1

    @property
    def views(self) -> np.ndarray:
        """The number of each view, [N]."""
        return (np.arange(self.size) + self.subdivisions) / self.subdivisions

    @property
    def is_virtual(self) -> np.ndarray:
        return np.arange(self.size) % self.subdivisions != 0

    @property
    def distances(self) -> np.ndarray:
        """The distances that a utility is defined on: 1, 1 + 1/Q, ..., V - 1."""
        return self.views[: self.size - self.subdivisions]

    def steps(self, distance: Array) -> Array:
        """A distance as a whole number of grid steps, at most the length of the line."""
        xp = namespace(distance)
        return xp.rint(xp.clip(xp.nan_to_num(distance), 0, self.cameras - 1) * self.subdivisions).astype(np.int32)

    def index(self, view: Array) -> Array:
        return self.steps(view - 1)

    def is_on_grid(self, value: Array) -> Array:
        """Whether each value is a multiple of 1/Q, written to two decimals or more."""
        xp = namespace(value)
        nearest = xp.rint(value * self.subdivisions) / self.subdivisions
        rounding = xp.minimum(xp.abs(xp.round(nearest, 2) - nearest), 0.25 / self.subdivisions)
        return xp.abs(value - nearest) <= rounding + 1e-6 * (1 + xp.abs(value))

    def has_view(self, view: Array) -> Array:
        return self.is_on_grid(view) & (view > 1 - 1e-5) & (view < self.cameras * (1 + 1e-6))

    def check_on_grid(self, key: str, values: np.ndarray) -> None:
        for value in values[~self.is_on_grid(values)]:
            below = np.floor(value * self.subdivisions) / self.subdivisions
            raise InputError(
                f"{key}: {value:g} is off the grid of 1/{self.subdivisions} steps; "
                f"the nearest are {below:.6g} and {below + 1 / self.subdivisions:.6g}"
            )

    def check_views(self, key: str, views: np.ndarray) -> None:
        for view in views[(views < 1 - 1e-5) | (views > self.cameras * (1 + 1e-6))]:
            raise InputError(f"{key}: view {view:g} is out of range; views run from 1 to {self.cameras}")
        self.check_on_grid(key, views)
