"""A row of RTS-GMLC's table of generators as a thermal unit."""

from typing import Any

import numpy as np

from optimization.errors import InputError
from optimization.grid.components import Unit
from pipeline.inputs.fuel_use import FuelUse
from pipeline.inputs.transitions import transition_mw

_CURVE_POINTS, _ROUNDING_MW = 21, 0.5
_HOURS_A_YEAR = 8760
_WARMTH = ("Hot", "Warm", "Cold")

_KG_PER_LB = 0.45359237
_START_COST = "Non Fuel Start Cost $"
_CO2 = "Emissions CO2 Lbs/MMBTU"
_STARTS = [(f"Start Time {warmth} Hr", f"Start Heat {warmth} MBTU") for warmth in _WARMTH]
# Hours of notification and of start-up. The tables' own start times only say when a unit is cold.
USUAL_NOTICE = {"CT": (5 / 60, 10 / 60), "CC": (1, 2), "STEAM": (2, 6), "NUCLEAR": (2, 10)}

NOTICE = ("Notification Time Hr", "Start Up Time Hr")
ASSUMED_NOTICE = (
    "Notification and start-up times are assumed: 5 and 10 minutes for turbines, 1 and 2 hours for "
    "combined cycles, 2 and 6 for steam, and 2 and 10 for nuclear units."
)
FUEL = "Fuel Price $/MMBTU"
NEEDED = ("PMin MW", "Min Down Time Hr", "Min Up Time Hr", FUEL, "HR_avg_0")
OPTIONAL = (
    *(name for pair in _STARTS for name in pair),
    *NOTICE,
    "MTTF Hr",
    "MTTR Hr",
    "Output_pct_0",
    _CO2,
)
DEFAULTS = {
    "Ramp Rate MW/Min": np.inf,
    **dict.fromkeys((_START_COST, "Non Fuel Shutdown Cost $", "VOM"), 0.0),
}
CURVE = tuple(
    f"{name}_{point}" for name in ("Output_pct", "HR_incr") for point in range(1, _CURVE_POINTS)
)


def thermal_unit(row: dict[str, Any]) -> Unit:
    """The row has no blank among `NEEDED` and `DEFAULTS`."""
    low, high = row["PMin MW"], row["PMax MW"]
    mw, usd = _fuel_curve(row, row[FUEL], row["VOM"])
    if not np.isclose(mw[-1], high):
        raise InputError(f"the Output_pct columns end at {mw[-1]:g} MW, not at PMax MW")
    ramp = row["Ramp Rate MW/Min"]
    limit_mw = transition_mw(low, ramp)
    usual = USUAL_NOTICE[row["Unit Type"].upper()]
    notice = [
        hours if np.isnan(row[name]) else row[name]
        for name, hours in zip(NOTICE, usual, strict=True)
    ]
    co2 = (
        ()
        if np.isnan(row[_CO2])
        else tuple(zip(*_fuel_curve(row, row[_CO2] * _KG_PER_LB), strict=True))
    )
    return Unit(
        name=row["GEN UID"],
        bus=row["Bus ID"],
        curve_mw=tuple(mw),
        curve_usd_per_h=tuple(usd),
        start_costs=tuple(
            (hours, heat * row[FUEL] + row[_START_COST])
            for hours, heat in _start_heats(row).items()
        ),
        stop_cost_usd=row["Non Fuel Shutdown Cost $"],
        ramp_up_mw_per_min=ramp,
        ramp_down_mw_per_min=ramp,
        start_limit_mw=limit_mw,
        stop_limit_mw=limit_mw,
        min_up_h=row["Min Up Time Hr"],
        min_down_h=row["Min Down Time Hr"],
        fast_start=row["Unit Type"] == "CT",
        outages_per_year=_HOURS_A_YEAR / row["MTTF Hr"] if row["MTTF Hr"] > 0 else None,
        repair_h=row["MTTR Hr"] if row["MTTR Hr"] > 0 else None,
        notification_h=notice[0],
        start_up_h=notice[1],
        fuel=row["Fuel"] if isinstance(row["Fuel"], str) else row["Unit Type"],
        co2_curve=co2,
    )


def fuel_use(row: dict[str, Any]) -> FuelUse:
    """The fuel in the costs of that unit."""
    mw, mmbtu = map(np.array, _fuel_curve(row, 1.0))
    starts = np.array(list(_start_heats(row).values()))
    return FuelUse(
        usd_per_mmbtu=row[FUEL],
        mmbtu_per_h=mmbtu,
        other_usd_per_h=row["VOM"] * mw,
        start_mmbtu=starts,
        other_start_usd=np.full(len(starts), row[_START_COST]),
    )


def _fuel_curve(
    row: dict[Any, Any], per_mmbtu: float, per_mwh: float = 0.0
) -> tuple[list[float], list[float]]:
    """Output from its minimum on, against an hourly amount that goes with fuel and with energy.

    The average heat rate is that at `Output_pct_0`. If that lies off the minimum, as in Egret the
    curve is extended or cut to it.
    """

    def rate(btu_per_kwh: float) -> float:
        return btu_per_kwh / 1000 * per_mmbtu + per_mwh

    low, first = row["PMin MW"], row["PMax MW"] * row["Output_pct_0"]
    first = first if first > 0 and abs(first - low) > _ROUNDING_MW else low
    mw, hourly = [first], [first * rate(row["HR_avg_0"])]
    for point in range(1, _CURVE_POINTS):
        if (output := row["PMax MW"] * row[f"Output_pct_{point}"]) > mw[-1]:
            hourly.append(hourly[-1] + (output - mw[-1]) * rate(row[f"HR_incr_{point}"]))
            mw.append(output)
    if first == low or len(mw) == 1:
        return mw, hourly
    below = min(low - first, 0) * (hourly[1] - hourly[0]) / (mw[1] - mw[0])
    kept = [at for at in range(1, len(mw)) if mw[at] > low]
    least = float(np.interp(low, mw, hourly)) + below
    return [low, *(mw[at] for at in kept)], [least, *(hourly[at] for at in kept)]


def _start_heats(row: dict[str, Any]) -> dict[float, float]:
    """By the hours off from which each kind of start applies, its heat.

    No start applies sooner than a hotter one, and of those that coincide the coldest holds. That
    also covers the placeholder 9999: a unit with it in every column has one, cold, start.
    """
    heats, hours = {}, row["Min Down Time Hr"]
    for time, heat in _STARTS:
        if np.isnan(row[time]) != np.isnan(row[heat]):
            raise InputError(f"give both '{time}' and '{heat}', or neither")
        if not np.isnan(row[time]):
            heats[hours := max(row[time], hours)] = row[heat]
    if not heats:
        raise InputError(
            f"'{_STARTS[0][0]}' and '{_STARTS[0][1]}' are blank, as are the colder ones"
        )
    return heats
