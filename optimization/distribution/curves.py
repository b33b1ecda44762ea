"""Many piecewise-linear curves, evaluated at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optimization.arrays import Floats

Points = Sequence[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Curves:
    """The corners of one curve in each row, by rising `x`. A curve is flat beyond its ends."""

    x: Floats
    y: Floats

    @classmethod
    def through(cls, curves: Sequence[Points]) -> "Curves":
        """The curves through these points. Short ones repeat their last point."""
        length = max([2, *map(len, curves)])
        padded = [[*points, *points[-1:] * (length - len(points))] for points in map(list, curves)]
        corners = np.array(padded, dtype=float).reshape(len(curves), length, 2)
        return cls(corners[..., 0].copy(), corners[..., 1].copy())

    def __call__(self, x: Floats) -> Floats:
        """Each curve's value at `x` (curves last)."""
        if not len(self.x):
            return np.zeros_like(x)
        first, last, shift, corners, values = self._end_to_end
        return np.interp(np.minimum(np.maximum(x, first), last) + shift, corners, values)

    @cached_property
    def slopes(self) -> Floats:
        """The slope of each segment of each curve."""
        width = np.diff(self.x)
        return np.diff(self.y) / np.where(width > 0, width, 1.0)

    @property
    def steepest(self) -> Floats:
        """The magnitude of each curve's steepest slope."""
        return np.abs(self.slopes).max(axis=1)

    @cached_property
    def _end_to_end(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Each curve's ends and its shift along one axis, then all the curves on that axis."""
        shift = np.arange(len(self.x)) * (np.ptp(self.x) + 1)
        laid_out = (self.x + shift[:, None]).ravel()
        return self.x[:, 0], self.x[:, -1], shift, laid_out, self.y.ravel()
