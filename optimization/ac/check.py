"""The AC check: whether the network can really follow a dispatch, after an outage or before."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from optimization.ac.audit import audit_point
from optimization.ac.case import AcCase, OperatingPoint
from optimization.ac.nonlinear import NonlinearModel, middle
from optimization.ac.relaxation import Relaxation
from optimization.arrays import Floats

TOLERANCE_MW = 0.01
"""The violation that counts as none, in the check and in the semidefinite subproblems alike."""

_RANDOM_STARTS = 4


@dataclass(frozen=True, kw_only=True, eq=False)
class Verdict:
    """`feasible` has an audited point, and `infeasible` a proof. `unproven` has neither.

    The least violation lies between `bound_mw`, the relaxation's, and `violation_mw`, that of
    Ipopt's best `point`. `slope` is how the latter changes, nearby, with each unit's dispatch.
    `findings` is what the audit says of that point.
    """

    outcome: Literal["feasible", "infeasible", "unproven"]
    violation_mw: float
    bound_mw: float
    slope: Floats
    point: OperatingPoint
    findings: list[str]


class AcCheck:
    """For one network and any of its outages. Each unit may move from its output by its reach."""

    def __init__(self, case: AcCase) -> None:
        self._exact = NonlinearModel(case, elastic=True)
        self.relaxation = Relaxation(case)

    def __call__(self, case: AcCase, power_mw: Floats, reach_mw: Floats) -> Verdict:
        """Ipopt is local, so it starts anew until it has a point, or there is proof of none."""
        tries = self._tries(case, power_mw, reach_mw)
        if (best := next(tries)).outcome == "feasible":
            return best
        bound_mw = max(self.relaxation.violation(case, power_mw, reach_mw).mw, 0.0)
        proven = bound_mw > TOLERANCE_MW
        # A proof is not trusted alone: every start still gets its chance to refute it.
        for each in tries:
            if each.outcome == "feasible":
                return each
            best = min(best, each, key=lambda verdict: verdict.violation_mw)
        return replace(best, outcome="infeasible" if proven else "unproven", bound_mw=bound_mw)

    def is_plainly_feasible(self, case: AcCase, power_mw: Floats, reach_mw: Floats) -> bool:
        """Whether the first start already leads to an operating point."""
        return next(self._tries(case, power_mw, reach_mw)).outcome == "feasible"

    def _tries(self, case: AcCase, power_mw: Floats, reach_mw: Floats) -> Iterator[Verdict]:
        within_mw = power_mw - reach_mw, power_mw + reach_mw
        for start in _starts(case, power_mw):
            found = self._exact.solve(case, start, within_mw)
            point, multipliers = found.point, found.multipliers
            findings = audit_point(case, point, within_mw=within_mw, tolerance_mva=TOLERANCE_MW)
            violation_mw = max(found.objective, 0.0) if found.converged else np.inf
            yield Verdict(
                outcome="feasible" if violation_mw <= TOLERANCE_MW and not findings else "unproven",
                violation_mw=violation_mw,
                bound_mw=0.0,
                slope=-(multipliers["ramp_up"] + multipliers["ramp_down"]) / case.base_mva,
                point=point,
                findings=findings,
            )


def _starts(case: AcCase, power_mw: Floats) -> Iterator[OperatingPoint]:
    """Flat, the case's own voltages, and then the same few scattered ones every time."""
    flat = replace(middle(case), power_mw=power_mw)
    yield flat
    yield replace(case.set_points, power_mw=power_mw)
    generator = np.random.default_rng(0)
    for _ in range(_RANDOM_STARTS):
        magnitude = generator.uniform(case.min_voltage_pu, case.max_voltage_pu)
        angle = generator.normal(0, 0.1, len(magnitude))
        yield replace(flat, voltage_pu=magnitude * np.exp(1j * angle))
