"""The equipment that a model was trained on, and how a system has changed since."""

from collections.abc import Iterator
from math import inf
from typing import Any

from optimization.grid.components import Line, Link
from optimization.grid.system import System
from pipeline.inputs.faults import some

Equipment = dict[str, dict[str, list[float]]]
"""By kind and name: an element's MW, and then its other ratings. Zero stands for no limit."""

_KINDS = ("buses", "units", "plants", "batteries", "lines")
_LEAST_SHARED = 0.5


def equipment_of(system: System) -> Equipment:
    """Offers and series do not count."""
    branches: list[Line | Link] = [*system.lines, *system.links]
    ratings = {
        "buses": dict.fromkeys(system.buses, (0.0,)),
        "units": {
            e.name: (e.curve_mw[-1], e.curve_mw[0], e.ramp_up_mw_per_min, e.fast_start)
            for e in system.units
        },
        "plants": {e.name: (e.capacity_mw,) for e in system.renewables},
        "batteries": {e.name: (e.discharge_mw, e.capacity_mwh) for e in system.batteries},
        "lines": {e.name: (e.limit_mw, getattr(e, "reactance_pu", 0)) for e in branches},
    }
    return {
        kind: {name: [0.0 if e == inf else float(e) for e in own] for name, own in members.items()}  # type: ignore[attr-defined]
        for kind, members in ratings.items()
    }


def checked_equipment(stored: Any) -> Equipment | None:
    """As JSON holds it. What is damaged raises one of Python's own errors."""
    if stored is None:
        return None
    return {
        kind: {name: [float(mw), *map(float, more)] for name, (mw, *more) in stored[kind].items()}
        for kind in _KINDS
    }


def is_the_same_grid(trained: Equipment, system: System) -> bool:
    """Whether the two have more than half of their buses in common, and of their generators."""
    now = equipment_of(system)

    def shared(*kinds: str) -> float:
        one, other = ({name for kind in kinds for name in e[kind]} for e in (trained, now))
        return len(one & other) / max(len(one), len(other))

    return min(shared("buses"), shared("units", "plants")) > _LEAST_SHARED


def differences(trained: Equipment, system: System) -> Iterator[str]:
    """In words, for each kind of equipment that is not as it was."""
    for kind, now in equipment_of(system).items():
        was = trained[kind]
        found = {
            "gone": [name for name in was if name not in now],
            "new": [name for name in now if name not in was],
            "rerated": [name for name in now if was.get(name, now[name]) != now[name]],
        }
        parts = [f"{some(names, 3)} {what}" for what, names in found.items() if names]
        before, after = (sum(ratings[0] for ratings in each.values()) for each in (was, now))
        if kind != "lines" and round(after - before):
            parts.append(f"{after:,.0f} MW in place of {before:,.0f}")
        if parts:
            yield f"{kind}: {', '.join(parts)}"
