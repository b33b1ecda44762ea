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
    Ipopt's best `point`. `findings` is what the audit says of that point.
    """

    outcome: Literal["feasible", "infeasible", "unproven"]
    violation_mw: float
    bound_mw: float
    point: OperatingPoint
    findings: list[str]


class AcCheck:
    """For one network and any of its outages."""

    def __init__(self, case: AcCase, relaxation: Relaxation | None = None) -> None:
        self._exact = NonlinearModel(case, elastic=True)
        self._relaxed = relaxation or Relaxation(case)

    def __call__(self, case: AcCase, power_mw: Floats, reach_mw: Floats | float) -> Verdict:
        """Ipopt is local, so it starts anew until it has a point, or there is proof of none."""
        within_mw = power_mw - reach_mw, power_mw + reach_mw
        bound_mw, tries = None, []
        for start in _starts(case, power_mw):
            found = self._exact.solve(case, start, within_mw)
            findings = audit_point(
                case, found.point, within_mw=within_mw, tolerance_mva=TOLERANCE_MW
            )
            violation_mw = max(found.objective, 0) if found.converged else np.inf
            if violation_mw <= TOLERANCE_MW and not findings:
                return Verdict(
                    outcome="feasible",
                    violation_mw=violation_mw,
                    bound_mw=0.0,
                    point=found.point,
                    findings=[],
                )
            tries.append((violation_mw, found.point, findings))
            if bound_mw is None:
                bound_mw = max(self._relaxed.violation(case, power_mw, reach_mw).mw, 0)
            if bound_mw > TOLERANCE_MW and (found.converged or bound_mw == np.inf):
                break
        assert bound_mw is not None
        violation_mw, point, findings = min(tries, key=lambda each: each[0])
        return Verdict(
            outcome="infeasible" if bound_mw > TOLERANCE_MW else "unproven",
            violation_mw=violation_mw,
            bound_mw=bound_mw,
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
