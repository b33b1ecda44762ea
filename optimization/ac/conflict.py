"""Naming the limits that keep an AC network from balancing."""

from collections.abc import Sequence

import numpy as np

from optimization.ac.audit import audit_point
from optimization.ac.blocks import Blocks
from optimization.ac.case import AcCase
from optimization.ac.nonlinear import LocalOptimum
from optimization.arrays import Floats

_SHOWN = 8
# MW of violation that easing a limit by 1 MW, or by 0.01 pu, would remove.
_MATTERS = 1e-3


def conflict(case: AcCase, nearest: LocalOptimum) -> list[str]:
    """What the point of least violation breaks, and the limits that hold it there."""
    broken = audit_point(case, nearest.point)
    if not nearest.converged:  # Then it is a line's limit that fails, and mismatches are arbitrary.
        broken = [each for each in broken if each.startswith("line")] or broken
    lines = broken[:_SHOWN] + [f"and {len(broken) - _SHOWN:,} more"] * (len(broken) > _SHOWN)
    if not nearest.converged:
        return lines
    worth = {name: each / case.base_mva for name, each in nearest.multipliers.items()}
    units, output = case.fleet.names, Blocks(case).of_unit @ worth["block"]
    for what, names, pressure in (
        ("the maximum output of units", units, output),
        ("the minimum output of units", units, -output),
        ("the maximum reactive output of units", units, worth["reactive"]),
        ("the minimum reactive output of units", units, -worth["reactive"]),
        ("the maximum voltage of buses", case.buses, worth["voltage"]),
        ("the minimum voltage of buses", case.buses, -worth["voltage"]),
        ("the rating of lines", case.lines, worth["from_flow"] + worth["to_flow"]),
        ("the angle limit of lines", case.lines, abs(worth["across"])),
    ):
        if listed := _strongest(names, pressure):
            lines.append(f"held by {what} {listed}")
    return lines


def _strongest(names: Sequence[str], pressure: Floats) -> str:
    order = np.argsort(-pressure.round(4), kind="stable")[: (pressure > _MATTERS).sum()]
    more = f" and {len(order) - _SHOWN:,} more" * (len(order) > _SHOWN)
    return ", ".join(names[place] for place in order[:_SHOWN]) + more
