"""The line of views. Users see view numbers (1, 1 + 1/Q, ..., V); arrays use indices (0 to N - 1)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mvvjax.jaxtools.arrays import namespace
from mvvjax.model.checks import MAX_VIEWS, whole_number
from mvvjax.model.errors import InputError
from mvvjax.model.rules import require
from mvvjax.shapes import Flags, Floats, Indices


@dataclass(frozen=True)
class ViewGrid:
    """The N = (V - 1) Q + 1 views, numbered 1, 1 + 1/Q, ..., V. Whole numbers are cameras; the rest are virtual.

    Attributes:
        cameras: V, on a line.
        subdivisions: Q, the steps between neighbouring cameras.

    Raises:
        InputError: For fewer than two cameras, or more than 2,001 views.
    """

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
        """How many views there are, N."""
        return (self.cameras - 1) * self.subdivisions + 1

    @property
    def views(self) -> np.ndarray:
        """The number of each view, [N]."""
        return (np.arange(self.size) + self.subdivisions) / self.subdivisions

    @property
    def is_virtual(self) -> np.ndarray:
        """Whether each view lies between two cameras, [N]."""
        return np.arange(self.size) % self.subdivisions != 0

    @property
    def distances(self) -> np.ndarray:
        """The distances that a scenario's `utility` is defined on: 1, 1 + 1/Q, ..., V - 1."""
        return self.views[: self.size - self.subdivisions]

    def steps(self, distance: Any) -> Indices:
        """A distance as a whole number of grid steps, at most the length of the line."""
        xp = namespace(distance)
        return xp.rint(xp.clip(xp.nan_to_num(distance), 0, self.cameras - 1) * self.subdivisions).astype(np.int32)

    def index(self, view: Any) -> Indices:
        """The column of y for each view number in an array."""
        return self.steps(view - 1)

    def is_on_grid(self, value: Any) -> Flags:
        """Whether each value is a multiple of 1/Q, written to two decimals or more."""
        xp = namespace(value)
        nearest = xp.rint(value * self.subdivisions) / self.subdivisions
        rounding = xp.minimum(xp.abs(xp.round(nearest, 2) - nearest), 0.25 / self.subdivisions)
        return xp.abs(value - nearest) <= rounding + 1e-6 * (1 + xp.abs(value))

    def check_on_grid(self, key: str, values: Floats) -> None:
        def complaint(bad: np.ndarray) -> str:
            value = values[bad][0]
            below = np.floor(value * self.subdivisions) / self.subdivisions
            return (
                f"{key}: {value:g} is off the grid of 1/{self.subdivisions} steps; "
                f"the nearest are {below:.6g} and {below + 1 / self.subdivisions:.6g}"
            )

        require(values, self.is_on_grid, complaint)

    def has_view(self, view: Floats) -> Flags:
        """Whether each number is a view of this grid."""
        return self.is_on_grid(view) & self._is_in_range(view)

    def check_views(self, key: str, views: Floats) -> None:
        out_of_range = f"is out of range; views run from 1 to {self.cameras}"
        require(views, self._is_in_range, lambda bad: f"{key}: view {views[bad][0]:g} {out_of_range}")
        self.check_on_grid(key, views)

    def _is_in_range(self, view: Floats) -> Flags:
        return (view >= 1 - 1e-5) & (view <= self.cameras * (1 + 1e-6))
