"""The state of the units before the first snapshot."""

import numpy as np

from optimization.grid.case import State
from optimization.grid.fleet import Fleet
from pipeline.inputs.pypsa_network.components import Component
from pipeline.inputs.pypsa_network.parts import Parts

_LONG_H = 1e5


def set_past(generators: Component, rows: list[int], parts: Parts) -> None:
    """Give the units, which are these `rows` of the generators, their initial state.

    PyPSA puts no ramp limit on the first snapshot of a unit that is on with no `p_init`. A state
    says as much with an output from which the unit can reach any other. If some unit has no such
    output, the case has no state, and holds only the minimum times that have begun.
    """
    if not rows:
        return
    fleet, hours = Fleet(parts.units), generators.horizon.hours
    up, down, given = (
        generators.number(name)[rows] for name in ("up_time_before", "down_time_before", "p_init")
    )
    on = fleet.must_run | ((down <= 0) & (up > 0))
    elapsed = np.where(on, up, down) * hours
    elapsed = np.where(fleet.must_run | (elapsed <= 0), _LONG_H, elapsed)
    free_mw = np.maximum(fleet.min_mw, fleet.max_mw - fleet.ramp_up_mw(hours))
    reach_mw = np.minimum(fleet.min_mw + fleet.ramp_down_mw(hours), fleet.stop_limit_mw)
    ramps = [(e.ramp_up_mw_per_min, e.ramp_down_mw_per_min, e.stop_limit_mw) for e in parts.units]
    is_given = on & ~np.isnan(given) & np.isfinite(ramps).any(axis=1)
    if fleet.must_run.all() and not is_given.any():
        return
    unknown = on & ~is_given & (free_mw > reach_mw + 1e-9)
    if not unknown.any():
        power_mw = np.where(is_given, given * generators.number("sign")[rows], free_mw * on)
        parts.initial = State(on=on, power_mw=power_mw, hours_in_state=elapsed)
        return

    so_far = elapsed + np.arange(parts.periods)[:, None] * hours + 1e-9
    held = so_far < np.where(on, fleet.min_up_h, fleet.min_down_h)
    for at in np.flatnonzero(held[0]).tolist():
        parts.columns["must_be_on" if on[at] else "must_be_off"][fleet.names[at]] = held[:, at]
    stop_matters = (fleet.stop_usd > 0) | (fleet.min_down_h > hours)
    start_matters = (fleet.cold_start_usd > 0) | (fleet.min_up_h > hours)
    start_matters |= fleet.start_limit_mw < fleet.max_mw
    if (is_given | (np.where(on, stop_matters, start_matters) & ~held[0])).any():
        saved = (np.where(on, fleet.stop_usd, fleet.cold_start_usd) * ~held[0]).sum()
        parts.note(
            generators,
            np.isin(np.arange(len(generators)), np.array(rows)[unknown]),
            "with ramp limits and no p_init, their past is not known, so every unit may start, "
            f"stop or move into the first snapshot with no cost (${saved:,.2f} at most), limit or "
            "minimum time; give them a p_init to have these count",
        )
