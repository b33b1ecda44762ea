"""Piecewise linear costs as files hold them: with points that repeat, or that rounding bent."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError

_LAST_DIGIT = 0.01
"""Of the MW and the dollars in a file."""
_SAME_MW = 1e-6


class Curve(NamedTuple):
    """A running cost in $/h at points of rising MW. Its fields are named as those of `Unit`."""

    curve_mw: tuple[float, ...]
    curve_usd_per_h: tuple[float, ...]

    @classmethod
    def of(cls, mw: Sequence[float] | Floats, usd_per_h: Sequence[float] | Floats) -> "Curve":
        """The curve through these points, of which any may repeat."""
        if len(mw) != len(usd_per_h) or not len(mw):
            raise InputError("the cost curve needs one cost for each MW point")
        given = dict.fromkeys(zip(map(float, mw), map(float, usd_per_h), strict=True))
        points, costs = zip(*given, strict=True)
        if (np.diff(points) <= 0).any():
            raise InputError("the cost curve's MW must rise")
        return cls(points, costs)

    @property
    def slopes(self) -> Floats:
        """The price of each block, in $/MWh."""
        return np.diff(self.curve_usd_per_h) / np.diff(self.curve_mw)

    @property
    def rounding_usd_per_h(self) -> float:
        """How far a cost may be off, when a file gives MW and dollars to two decimals."""
        return _LAST_DIGIT * (1 + float(np.abs(self.slopes).max(initial=0)))

    def at(self, mw: Floats | Sequence[float]) -> Floats:
        """The cost in $/h of these outputs. The first and the last block go on past their ends."""
        points, costs = self
        first, last = self.slopes[[0, -1]] if len(points) > 1 else (0, 0)
        below, above = np.subtract(mw, points[0]), np.subtract(mw, points[-1])
        return np.interp(mw, points, costs) + first * below.clip(max=0) + last * above.clip(min=0)

    def between(self, low_mw: float, high_mw: float) -> "Curve":
        """The curve cut or extended to these ends."""
        inside = [mw for mw in self.curve_mw if low_mw + _SAME_MW < mw < high_mw - _SAME_MW]
        points = [low_mw, *inside, high_mw]
        return Curve.of(points, self.at(points))

    def hull(self) -> "Curve":
        """The highest convex curve that is nowhere above this one."""
        kept: list[tuple[float, float]] = []
        for point in zip(*self, strict=True):
            while len(kept) > 1 and _slope(*kept[-2:]) > _slope(kept[-1], point) + 1e-9:
                kept.pop()
            kept.append(point)
        return Curve(*zip(*kept, strict=True))

    def bend_usd_per_h(self) -> float:
        """How far the curve rises above its hull; zero if rounding explains that."""
        hull = self.hull()
        bend = float((self.curve_usd_per_h - hull.at(self.curve_mw)).max())
        return bend if bend > hull.rounding_usd_per_h else 0.0

    def with_rising_prices(self) -> "Curve":
        """The curve with each block at least as dear as the one before."""
        blocks = np.maximum.accumulate(self.slopes) * np.diff(self.curve_mw)
        return Curve.of(self.curve_mw, np.cumsum([self.curve_usd_per_h[0], *blocks]))


def curve(mw: Sequence[float], usd_per_h: Sequence[float]) -> dict[str, Any]:
    """A unit's curve as arguments. A bend the wrong way is cut off, if rounding explains it."""
    given = Curve.of(mw, usd_per_h)
    if given.bend_usd_per_h():
        raise InputError("the cost is not convex")
    return given.hull()._asdict()


def _slope(one: tuple[float, float], other: tuple[float, float]) -> float:
    return (other[1] - one[1]) / (other[0] - one[0])
