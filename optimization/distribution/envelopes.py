"""What a set of caps must hold for, as linear limits on the caps around their present values."""

from typing import NamedTuple

import numpy as np

from optimization.arrays import Complexes, Floats, Ints
from optimization.distribution.state import Points, State

# A linear estimate of a limit's worst case is trusted to within this share of its range.
_SURVEY_DOUBT = 0.4
# Limits this near their bound have their worst dispatch confirmed.
_NEAR_VOLTAGE_PU, _NEAR_CURRENT_PU = 1e-3, 2e-2
_GAIN_PU = 1e-6
# How far the caps may move, as a share, before the survey or a point's derivatives are redone.
_SURVEY_DRIFT = 0.15
_DERIVATIVE_DRIFT = 0.03
_PROBED_SHARES = np.linspace(0.0, 1.0, 5)
_CURRENT_DIRECTIONS = np.exp(2j * np.pi * np.arange(16) / 16)


class Cuts(NamedTuple):
    """Rows `slopes @ caps <= room`, each with its `limit` and true `excess` at the present caps."""

    slopes: Floats
    room: Floats
    excess: Floats
    limit: Ints

    @classmethod
    def tangents(cls, slopes: Floats, excess: Floats, caps_mw: Floats) -> "Cuts":
        """One row a limit."""
        return cls(slopes, slopes @ caps_mw - excess, excess, np.arange(len(excess)))


class CornerEnvelope:
    """The limits hold with every aggregator at its cap (6.57-6.59)."""

    def __init__(self, state: State) -> None:
        self._state, self._last = state, state.idle

    def linearise(self, caps_mw: Floats) -> Cuts:
        point = self._last = self._state.solve(caps_mw[None], self._last)
        slopes = self._state.slopes(point.phasors[0], self._state.derivatives(point)[0])
        return Cuts.tangents(slopes, point.excess[0], caps_mw)


