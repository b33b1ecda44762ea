"""What a set of caps must hold for, as linear limits on the caps around their present values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optimization.arrays import Bools, Floats, Ints
from optimization.distribution.limits import UNBOUNDED
from optimization.distribution.offers import Offers
from optimization.distribution.probes import NEGLIGIBLE, Probes
from optimization.distribution.regime import Regime, Swings
from optimization.distribution.rows import blocks, steepest, times
from optimization.distribution.survey import DOUBT, modulus

# How far the caps may move, as a share, before the probes' slopes are taken again.
_DRIFT = 0.02
_ROUNDS = 8
# A power's current changes by up to this share as others move its voltage, which no slope shows.
_VOLTAGE_SWING = 0.1
# A face at this angle to a probe, in radians, learns nothing from it.
_UNLIKE = 0.3
# Up to this many faces are probed at once. Of more, those that matter most to some cap go first.
_AT_ONCE = 24


class Cuts(NamedTuple):
    """Rows `slopes @ caps <= room`, each with its `excess` at the present caps.

    `limit` is its number among those of the envelope `owner`.
    """

    slopes: Floats
    room: Floats
    excess: Floats
    limit: Ints
    owner: Ints

    @classmethod
    def joined(cls, parts: Sequence[Sequence["Cuts"]]) -> "Cuts":
        """From those of each envelope in turn."""
        owned = [
            part._replace(owner=part.owner + number)
            for number, own in enumerate(parts)
            for part in own
            if len(part.room) or part is parts[0][0]
        ]
        if len(owned) == 1:
            return owned[0]
        return cls._make(map(np.concatenate, zip(*owned, strict=True)))


class _Estimate(NamedTuple):
    """Of some faces: the worst excess, and how much worse it may be.

    Each is `scale` times as steep as the probe that it is `like`. Its worst point is near the
    point `row`, or is that very point where `at_seen`.
    """

    faces: Ints
    excess: Floats
    doubt: Floats
    like: Ints
    scale: Floats
    row: Ints
    at_seen: Bools


class Envelope:
    """The limits hold for every dispatch within the caps or, on one `side`, at the caps alone.

    A side is 1 for export and -1 for import: the dissertation's (6.57-6.59). Faces that bind, or
    may, are probed by the nonlinear power flow. The rest are estimated from the probe most like
    them.
    """

    def __init__(self, regime: Regime, offers: Offers, side: int = 0) -> None:
        self.regime, self._offers, self._side = regime, offers, side
        state, self._survey = regime.state, regime.survey
        extremes = np.zeros((2, 2, len(state.origin)))
        extremes[1, :, : state.groups], extremes[:, 1, state.groups :] = 1.0, 1.0
        self._probes = Probes(regime, extremes.reshape(4, -1))
        self._bound = regime.bound[self._survey.limit]
        self._renewed_mw: Floats | None = None
        low, high = self._box(offers.most_mw)
        top = self._survey.value + (1 + DOUBT) * self._survey.reach(low, high)
        self._in_reach = np.flatnonzero(top - self._bound > -self._probes.near)
        self.worst: Floats = regime.idle
        self._unprobed: tuple[Ints, Floats, Floats] | None = None

    def at_zero(self) -> Cuts:
        """The rows with no aggregator, by the survey alone."""
        survey, faces, regime = self._survey, self._in_reach, self.regime
        value = survey.highest(regime.low, regime.high)[faces]
        excess = np.minimum(value, regime.idle[survey.limit[faces]]) - self._bound[faces]
        return Cuts(
            self._rows(self._probes.slopes[:0], faces),
            -excess,
            excess,
            survey.limit[faces],
            0 * faces,
        )

    def swings(self, caps_mw: Floats) -> Cuts:
        """The rows of the regime's `Swings`, but for a control that has since been released."""
        nothing = np.zeros((0, len(self.regime.low)), dtype="f")
        swings = self.regime.swings or Swings(np.zeros(0, dtype=int), nothing, nothing, np.zeros(0))
        applies = self.regime.bound[swings.limit] < UNBOUNDED
        limit, room = swings.limit[applies], swings.room[applies]
        rows = self._by_cap(swings.after[applies]) + self._by_cap(swings.before[applies])
        return Cuts(rows, room, times(rows, caps_mw) - room, limit, 0 * limit)

    def linearise(self, caps_mw: Floats, thorough: bool) -> Cuts:
        """A row for each probe and each other face. Only `thorough` ones prove the caps safe."""
        probes, survey, (low, high) = self._probes, self._survey, self._box(caps_mw)
        linear, reach = survey.highest(low, high) - self._bound, survey.reach(low, high)
        is_far = (linear + DOUBT * reach < -probes.near).all()
        if is_far and self.regime.is_step and not len(probes.face):
            return self._cuts(caps_mw, linear)  # the other regime finds where no solution is
        renew = self._renewed_mw is None or drift(caps_mw, self._renewed_mw) > _DRIFT
        probes.move(low, high, renew)
        if renew:
            self._renewed_mw = caps_mw
        foreseen = self._foreseen(caps_mw)
        for turn in range(_ROUNDS):
            estimate = self._estimate(linear, reach)
            foreseen[probes.face] = -np.inf
            wanted = self._wanted(estimate, foreseen, thorough, caps_mw, all_at_once=turn > 2)
            if len(wanted) and turn < (_ROUNDS - 1 if thorough else 1):
                self._probe(estimate, wanted)
            elif not (thorough and probes.look_aside()):
                break
        linear[estimate.faces] = estimate.excess
        self.worst = probes.points.values.max(axis=0)
        return self._cuts(caps_mw, linear)

    def worst_excess(self, caps_mw: Floats) -> Floats:
        """The most that each limit passes its bound. The search ends early at one far beyond."""
        probes = self._probes
        if not self.regime.is_step:
            probes.move(*self._box(caps_mw), renew=False)
        excess = probes.points.values.max(axis=0) - self.regime.bound
        self.linearise(caps_mw, thorough=bool((excess[self._survey.limit] < probes.near).all()))
        excess, swings = self.worst - self.regime.bound, self.swings(caps_mw)
        np.maximum.at(excess, swings.limit, swings.excess)
        return excess

    def _box(self, caps_mw: Floats) -> tuple[Floats, Floats]:
        low, high = self.regime.low.copy(), self.regime.high.copy()
        imports, exports = self._offers.by_group(caps_mw)
        ends = {0: (-imports, exports), 1: (exports, exports), -1: (-imports, -imports)}
        low[: len(exports)], high[: len(exports)] = ends[self._side]
        return low, high

    def _by_cap(self, slopes: Floats) -> Floats:
        """From slopes in a point's coordinates."""
        sign = self._offers.sign
        rows = slopes.take(self._offers.group, axis=1)
        rows *= (sign * (sign == self._side) if self._side else sign).astype(rows.dtype)
        return rows if self._side else np.maximum(rows, 0, out=rows)

    def _rows(self, probed: Floats, faces: Ints) -> Floats:
        """By cap: the probes' slopes, and then the survey's for these faces."""
        rows = np.empty((len(probed) + len(faces), len(self._offers.group)), dtype="f")
        rows[: len(probed)], surveyed = self._by_cap(probed), rows[len(probed) :]
        for block in blocks(*surveyed.shape):
            surveyed[block] = self._by_cap(self._survey.slopes[faces[block]])
        return rows

    def _estimate(self, linear: Floats, reach: Floats) -> _Estimate:
        """For the faces that may be near their bounds, or were seen there."""
        probes, survey = self._probes, self._survey
        seen = probes.points.values.max(axis=0)[survey.limit] - self._bound
        faces = np.flatnonzero(np.maximum(linear + DOUBT * reach, seen) > -probes.near)
        seen_row = probes.points.values[:, survey.limit[faces]].argmax(axis=0)
        seen = probes.excess_at(faces, seen_row)
        like, scale, unlike = self._most_alike(faces)
        row = probes.row[like] if len(probes.face) else seen_row
        gain, at_most = np.empty(len(faces)), np.empty(len(faces))
        shares, width = probes.shares.astype("f"), probes.width.astype("f")
        for block in blocks(len(faces), len(width)):
            slopes, unsure = self._slopes_like(faces[block], like[block], scale[block])
            unsure += unlike[block, None] * np.abs(slopes - survey.slopes[faces[block]])
            down = shares[row[block]]
            up = 1 - down
            gain[block] = np.maximum(slopes * up, -slopes * down) @ width
            at_most[block] = np.maximum((unsure + slopes) * up, (unsure - slopes) * down) @ width
        excess = probes.excess_at(faces, row) + gain
        own = np.full(len(survey.limit), -np.inf)
        np.maximum.at(own, probes.face, probes.excess)
        is_own = own[faces] > -np.inf
        at_seen = is_own | (seen > excess)
        doubt = np.maximum(excess + at_most - gain - seen, 0.0)
        excess = np.where(is_own, seen, np.maximum(excess, seen))
        doubt = np.minimum(doubt, at_most - gain)
        is_current = self.regime.state.limits.is_current[survey.limit[faces]] & ~is_own
        doubt += is_current * unlike * _VOLTAGE_SWING * np.minimum(reach[faces], 1.0)
        # A face that has a probe needs another only where a worse point has turned up.
        near = probes.near[faces]
        doubt[is_own] = np.where(seen < own[faces] + NEGLIGIBLE * near, -np.inf, near)[is_own]
        return _Estimate(
            faces, excess, doubt, like, scale, np.where(at_seen, seen_row, row), at_seen
        )

    def _most_alike(self, faces: Ints) -> tuple[Ints, Floats, Floats]:
        """For each face, the probe whose slopes lie nearest its own, and their ratio.

        The third array says how unlike they are, from 0 for parallel slopes to 1.
        """
        probes, slopes = self._probes, self._survey.slopes
        like, scale = np.zeros(len(faces), dtype=np.int64), np.zeros(len(faces), dtype="f")
        if not len(probes.face):
            return like, scale, scale + 1
        reach = (probes.width + np.abs(probes.low - self.regime.state.origin)).astype("f")
        theirs = slopes[probes.face] * reach
        norm = np.sqrt(np.einsum("ij,ij->i", theirs, theirs)) + 1e-20
        theirs /= norm[:, None]
        squares = np.empty_like(scale)
        for block in blocks(len(faces), len(reach)):
            own = slopes[faces[block]] * reach
            along, squares[block] = own @ theirs.T, np.einsum("ij,ij->i", own, own)
            like[block], scale[block] = along.argmax(axis=1), along.max(axis=1)
        angle = np.arccos(np.clip(scale / np.sqrt(squares + 1e-30), 0.0, 1.0))
        return like, np.clip(scale / norm[like], 0.0, 1.5), np.minimum(angle / _UNLIKE, 1.0)

    def _slopes_like(self, faces: Ints, like: Ints, scale: Floats) -> tuple[Floats, Floats]:
        """These faces' slopes, corrected as those of their probes were, and how unsure they are."""
        probes, survey = self._probes, self._survey
        along, across = survey.slopes[faces], survey.across[faces]
        if not len(probes.face):
            return along, DOUBT * modulus(along, across)
        ratio, theirs = scale[:, None], probes.face[like]
        along -= ratio * survey.slopes[theirs]
        across -= ratio * survey.across[theirs]
        return along + ratio * probes.slopes[like], DOUBT * modulus(along, across)

    def _slopes_of(self, estimate: _Estimate, some: Ints) -> Floats:
        return self._slopes_like(estimate.faces[some], estimate.like[some], estimate.scale[some])[0]

    def _probe(self, estimate: _Estimate, some: Ints) -> None:
        """Start each at the worst point seen for it, or at the corner that its slopes point to."""
        rows, corners = estimate.row[some], self._slopes_of(estimate, some) > 0
        shares = np.where(estimate.at_seen[some, None], self._probes.shares[rows], corners)
        self._probes.add(estimate.faces[some], shares, rows)

    def _foreseen(self, caps_mw: Floats) -> Floats:
        """The excess that each face with no probe has at these caps by its last row.

        A row that held the caps back needs a probe, however much room its limit turns out to have:
        with the survey's slopes, it would let them creep on by that room each time.
        """
        excess = np.full(len(self._bound), -np.inf)
        if self._unprobed:
            faces, slopes, room = self._unprobed
            excess[faces] = times(slopes, caps_mw) - room
        return excess

    def _wanted(
        self,
        estimate: _Estimate,
        foreseen: Floats,
        thorough: bool,
        caps_mw: Floats,
        all_at_once: bool,
    ) -> Ints:
        """Which of the estimated faces to probe next."""
        near = self._probes.near[estimate.faces]
        doubt = estimate.doubt if thorough else np.minimum(estimate.doubt, 0.0)
        beyond = np.maximum(estimate.excess + doubt, foreseen[estimate.faces]) + near / 50
        wanted = np.flatnonzero(beyond > 0)
        if len(wanted) <= _AT_ONCE or all_at_once:
            return wanted
        rows, squares = np.empty((len(wanted), len(caps_mw)), dtype="f"), np.empty(len(wanted))
        for block in blocks(*rows.shape):
            rows[block] = self._by_cap(self._slopes_of(estimate, wanted[block]))
            squares[block] = times(rows[block] ** 2, caps_mw**2)
        room = np.maximum(times(rows, caps_mw) - estimate.excess[wanted], NEGLIGIBLE * near[wanted])
        first_met, _ = steepest(rows, 1 / room)
        deepest, _ = steepest(rows, beyond[wanted] / (squares + 1e-20))
        return wanted[np.union1d(first_met, deepest)]

    def _cuts(self, caps_mw: Floats, estimated: Floats) -> Cuts:
        probes, regime = self._probes, self.regime
        has_probe = np.zeros(len(estimated), dtype=bool)
        has_probe[probes.face] = True
        faces = self._in_reach[~has_probe[self._in_reach]]
        slopes = self._rows(probes.slopes, faces)
        margin = np.minimum(probes.jump, (regime.bound - regime.idle)[probes.limit] / 2)
        excess = np.concatenate([probes.excess + margin, estimated[faces]])
        limit = np.concatenate([probes.limit, self._survey.limit[faces]])
        room = times(slopes, caps_mw) - excess
        if not self._side:
            # The tangent of a concave limit can shut out even zero. Its chord cannot.
            headroom = (regime.bound - regime.idle)[limit]
            bent = np.flatnonzero(room < headroom / 2)
            chord, rise = slopes[bent].astype(float) + 1e-9, excess[bent] + headroom[bent]
            own = bent < len(probes.face)
            dispatched = self._by_cap(probes.points.at[probes.row[bent[own]]]) > 0
            chord[own] = slopes[bent[own]].astype(float) + 1e-12 + 1e-7 * dispatched
            slopes[bent] = chord * (rise / np.maximum(chord @ caps_mw, 1e-30))[:, None]
            room[bent] = headroom[bent]
        self._unprobed = faces, slopes[len(probes.face) :], room[len(probes.face) :]
        return Cuts(slopes, room, excess, limit, 0 * limit)


def drift(caps_mw: Floats, earlier_mw: Floats) -> float:
    """How far the caps have moved in all, as a share of their total."""
    return float(np.abs(caps_mw - earlier_mw).sum() / max(caps_mw.sum(), 1e-4))
