"""From the paper's system, or any case, to what the time-of-use market is given."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from optimization.arrays import Floats, Ints
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.markets.day_ahead import clear_day_ahead
from optimization.markets.tables import mean_lmp
from pipeline.clearing.preparation import (
    in_blocks,
    lost_load_notes,
    replaced_notes,
    study_options,
    with_recourse,
)
from pipeline.inputs.cases import Loaded, load_case
from pipeline.inputs.emissions import own_co2, read_emissions
from pipeline.studies._common.days import load_day
from pipeline.studies.time_of_use import paper_system
from pipeline.studies.time_of_use.wind import Weather

_BAND_HOURS = 8
_PLANT_SIGMA, _LOAD_SIGMA = 0.15, 0.01
# Of a unit's dearest block.
_RESERVE_SHARE, _RAMP_SHARE = 0.2, 0.1
_ROUGH_GAP = 0.01


@dataclass(frozen=True, kw_only=True, eq=False)
class Setting:
    """A case with each period's tariff band, its weather and emissions, and what is assumed."""

    case: Case
    day: str | None
    band: Ints
    weather: Weather
    emission_kg_per_mwh: Floats
    notes: list[str]


def load_setting(
    source: str, date: str | None, wind_m_per_s: float | None, emissions: Path | None
) -> Setting:
    """Only the paper's system has a wind speed; another's plants depart from their forecast."""
    of_paper = source == paper_system.NAME
    if wind_m_per_s is not None and not (of_paper and 0 < wind_m_per_s < np.inf):
        raise InputError(f"--wind-speed is a positive speed, and only for {paper_system.NAME}")
    speed = (wind_m_per_s or paper_system.WIND_M_PER_S) if of_paper else None
    weather = Weather(speed_m_per_s=speed, plant_sigma=_PLANT_SIGMA, load_sigma=_LOAD_SIGMA)
    if of_paper:
        if date:
            raise InputError(f"{source}: has no dates, so it takes none")
        loaded = load_case(paper_system.paper_case(weather.mean_share()), None)
    else:
        loaded = load_day(source, date)
    case, notes = _fitted(loaded)
    names, rates = case.system.fleet.names, None
    if emissions:
        rates = read_emissions(emissions, names)
    elif of_paper:
        rates = paper_system.emission_kg_per_mwh()
        notes.append("Emissions are NOx and SO2 together.")
    elif (rates := own_co2(case.system.units)) is not None:
        notes.append("Emissions are CO2, at each unit's rate at full output.")
    else:
        notes.append("The case has no emission rates, so each front is one point; see --emissions.")
    return Setting(
        case=case,
        day=loaded.day,
        band=loaded.clock_hours // _BAND_HOURS,
        weather=weather,
        emission_kg_per_mwh=np.zeros(len(names)) if rates is None else rates,
        notes=notes,
    )


def market_price(case: Case) -> float:
    """The day-ahead market's mean price, which the paper takes as the flat tariff."""
    price = mean_lmp(clear_day_ahead(case, options=study_options(case, _ROUGH_GAP))).mean()
    if not price > 0:
        raise InputError(f"the mean price is {price:zg} $/MWh, so give a --flat-tariff")
    return float(price)


def _fitted(loaded: Loaded) -> tuple[Case, list[str]]:
    given = loaded.case.with_steady_offers()
    given.refuse_conditions("the time-of-use market")
    if given.demand_bids:
        raise InputError("time-of-use takes no case with demand bids, which respond already")
    units, notes = in_blocks(given)
    notes += lost_load_notes(given) + replaced_notes(given, "The scenarios size the reserve,")
    for product, share in (("reserve", _RESERVE_SHARE), ("ramp", _RAMP_SHARE)):
        if not any(getattr(unit, field := f"{product}_usd_per_mwh") for unit in units):
            offers: list[Any] = [share * max([0, *unit.slopes_usd_per_mwh]) for unit in units]
            units = tuple(replace(u, **{field: usd}) for u, usd in zip(units, offers, strict=True))
            notes.append(f"Each unit offers {product} at {100 * share:g} % of its dearest block.")
    return replace(with_recourse(given), system=replace(given.system, units=units)), notes
