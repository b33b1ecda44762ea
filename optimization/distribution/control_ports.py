"""Moves taps and capacitors without factoring the network again.

A tap that has moved is an ideal transformer in front of the winding: it adds a series voltage, and
draws a current, each the same share of what is there. A bank that has switched draws a current.
These `causes` join the legs' currents in the power flow's iteration.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from optimization.arrays import Bools, Complexes, Floats, Ints
from optimization.distribution.controls import Currents
from optimization.distribution.feeder import Feeder
from optimization.distribution.set_points import SetPoints
from optimization.errors import InputError

_PHASES = 3
# A regulator whose voltage follows its tap by less than this regulates the side that feeds it.
_LEAST_AUTHORITY = 0.1


class Settings(NamedTuple):
    """Where the controls are, one row a scenario.

    `tap` is each regulator's ratio, and `closed` each bank's closed share. With `in_band`, from -1
    at the bottom of each band to 1 at its top, the taps move smoothly until they are there.
    Regulators that are `still`, in all scenarios alike, keep their taps even so.
    """

    tap: Floats
    closed: Floats
    in_band: Floats | None = None
    still: Bools | bool = False

    def take(self, rows: np.ndarray | slice) -> "Settings":
        """Some of the scenarios."""
        in_band = None if self.in_band is None else self.in_band[rows]
        return Settings(self.tap[rows], self.closed[rows], in_band, self.still)


def feedthrough(feeder: Feeder, currents: Sequence[Currents]) -> sparse.csr_array:
    """What the causes add directly to these currents: something only in a tapped transformer."""
    regulators, banks = feeder.controls.regulators, feeder.controls.banks
    taps = sum(len(each.tapped.nodes) for each in regulators)
    width = 2 * taps + sum(len(each.admittance) for each in banks)
    direct = sparse.lil_array((sum(len(each.nodes) for each in currents), width), dtype=complex)
    first_row = 0
    for current in currents:
        rows, first = slice(first_row, first_row + len(current.nodes)), 0
        for element, nodes, _ in (each.tapped for each in regulators):
            if element == current.element:
                amperes = (current.nodes[:, None] == nodes) * 1e3 / feeder.nodes.base_kv[nodes]
                direct[rows, first : first + len(nodes)] = current.rows[:, nodes].toarray()
                direct[rows, taps + first : taps + first + len(nodes)] = amperes
            first += len(nodes)
        first_row = rows.stop
    return direct.tocsr()


class ControlPorts:
    """The causes run: series voltages, the taps' currents, then the banks' currents.

    The `readings` run: what each cause is a share of, then each regulator's sensed voltages.
    """

    def __init__(self, feeder: Feeder, factors: SuperLU, incidence: sparse.csr_array) -> None:
        regulators, banks = feeder.controls.regulators, feeder.controls.banks
        size, count = len(feeder.nodes.bus), len(regulators)
        node = np.concatenate([np.zeros(0, dtype=int), *(e.tapped.nodes for e in regulators)])
        per_unit = sparse.diags_array(feeder.nodes.base_kv[node] / 1e3)
        voltage = sparse.eye_array(size, format="csr")[node]
        current = per_unit @ _stacked([each.tapped.rows for each in regulators], size)
        across = _stacked([each.across for each in banks], size)
        self.count = 2 * len(node) + across.shape[0]
        self.node_drop: Complexes = factors.solve(
            _stacked([current, voltage, across], size).T.toarray()
        )
        self.leg_drop: Complexes = np.ascontiguousarray((incidence @ self.node_drop).T)

        rows, direct = [voltage, current, across], [np.eye(len(node), self.count)]
        direct += [(per_unit @ feedthrough(feeder, [e.tapped for e in regulators])).toarray()]
        direct += [np.zeros((across.shape[0], self.count))]
        for each in regulators:
            phases = np.arange(_PHASES) % each.sensed.shape[0]
            rows += [(each.sensed + each.compensator * each.compensated.rows)[phases], each.guarded]
            direct += [each.compensator * feedthrough(feeder, [each.compensated]).toarray()[phases]]
            direct += [np.zeros((1, self.count))]
        matrix = _stacked(rows, size)
        self.unloaded: Complexes = matrix @ factors.solve(feeder.network.source_current)
        self.from_legs: Complexes = incidence @ factors.solve(matrix.T.toarray(), trans="T")
        self.from_causes: Complexes = (matrix @ self.node_drop - np.vstack(direct)).T.copy()

        self._regulators = regulators
        tapped = np.repeat(np.arange(count), [len(each.tapped.nodes) for each in regulators])
        switched = np.repeat(np.arange(len(banks)), [len(each.admittance) for each in banks])
        self._control: Ints = np.concatenate([tapped, tapped, count + switched])
        self.settled = Settings(
            np.array([[each.tap for each in regulators]]), np.array([[e.closed for e in banks]])
        )
        self._origin = np.hstack(self.settled[:2])[0]
        self._rate = np.concatenate(
            [*[-1 / self._origin[tapped]] * 2, *(each.admittance for each in banks)]
        )
        self._by_control = self._rate[:, None] * np.eye(len(self._origin))[self._control]
        self.half_band = np.array([each.half_band for each in regulators])
        self._tap_step = np.array([each.tap_step for each in regulators])
        self._order = np.array([-1.0 if each.follows_lowest else 1.0 for each in regulators])
        self._first_sensed = self.count + (_PHASES + 1) * np.arange(count)
        self._plain = all(e.sensed.shape[0] == 1 and not abs(e.guarded).sum() for e in regulators)
        self._taps: SetPoints | None = None

    @property
    def taps(self) -> SetPoints:
        """Moves the taps until each sensed voltage is on its target."""
        if self._taps is None:
            sensed = self.unloaded[self._first_sensed]
            causes = (self._by_control.T * self.unloaded[: self.count])[: len(sensed)]
            change = -causes @ self.from_causes[:, self._first_sensed]
            response = (change * sensed.conj() / np.abs(sensed)).real.T
            for each, rise in zip(self._regulators, np.diag(response), strict=True):
                if not rise * each.tap_per_pu > _LEAST_AUTHORITY:
                    raise InputError(
                        f"regcontrol.{each.name}: its tap does not move the voltage that it "
                        "senses, so it would run to the end of its range; lock it with "
                        "maxtapchange=0, or hold the controls"
                    )
            ranges = np.array([each.tap_range for each in self._regulators]).reshape(-1, 2)
            self._taps = SetPoints(response, *ranges.T)
        return self._taps

    def gains(self, tap: Floats, closed: Floats) -> Complexes:
        """Each cause over its reading."""
        moved = np.concatenate([tap, closed], axis=1) - self._origin
        return moved.take(self._control, axis=1) * self._rate

    def slopes(self, weights: Complexes, readings: Complexes) -> Floats:
        """The rise of `weights @ causes` with each tap, then with each bank's closed share."""
        return ((weights * readings[:, : self.count]) @ self._by_control).real

    def sensed(self, readings: Complexes) -> tuple[Floats, Floats]:
        """Each regulator's voltage over its set-point, and its own over its upper limit."""
        phases = np.abs(readings[:, self.count :]).reshape(len(readings), -1, _PHASES + 1)
        ordered = phases[..., :_PHASES] * self._order[:, None]
        return ordered.max(axis=2) * self._order, phases[..., _PHASES]

    def errors(self, readings: Complexes, in_band: Floats) -> tuple[Floats, Ints]:
        """How far each regulator's voltage is above its target, and the reading that says so.

        One that its upper limit holds down may rest up to a step below that limit.
        """
        target = 1 + in_band * self.half_band
        if self._plain:
            return np.abs(readings[:, self._first_sensed]) - target, self._first_sensed[None]
        phases = np.abs(readings[:, self.count :]).reshape(len(readings), -1, _PHASES + 1)
        phase = (phases[..., :_PHASES] * self._order[:, None]).argmax(axis=2)
        error = np.take_along_axis(phases, phase[..., None], axis=2)[..., 0] - target
        over = phases[..., _PHASES] - 1 + self._tap_step * (1 - in_band) / 2
        return np.maximum(error, over), self._first_sensed + np.where(over > error, _PHASES, phase)


def _stacked(blocks: Sequence[sparse.csr_array], width: int) -> sparse.csr_array:
    return sparse.vstack([sparse.csr_array((0, width)), *blocks], format="csr", dtype=complex)
