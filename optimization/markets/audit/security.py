"""Checks of what the units do after each outage. The network is rebuilt, so no LODF is trusted."""

from collections.abc import Sequence

import numpy as np

from optimization.arrays import Floats, Ints
from optimization.grid.security import Checkpoint
from optimization.markets.audit.findings import Finding, Inspection
from optimization.markets.audit.grid import at_buses, injections, without_each
from optimization.markets.result import Result


def check_redispatch(
    result: Result, checkpoints: Sequence[Checkpoint], lines: Ints, move_mw: Floats
) -> list[Finding]:
    """After each line's outage, the moves keep every checkpoint. A finding's period is that."""
    seen = Inspection(result)
    minutes = np.diff([0, *(each.minutes for each in checkpoints)])[:, None]
    rise, fall = (
        np.where(minutes > 0, seen.each(f"ramp_{way}_mw_per_min"), 0) * minutes
        for way in ("up", "down")
    )
    limit_mw = np.array([each.limit_mw for each in checkpoints])
    before, names = injections(seen), [line.name for line in seen.system.lines]
    for line, flows, move in zip(lines, without_each(seen.system, lines), move_mw, strict=True):
        after, step = f"after the outage of {names[line]}", np.diff(move, axis=0, prepend=0)
        seen.flag(f"ramp {after}", np.maximum(step - rise, -step - fall))
        _check_output(seen, after, seen.power + move, seen.on)
        flow = flows(before + _by_bus(seen, move))
        seen.flag(f"rating {after}", np.abs(flow) - limit_mw, names)
    return seen.findings


def check_responses(result: Result, lines: Ints, after_mw: Floats) -> list[Finding]:
    """After each unit's outage and then each line's, outputs within the reserves keep the limits.

    `after_mw` is by outage, period and unit. The normal limits hold after a unit's outage, and
    the emergency limits after a line's.
    """
    seen = Inspection(result)
    system, before = seen.system, injections(seen)
    assert result.reserve is not None
    names = [line.name for line in system.lines]
    fall_mw = seen.each("ramp_down_mw_per_min") * result.reserve.rule.response_minutes
    removed = [None] * len(seen.units) + lines.tolist()
    outages = zip(removed, without_each(system, removed), after_mw, strict=True)
    for number, (line, flows, power) in enumerate(outages):
        after = f"after the outage of {seen.names[number] if line is None else names[line]}"
        left, move = np.arange(len(seen.units)) != number, power - seen.power
        seen.flag(f"reserve {after}", np.abs(move) - result.reserve.award_mw, where=left)
        seen.flag(f"ramp {after}", -move - fall_mw, where=left)
        _check_output(seen, after, power, seen.on & left)
        rating = "limit_mw" if line is None else "emergency_limit_mw"
        limit_mw = np.array([getattr(each, rating) for each in system.lines])
        seen.flag(f"rating {after}", np.abs(flows(before + _by_bus(seen, move))) - limit_mw, names)
    return seen.findings


def _check_output(seen: Inspection, after: str, power_mw: Floats, on: np.ndarray) -> None:
    most = np.minimum(seen.max_mw, seen.cap_mw) * on
    seen.flag(f"output {after}", np.maximum(seen.min_mw * on - power_mw, power_mw - most))
    seen.flag(f"power balance {after}", np.abs((power_mw - seen.power).sum(axis=1)))


def _by_bus(seen: Inspection, unit_mw: Floats) -> Floats:
    return at_buses(seen.system, unit_mw, np.zeros((len(unit_mw), len(seen.system.renewables))))
