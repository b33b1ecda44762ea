"""The worst points of some faces within a box, each followed as the box changes."""

from collections.abc import Iterator

import numpy as np

from optimization.arrays import Bools, Floats, Ints
from optimization.distribution.limits import Kind
from optimization.distribution.regime import Regime
from optimization.distribution.state import Points

# A limit this near its bound has its worst point confirmed: a voltage in pu, and anything else.
_NEAR_VOLTAGE_PU, _NEAR_OTHER = 1e-3, 1e-2
# A gain below this share of that is not worth a solve.
NEGLIGIBLE = 1e-3
_CLIMBS = 8
# The angles, in radians, by which a face is tilted to look for another summit.
_TILT_VOLTAGE, _TILT_OTHER = 0.2, 0.5
# A move at right angles raises a limit by at most this times its square. Summits far from a
# probe are looked for at these shares of the largest such move.
_BEND, _TURNS = 1.5, (-1.0, -0.3, -0.1, 0.1, 0.3, 1.0)


class Probes:
    """Each probe has a `face` and a row in `points`, whose `shares` are their places in the box.

    `excess` and `slopes` are those of the face's limit there, by the nonlinear power flow, and
    `jump` is what it gains if loads there take a jump in their models. The points also hold the
    box's `extremes`, whatever their worth to any face.
    """

    def __init__(self, regime: Regime, extremes: Floats) -> None:
        self._regime, self._extremes = regime, extremes
        self._state, self._survey = regime.state, regime.survey
        is_voltage = regime.state.limits.kind[regime.survey.limit] == Kind.VOLTAGE
        self.near: Floats = np.where(is_voltage, _NEAR_VOLTAGE_PU, _NEAR_OTHER)
        self._tilt = np.where(is_voltage, _TILT_VOLTAGE, _TILT_OTHER)
        self._bends_up = ~is_voltage | (regime.state.limits.sign[regime.survey.limit] < 0)
        self.face: Ints = np.zeros(0, dtype=np.int64)
        self.row: Ints = np.zeros(0, dtype=np.int64)
        self.slopes: Floats = np.zeros((0, extremes.shape[1]), dtype="f")
        self.jump: Floats = np.zeros(0)
        self._looked_aside = np.zeros(0, dtype=bool)
        self.points: Points = regime.state.idle
        self.shares: Floats = extremes[:1]
        self._extreme_rows = np.zeros(len(extremes), dtype=np.int64)
        self.low = self.width = np.full(extremes.shape[1], np.nan)

    @property
    def limit(self) -> Ints:
        """Of each probe."""
        return self._survey.limit[self.face]

    @property
    def excess(self) -> Floats:
        """Of each probe."""
        return self.excess_at(self.face, self.row)

    def excess_at(self, faces: Ints, rows: Ints) -> Floats:
        """How far beyond its bound each face is at a point. A current may be on its other side."""
        survey, limit = self._survey, self._survey.limit[faces]
        along = (survey.direction[faces] * self.points.phasors[rows, survey.phasor[faces]]).real
        side = np.where(survey.one_of_many[faces] & (along < 0), -1.0, 1.0)
        return side * self.points.values[rows, limit] - self._regime.bound[limit]

    def move(self, low: Floats, high: Floats, renew: bool) -> None:
        """Solve each probe's place in a new box, and climb from there if its slopes say so.

        To `renew` the probes is to take all their slopes again.
        """
        if not len(self.face) and (low == self.low).all() and (high - low == self.width).all():
            return
        origin = np.concatenate([self._extreme_rows, self.row])
        shares = np.concatenate([self._extremes, self.shares[self.row]])
        first, row = _distinct(shares * (high > low))
        at = low + shares[first] * (high - low)
        self.points = self._state.solve(at, self.points.iterate, origin[first])
        self.low, self.width, self.shares = low, high - low, shares[first]
        self._extreme_rows, self.row = np.split(row, [len(self._extremes)])
        every = np.arange(len(self.face))
        self._climb(every if renew else every[self._uphill(every)[0]])
        self._drop_turned()

    def add(self, faces: Ints, shares: Floats, origin: Ints) -> None:
        """New probes, which climb from these places. `origin` are points near them."""
        known, rows = len(self.face), self._solve(shares, origin)
        self.face, self.row = np.concatenate([self.face, faces]), np.concatenate([self.row, rows])
        self.slopes = np.concatenate([self.slopes, np.zeros_like(shares, dtype="f")])
        self.jump = np.concatenate([self.jump, np.zeros(len(faces))])
        self._looked_aside = np.concatenate([self._looked_aside, np.zeros(len(faces), dtype=bool)])
        self._climb(np.arange(known, len(self.face)))

    def look_aside(self) -> bool:
        """Try other corners for the probes near their bounds, and say whether any was solved.

        A move at right angles to a phasor has no slope, but may raise a limit either way. Beyond
        a kink in an inverter's curve, the slopes with no aggregator may be the true ones.
        """
        excess, near, survey = self.excess, self.near[self.face], self._survey
        new = np.flatnonzero(~self._looked_aside)
        close = new[(excess > -near)[new]]
        self._looked_aside[:] = True
        aside = self._tilt[self.face[close], None] * survey.across[self.face[close]]
        slopes = self.slopes[close]
        tilted = np.concatenate([slopes + aside, slopes - aside, survey.slopes[self.face[close]]])
        probes = np.tile(close, 3)
        gain = (tilted * ((tilted > 0) - self.shares[self.row[probes]])) @ self.width
        probes, corners, gain = map(
            np.concatenate, zip((probes, tilted > 0, gain), *self._far_corners(new), strict=True)
        )
        tried = gain > np.maximum(-excess[probes], NEGLIGIBLE * near[probes])
        if not tried.any():
            return False
        probes, shares = probes[tried], corners[tried].astype(float)
        faces, rows = self.face[probes], self._solve(shares, self.row[probes])
        worse = self.excess_at(faces, rows) > excess[probes] + NEGLIGIBLE * near[probes]
        if worse.any():
            self.add(faces[worse], shares[worse], rows[worse])
        return True

    def _far_corners(self, probes: Ints) -> Iterator[tuple[Ints, Bools, Floats]]:
        """Corners that turn the phasor far enough to matter, and what a parabola gains there.

        A voltage falls, and a current rises, with the square of such a move.
        """
        across = self._survey.across[self.face[probes]]
        turn = np.abs(across) @ self.width
        bends = (_BEND * turn**2 > -self.excess[probes]) & (self._bends_up[self.face[probes]])
        probes, across, turn = probes[bends], across[bends], turn[bends]
        for share in _TURNS if len(probes) else ():
            corners = self.slopes[probes] + (2 * _BEND * share * turn)[:, None] * across > 0
            step = (corners - self.shares[self.row[probes]]) * self.width
            gain = (self.slopes[probes] * step).sum(axis=1)
            yield probes, corners, gain + _BEND * (across * step).sum(axis=1) ** 2

    def _uphill(self, probes: Ints) -> tuple[Bools, Floats, Floats]:
        """Whether each is worth moving, the step to the corner that it points to, and the gain."""
        slopes, faces, rows = self.slopes[probes], self.face[probes], self.row[probes]
        step: Floats = (slopes > 0) - self.shares[rows]
        step[np.abs(slopes) * self.width < 1e-9] = 0.0
        gain, near = (slopes * step) @ self.width, self.near[faces]
        going = (gain > NEGLIGIBLE * near) & (self.excess_at(faces, rows) + 2 * gain > -near)
        return going, step, gain

    def _climb(self, probes: Ints) -> None:
        """Go toward the corner that the slopes point to, as far as the limit rises."""
        for _ in range(_CLIMBS):
            if not len(probes):
                return
            limits = self.limit[probes]
            found = self._state.slopes(self.points, self.row[probes], limits)
            self.slopes[probes], self.jump[probes] = found
            self._looked_aside[probes] = False
            going, step, gain = self._uphill(probes)
            if not going.any():
                return
            probes, step, gain = probes[going], step[going], gain[going]
            faces, rows = self.face[probes], self.row[probes]
            near, excess, here = self.near[faces], self.excess_at(faces, rows), self.shares[rows]
            reached = self._solve(here + step, rows)
            rise = self.excess_at(faces, reached) - excess
            past = np.flatnonzero(rise < 0.45 * gain)  # the summit of a parabola
            if len(past):
                part = gain[past] / (2 * (gain[past] - rise[past]))
                between = self._solve(here[past] + part[:, None] * step[past], rows[past])
                more = self.excess_at(faces[past], between) - excess[past]
                reached[past] = np.where(more > rise[past], between, reached[past])
                rise[past] = np.maximum(more, rise[past])
            self.row[probes] = np.where(rise > 0, reached, rows)
            probes = probes[rise > 3 * NEGLIGIBLE * near]

    def _solve(self, shares: Floats, origin: Ints) -> Ints:
        """The rows of these places among the points, which gain those that are new."""
        known = len(self.shares)
        first, row = _distinct(np.concatenate([self.shares, shares]) * (self.width > 0))
        new = first[first >= known] - known
        if len(new):
            at = self.low + shares[new] * self.width
            solved = self._state.solve(at, self.points.iterate, origin[new])
            self.points = Points.joined([self.points, solved])
            self.shares = np.concatenate([self.shares, shares[new]])
        return row[known:]

    def _drop_turned(self) -> None:
        """Forget the probes whose current has turned to its other side, and any twins."""
        turned = self.excess + self._regime.bound[self.limit] < 0
        kept = np.unique(self.face * len(self.shares) + self.row, return_index=True)[1]
        kept = np.sort(kept[~(turned & self._survey.one_of_many[self.face])[kept]])
        self.face, self.row, self.slopes = self.face[kept], self.row[kept], self.slopes[kept]
        self.jump, self._looked_aside = self.jump[kept], self._looked_aside[kept]


def _distinct(rows: Floats) -> tuple[Ints, Ints]:
    """The first of each distinct row, and the number of each row among those."""
    numbers: dict[bytes, int] = {}
    number = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])
    return np.unique(number, return_index=True)[1], number