class SafeEnvelope:
    """The limits hold for every dispatch between zero and the caps.

    It keeps a pool of dispatches, as shares of the caps, that holds each limit's worst one. The
    signs of the sensitivities midway suggest them, and the nonlinear power flow confirms them.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self._shares = np.zeros_like(state.idle.dispatch_mw)
        self._points = state.idle
        self._near = np.where(state.limits.is_current, _NEAR_CURRENT_PU, _NEAR_VOLTAGE_PU)
        self._surveyed_mw: Floats | None = None
        self._midway: Complexes
        self._local: dict[int, tuple[Floats, Complexes]] = {}
        self._pressed: set[tuple[int, int]] = set()

    def linearise(self, caps_mw: Floats) -> Cuts:
        """A row for each limit at its worst dispatch, and at any that pressed on it earlier."""
        pressed = np.flatnonzero(self.worst_excess(caps_mw) > -self._near)
        worst = self._points.excess.argmax(axis=0)
        self._pressed.update(zip(worst[pressed].tolist(), pressed.tolist(), strict=True))
        wanted = worst == np.arange(len(self._shares))[:, None]
        for pair in self._pressed:
            wanted[pair] = True
        point, limit = np.nonzero(wanted)
        slopes = np.vstack([self._slopes(each, limit[point == each]) for each in np.unique(point)])
        np.maximum(slopes, 0.0, out=slopes)
        excess, headroom = self._points.excess[point, limit], self._state.headroom[limit]
        room = slopes @ caps_mw - excess
        # The tangent of a concave limit can shut out even zero. Its chord cannot.
        bent = np.flatnonzero(room < headroom / 2)
        chord = slopes[bent] + 1e-9 * self._shares[point[bent]]
        rise = excess[bent] + headroom[bent]
        slopes[bent] = chord * (rise / np.maximum(chord @ caps_mw, 1e-30))[:, None]
        room[bent] = headroom[bent]
        return Cuts(slopes, room, excess, limit)

    def worst_excess(self, caps_mw: Floats) -> Floats:
        """Each limit's largest excess. It is confirmed near the bound, unless one is far beyond."""
        shares, start = self._shares, self._points
        if self._surveyed_mw is None or _drift(caps_mw, self._surveyed_mw) > _SURVEY_DRIFT:
            corners, midway = self._survey(caps_mw)
            shares = _distinct(np.vstack([shares, corners]))
            new = midway.take(np.zeros(len(shares) - len(self._shares), dtype=int))
            start = start.extended(new)
        self._points, self._shares = self._state.solve(shares * caps_mw, start), shares
        while (self._points.excess < self._near).all() and self._confirm(caps_mw):
            pass
        return self._points.excess.max(axis=0)

    def _survey(self, caps_mw: Floats) -> tuple[Floats, Points]:
        """The corner that a linear model finds worst, for each limit that may be near its bound."""
        state, limits, half_mw = self._state, self._state.limits, caps_mw / 2
        midway = state.solve(half_mw[None], state.idle)
        self._midway, self._surveyed_mw = state.derivatives(midway)[0], caps_mw
        slopes = state.slopes(midway.phasors[0], self._midway)
        reach = np.abs(slopes) @ half_mw
        currents = limits.phasor[limits.is_current]
        reach[limits.is_current] = half_mw @ np.abs(self._midway[:, currents])
        near = midway.excess[0] + (1 + _SURVEY_DOUBT) * reach > -self._near

        # A current can be largest in any direction, forward and reverse flow among them.
        currents = limits.phasor[near & limits.is_current]
        along = (self._midway[:, currents, None] * _CURRENT_DIRECTIONS).real
        largest = (midway.phasors[0, currents, None] * _CURRENT_DIRECTIONS).real
        largest += np.tensordot(half_mw, np.abs(along), 1)
        best = largest.argmax(axis=1)
        slopes[currents] = along[:, np.arange(len(currents)), best].T
        near[currents] = (
            largest.max(axis=1) + _SURVEY_DOUBT / 2 * reach[currents] > 1 - _NEAR_CURRENT_PU
        )
        return (slopes[near] > 0).astype(float), midway

    def _confirm(self, caps_mw: Floats) -> bool:
        """Look around the worst dispatch of each near limit, and say if a worse one was found."""
        worst, excess = self._points.excess.argmax(axis=0), self._points.excess.max(axis=0)
        near = excess > -self._near
        stale = [
            point
            for point in np.unique(worst[near])
            if point not in self._local
            or _drift(caps_mw, self._local[point][0]) > _DERIVATIVE_DRIFT
        ]
        if not stale:
            return False
        derivatives = self._state.derivatives(self._points.take(np.array(stale)))
        probes = []
        for point, local in zip(stale, derivatives, strict=True):
            self._local[point] = caps_mw, local
            probes.append(self._probes(point, np.flatnonzero(near & (worst == point)), caps_mw))
        origin = np.repeat(stale, [len(shares) for shares in probes])
        if not len(origin):
            return False
        shares = np.vstack(probes)
        probed = self._state.solve(shares * caps_mw, self._points, origin)
        worse = probed.excess.max(axis=0) > np.maximum(excess, -self._near) + _GAIN_PU
        found = np.unique(probed.excess.argmax(axis=0)[worse])
        known = len(self._shares)
        self._shares = _distinct(np.vstack([self._shares, shares[found]]))
        if len(self._shares) == known:
            return False
        lookup = {row.tobytes(): index for index, row in zip(found, shares[found], strict=True)}
        added = np.array([lookup[row.tobytes()] for row in self._shares[known:]])
        self._points = self._points.extended(probed.take(added))
        return True

    def _probes(self, point: int, limits: Ints, caps_mw: Floats) -> Floats:
        """Dispatches next to this one that may be worse for these limits.

        An aggregator is moved if its slope here points inward, or is small beside how much it
        differs from the slope midway. Those pointing inward are also switched over together.
        """
        shares = self._shares[point]
        slopes = self._slopes(point, limits)
        doubt = np.abs(slopes - self._slopes(point, limits, self._midway))
        inward = np.maximum(slopes * (1 - shares), -slopes * shares) * caps_mw
        against = np.where(shares == 1, slopes, np.where(shares == 0, -slopes, 0.0))
        gain = np.maximum((doubt - against) * caps_mw, inward)
        at_stake = gain.sum(axis=1) + self._points.excess[point, limits] > -self._near[limits] / 10
        moved = np.flatnonzero((gain[at_stake] > _GAIN_PU).any(axis=0))
        single = np.tile(shares, (len(moved), len(_PROBED_SHARES), 1))
        single[np.arange(len(moved)), :, moved] = _PROBED_SHARES
        together = np.where(inward > _GAIN_PU, slopes > 0, shares)[at_stake]
        return _distinct(np.vstack([shares, single.reshape(-1, len(shares)), together]))[1:]

    def _slopes(self, point: int, limits: Ints, derivatives: Complexes | None = None) -> Floats:
        if derivatives is None:
            derivatives = self._local[point][1] if point in self._local else self._midway
        return self._state.slopes(self._points.phasors[point], derivatives, limits)


def _drift(caps_mw: Floats, earlier_mw: Floats) -> float:
    """The largest move of a cap, as a share of the largest cap."""
    return np.abs(caps_mw - earlier_mw).max() / max(caps_mw.max(), 1e-3)


def _distinct(rows: Floats) -> Floats:
    """Each row once, in order of first appearance."""
    return np.array(list({row.tobytes(): row for row in rows}.values()))
