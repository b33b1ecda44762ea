"""The jobs of AC security: the semidefinite subproblem of an outage, and its AC check."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from optimization.ac.case import AcCase
from optimization.ac.check import TOLERANCE_MW, AcCheck, Verdict
from optimization.arrays import Floats
from optimization.security.benders import Cut
from optimization.security.outages import INTACT

Wants = Literal["verdict", "cut", "any cut"]

_NOISE = 1e-7


@dataclass(frozen=True, eq=False)
class Job:
    """A dispatch, and the line that is out or `INTACT`.

    A `cut` is the relaxation's, and holds for every AC point. Where there is none but the check
    fails, `any cut` is the tangent of Ipopt's violation, which holds only nearby.
    """

    line: int
    power_mw: Floats
    wants: Wants


class Subproblems:
    """Each unit may move by its reach after an outage, and not at all in the base case.

    The models are made on first use, in whichever process. No answer depends on an earlier one.
    """

    def __init__(self, case: AcCase, reach_mw: Floats) -> None:
        self._case, self._reach_mw = case, reach_mw

    def __reduce__(self) -> tuple[type, tuple[AcCase, Floats]]:
        return Subproblems, (self._case, self._reach_mw)

    @cached_property
    def _check(self) -> AcCheck:
        return AcCheck(self._case)

    def __call__(self, job: Job) -> Verdict | Cut | None:
        intact = job.line == INTACT
        state = self._case if intact else self._case.after_outage(job.line)
        asked = state, job.power_mw, self._reach_mw * (not intact)
        if job.wants == "verdict":
            return self._check(*asked)
        # An AC point is a point of the relaxation too, and is found several times faster.
        if not intact and self._check.is_plainly_feasible(*asked):
            return None
        violation = self._check.relaxation.violation(*asked)
        if violation.mw > TOLERANCE_MW:
            return self._cut(violation.mw, violation.slope, job.power_mw)
        if job.wants == "cut" or (verdict := self._check(*asked)).outcome == "feasible":
            return None
        return self._cut(max(verdict.violation_mw, TOLERANCE_MW), verdict.slope, job.power_mw)

    def _cut(self, violation_mw: float, slope: Floats, power_mw: Floats) -> Cut:
        """Without the slopes that are mere noise, and eased by all that they could be worth."""
        fleet, none = self._case.fleet, np.zeros(len(self._case.buses))
        if violation_mw == np.inf:
            return Cut(by_unit=0 * power_mw, by_bus=none, limit_mw=-1.0)
        kept = np.where(abs(slope) > _NOISE, slope, 0)
        eased_mw = abs(slope - kept) @ (fleet.max_mw - fleet.min_mw)
        limit_mw = kept @ power_mw - violation_mw + eased_mw
        return Cut(by_unit=kept, by_bus=none, limit_mw=float(limit_mw))
