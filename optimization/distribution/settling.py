"""Lets the regulators and capacitor controls act, a whole step at a time, until they rest.

They act as in OpenDSS's static mode: those with the shortest delay go first, and a regulator goes
most of the way to its set-point at once.
"""

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.distribution.circuit import Circuit, Iterate, Loading, Readout
from optimization.distribution.control_ports import Settings
from optimization.distribution.gauges import Gauges
from optimization.distribution.limits import switching_limits

_ROUNDS = 100
_SHARE_OF_THE_WAY = 0.7
_ROUGH_PU = 1e-5


class Settler:
    """Settles blocks of scenarios, each from the positions that the feeder was read with."""

    def __init__(self, circuit: Circuit) -> None:
        feeder = circuit.feeder
        self._circuit, self._gauges = circuit, Gauges(feeder)
        groups = switching_limits(feeder, self._gauges)
        self._triggers = [(each, np.atleast_1d(each.gauge())) for each in groups]
        self._phasors = Readout(circuit, self._gauges.matrix, self._gauges.direct)
        regulators, banks = feeder.controls.regulators, feeder.controls.banks
        self._step, self._most, self._per_pu, self._tap_delay = (
            np.array([getattr(each, name) for each in regulators])
            for name in ("tap_step", "most_steps", "tap_per_pu", "delay_s")
        )
        self._bank_step = np.array([1 / each.steps for each in banks])
        self._bank_delays = np.array([each.delays_s for each in banks]).reshape(-1, 2).T

    def __call__(
        self, loading: Loading, tolerance_pu: float, tap_shift: Floats | None = None
    ) -> tuple[Iterate, Settings, Bools]:
        """The solutions, where the controls stand, and whether they came to rest there.

        With `tap_shift`, each regulator starts so many steps from where it was read.
        """
        circuit, count = self._circuit, len(loading.port_mw)
        settings = circuit.controls.settled.take(np.zeros(count, dtype=int))
        if tap_shift is not None:
            taps_range = circuit.controls.taps.low, circuit.controls.taps.high
            start = np.clip(settings.tap + tap_shift * self._step, *taps_range)
            settings = settings._replace(tap=start)
        solved = circuit.solve(loading, _ROUGH_PU, None, settings)
        taps, moving = settings.tap.shape[1], np.zeros(count, dtype=bool)
        for number in range(_ROUNDS):
            if number:
                # Only those that moved, or one that hunts would have all solved in every round.
                own = loading.take(moving), _ROUGH_PU, solved.take(moving), settings.take(moving)
                solved = solved.with_rows(moving, circuit.solve(*own))
            moves = self._first_moves(solved, settings)
            moving = np.count_nonzero(moves, axis=1) > 0
            if not moving.any():
                break
            settings = Settings(settings.tap + moves[:, :taps], settings.closed + moves[:, taps:])
        return circuit.solve(loading, tolerance_pu, solved, settings), settings, ~moving

    def _first_moves(self, solved: Iterate, settings: Settings) -> Floats:
        """Those of the taps and then the banks, for the controls with the shortest delay."""
        with np.errstate(invalid="ignore"):
            moves = np.hstack([self._tap_moves(solved), self._bank_moves(solved, settings)])
        moves[~solved.converged] = 0.0
        banks = np.where(moves[:, settings.tap.shape[1] :] > 0, *self._bank_delays)
        delays = np.hstack([np.broadcast_to(self._tap_delay, settings.tap.shape), banks])
        delays[moves == 0] = np.inf
        moves[delays > delays.min(axis=1, keepdims=True, initial=np.inf)] = 0.0
        return moves

    def _tap_moves(self, solved: Iterate) -> Floats:
        ports = self._circuit.controls
        if not solved.tap.size:
            return solved.tap
        sensed, guarded = ports.sensed(self._circuit.readings(solved))
        boost = np.where(np.abs(sensed - 1) > ports.half_band, 1 - sensed, 0.0)
        wanted = np.round(np.where(guarded > 1, 1 - guarded, boost) * self._per_pu / self._step)
        steps = np.sign(wanted) * np.clip(_SHARE_OF_THE_WAY * np.abs(wanted) // 1, 1, self._most)
        moves = (
            np.clip(solved.tap + steps * self._step, ports.taps.low, ports.taps.high) - solved.tap
        )
        return np.where(np.abs(moves) > 1e-9, moves, 0.0)

    def _bank_moves(self, solved: Iterate, settings: Settings) -> Floats:
        values = self._gauges.values(self._phasors(solved.leg_current, solved.causes))
        closed, moves = settings.closed, np.zeros_like(settings.closed)
        for trigger, gauge in self._triggers:
            bank = int(np.asarray(trigger.item))
            fires = (np.asarray(trigger.sign) * values[:, gauge] > trigger.bound).any(axis=1)
            step = self._bank_step[bank] * (-1 if trigger.opens else 1)
            move = np.clip(closed[:, bank] + step, 0.0, 1.0) - closed[:, bank]
            moves[:, bank] = np.where(fires & (np.abs(move) > 1e-9), move, moves[:, bank])
        return moves
