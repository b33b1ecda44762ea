"""A row of RTS-GMLC's table of generators as a thermal unit."""

from typing import Any

import numpy as np

from optimization.errors import InputError
from optimization.grid.components import Unit
from pipeline.inputs.dated import START_MINUTES

_CURVE_POINTS = 21
_HOURS_A_YEAR = 8760
_WARMTH = ("Hot", "Warm", "Cold")

NEEDED = (
    *("PMin MW", "Min Down Time Hr", "Min Up Time Hr", "Fuel Price $/MMBTU", "HR_avg_0"),
    *(f"Start Time {warmth} Hr" for warmth in _WARMTH),
    *(f"Start Heat {warmth} MBTU" for warmth in _WARMTH),
)
DEFAULTS = {
    "Ramp Rate MW/Min": np.inf,
    **dict.fromkeys(("Non Fuel Start Cost $", "Non Fuel Shutdown Cost $", "VOM"), 0.0),
}
CURVE = tuple(
    f"{name}_{point}" for name in ("Output_pct", "HR_incr") for point in range(1, _CURVE_POINTS)
)


def thermal_unit(row: dict[str, Any]) -> Unit:
    """The row has no blank among `NEEDED` and `DEFAULTS`."""
    low, high = row["PMin MW"], row["PMax MW"]
    mw, usd = fuel_curve(row, row["Fuel Price $/MMBTU"], row["VOM"])
    if not np.isclose(mw[-1], high):
        raise InputError(f"the Output_pct columns end at {mw[-1]:g} MW, not at PMax MW")
    ramp = row["Ramp Rate MW/Min"]
    transition_mw = max(low, ramp * START_MINUTES)
    return Unit(
        name=row["GEN UID"],
        bus=row["Bus ID"],
        curve_mw=tuple(mw),
        curve_usd_per_h=tuple(usd),
        start_costs=_start_costs(row),
        stop_cost_usd=row["Non Fuel Shutdown Cost $"],
        ramp_up_mw_per_min=ramp,
        ramp_down_mw_per_min=ramp,
        start_limit_mw=transition_mw,
        stop_limit_mw=transition_mw,
        min_up_h=row["Min Up Time Hr"],
        min_down_h=row["Min Down Time Hr"],
        fast_start=row["Unit Type"] == "CT",
        outages_per_year=_HOURS_A_YEAR / row["MTTF Hr"] if row["MTTF Hr"] > 0 else None,
    )


def fuel_curve(
    row: dict[Any, Any], per_mmbtu: float, per_mwh: float = 0.0
) -> tuple[list[float], list[float]]:
    """Output from its minimum on, against an hourly amount that goes with fuel and with energy."""

    def rate(btu_per_kwh: float) -> float:
        return btu_per_kwh / 1000 * per_mmbtu + per_mwh

    mw, hourly = [row["PMin MW"]], [row["PMin MW"] * rate(row["HR_avg_0"])]
    for point in range(1, _CURVE_POINTS):
        if (output := row["PMax MW"] * row[f"Output_pct_{point}"]) > mw[-1]:
            hourly.append(hourly[-1] + (output - mw[-1]) * rate(row[f"HR_incr_{point}"]))
            mw.append(output)
    return mw, hourly


def _start_costs(row: dict[str, Any]) -> tuple[tuple[float, float], ...]:
    """Each kind of start applies from its start time. Of those that coincide, the coldest holds.

    That also covers the placeholder 9999: a unit with it in every column has one, cold, start.
    """
    costs = {}
    for warmth in _WARMTH:
        hours = max(row[f"Start Time {warmth} Hr"], row["Min Down Time Hr"])
        heat = row[f"Start Heat {warmth} MBTU"]
        costs[hours] = heat * row["Fuel Price $/MMBTU"] + row["Non Fuel Start Cost $"]
    return tuple(costs.items())
