"""The subproblem of a corrective dispatch: can the units ramp through every checkpoint?"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from optimization.arrays import Bools, Floats, Ints
from optimization.grid.case import Case
from optimization.grid.security import Checkpoint, steps_mw
from optimization.security.benders import Cut
from optimization.security.outages import AfterOutage, redistributed
from optimization.security.relief import SECURE_MW, Relief, States

Task = tuple[Ints, Floats, Floats]
"""The lines whose outages are to be checked, and the dispatch: by unit, and injected by bus."""

_EFFORT = 1e-4


class Recourse:
    """Called with a task, it gives for each outage its moves by checkpoint and unit, or a cut.

    It reads no file, and no answer depends on an earlier call, so it may run in any process.
    """

    def __init__(self, case: Case, on: Bools, checkpoints: Sequence[Checkpoint]) -> None:
        system = self._system = case.system
        self._grid = AfterOutage(system, system.unit_bus)
        self._lowest_mw, self._highest_mw = system.fleet.min_mw * on, case.cap_mw[0] * on
        self._limit_mw = np.array([each.limit_mw for each in checkpoints])
        moves = self._highest_mw > self._lowest_mw
        self._rise_mw, self._fall_mw = (side * moves for side in steps_mw(system, checkpoints))
        # A column is a unit's rise or fall before one checkpoint, and lasts through the later ones.
        steps = np.concatenate([self._rise_mw.ravel(), self._fall_mw.ravel()])
        lasting = sparse.kron(np.tri(len(checkpoints)), sparse.eye_array(len(on)))
        self._moves = sparse.hstack([lasting, -lasting], format="csr")[:, steps > 0]
        self._moves.eliminate_zeros()
        self._steps_mw = steps[steps > 0]

    def __call__(self, task: Task) -> list[Floats | Cut]:
        lines, power_mw, injection_mw = task
        flow_mw, lodf = self._system.flow_mw(injection_mw), self._grid.lodf(lines)
        after = redistributed(np.broadcast_to(flow_mw, lodf.shape), lines, lodf)
        calm = (np.abs(after) <= self._limit_mw.min(axis=0) + SECURE_MW).all(axis=1)
        still = np.zeros(self._rise_mw.shape)
        return [
            still if is_calm else self._relieve(line, shares, flow_mw, power_mw, injection_mw)
            for line, shares, is_calm in zip(lines.tolist(), lodf, calm, strict=True)
        ]

    def _relieve(
        self, line: int, lodf: Floats, flow_mw: Floats, power_mw: Floats, injection_mw: Floats
    ) -> Floats | Cut:
        shape, stages = self._limit_mw.shape, len(self._limit_mw)
        states = States(
            line=np.full(stages, line),
            lodf=np.broadcast_to(lodf, shape),
            flow_mw=np.broadcast_to(flow_mw, shape),
            limit_mw=self._limit_mw,
            need_mw=np.zeros(stages),
            group=np.zeros(stages, dtype=np.int64),
        )
        steps = self._steps_mw
        relief = Relief(self._grid, states, self._moves, steps)
        down = np.tile((self._lowest_mw - power_mw).clip(max=0), (stages, 1))
        up = np.tile((self._highest_mw - power_mw).clip(min=0), (stages, 1))
        in_reach = (self._rise_mw.cumsum(axis=0) > up) | (self._fall_mw.cumsum(axis=0) > -down)
        relief.limit_moves(down, up, in_reach)
        (overload,) = relief.least_overload(np.full(len(steps), _EFFORT), np.zeros(len(steps), int))
        if overload <= SECURE_MW:
            return relief.move_mw
        _, by_line, by_move = relief.prices()
        by_unit, by_bus = -by_move.sum(axis=0), relief.by_bus(by_line).sum(axis=0)
        limit_mw = by_unit @ power_mw + by_bus @ injection_mw - overload
        return Cut(by_unit=by_unit, by_bus=by_bus, limit_mw=float(limit_mw))
