"""The modified 24-bus system of N. G. Santos Soares's thesis (University of Porto, 2018).

Offers, start costs and emission rates are its Tables 3.1 to 3.3. The network and each bus's share
of load are area 1 of RTS-GMLC. docs/time-of-use.md lists what is assumed.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optimization.arrays import Floats
from optimization.grid.case import Case
from optimization.grid.components import Renewable, Unit
from optimization.grid.system import System
from pipeline.inputs.cases import read_case
from pipeline.inputs.rts_gmlc import PACKAGED
from pipeline.inputs.transitions import transition_mw

NAME = "soares-24"
FLAT_USD_PER_MWH, SPILL_USD_PER_MWH, LOST_LOAD_USD_PER_MWH = 12.53, 40.0, 100.0
EMISSION_LIMIT_KG, WIND_M_PER_S = 150_000.0, 6.0

# The peak of Table 4.3, and the winter weekday of the IEEE Reliability Test System in percent.
_PEAK_MW = 2503.1
_SHAPE = (
    *(67, 63, 60, 59, 59, 60, 74, 86),
    *(95, 96, 96, 95, 95, 95, 93, 94),
    *(99, 100, 100, 96, 91, 83, 73, 63),
)
_FARM_BUSES, _FARM_MW = (1, 4, 6, 18, 21, 22), 150.0
_AREA = {str(100 + bus): str(bus) for bus in range(1, 25)}


class _Kind(NamedTuple):
    buses: tuple[int, ...]
    mw: tuple[float, ...]
    usd_per_mwh: tuple[float, ...]
    start_usd: float
    nox_and_so2_kg_per_mwh: tuple[float, float]
    ramp_mw_per_min: float
    min_up_and_down_h: tuple[float, float]


# fmt: off
_KINDS = (
    _Kind((15,) * 5, (2.4, 6, 9.6, 12), (23.41, 23.78, 26.84, 30.4),
          87.4, (1.14, 0.456), 1, (4, 2)),
    _Kind((1, 1, 2, 2), (15.8, 16, 19.8, 20), (29.58, 30.42, 42.82, 43.28),
          15, (0.832, 0.33), 3, (1, 1)),
    _Kind((1, 1, 2, 2), (15.2, 38, 60.8, 76), (11.46, 11.96, 13.89, 15.97),
          715.2, (3.125, 1.25), 2, (8, 4)),
    _Kind((7,) * 3, (25, 50, 80, 100), (18.6, 20.03, 21.97, 22.72),
          575, (1.85, 0.74), 7, (8, 8)),
    _Kind((15, 16, 23, 23), (54.25, 93, 124, 155), (9.92, 10.25, 10.68, 11.26),
          312, (2.602, 1.041), 3, (8, 8)),
    _Kind((13,) * 3, (68.95, 118.2, 157.6, 197), (19.2, 20.32, 21.22, 22.13),
          1018.9, (3.26, 1.304), 3, (12, 10)),
    _Kind((23,), (140, 227.5, 280, 350), (10.08, 10.66, 11.09, 11.72),
          2298, (8.33, 3.33), 4, (24, 48)),
    _Kind((18, 21), (100, 200, 320, 400), (5.31, 5.38, 5.53, 5.66),
          0, (0, 0), 20, (24, 48)),
)
# fmt: on
_PLACED = [(kind, bus) for kind in _KINDS for bus in kind.buses]


def emission_kg_per_mwh() -> Floats:
    """Each unit's NOx and SO2 together."""
    return np.array([sum(kind.nox_and_so2_kg_per_mwh) for kind, _ in _PLACED], dtype=float)


def paper_case(wind_share: float) -> Case:
    """The day, with each farm forecast at this share of its capacity."""
    whole = read_case(PACKAGED)
    lines = tuple(
        replace(line, from_bus=_AREA[line.from_bus], to_bus=_AREA[line.to_bus])
        for line in whole.system.lines
        if line.from_bus in _AREA and line.to_bus in _AREA
    )
    system = System(
        buses=tuple(_AREA.values()),
        lines=lines,
        units=tuple(_unit(number, *each) for number, each in enumerate(_PLACED, start=1)),
        renewables=tuple(
            Renewable(name=f"wind{bus}", bus=str(bus), capacity_mw=_FARM_MW) for bus in _FARM_BUSES
        ),
    )
    load = whole.demand_mw[0, whole.system.bus_numbers(_AREA)]
    return Case(
        system=system,
        demand_mw=_PEAK_MW * np.outer(np.array(_SHAPE) / 100, load / load.sum()),
        renewable_mw=np.full((len(_SHAPE), len(_FARM_BUSES)), wind_share * _FARM_MW),
        lost_load_usd_per_mwh=LOST_LOAD_USD_PER_MWH,
    )


def _unit(number: int, kind: _Kind, bus: int) -> Unit:
    """Each price holds up to its point, the first from zero."""
    usd = np.cumsum(np.diff(kind.mw, prepend=0) * kind.usd_per_mwh)
    limit_mw = transition_mw(kind.mw[0], kind.ramp_mw_per_min)
    return Unit(
        name=f"i{number}",
        bus=str(bus),
        curve_mw=kind.mw,
        curve_usd_per_h=tuple(usd.tolist()),
        start_costs=((0.0, kind.start_usd),),
        ramp_up_mw_per_min=kind.ramp_mw_per_min,
        ramp_down_mw_per_min=kind.ramp_mw_per_min,
        start_limit_mw=limit_mw,
        stop_limit_mw=limit_mw,
        min_up_h=kind.min_up_and_down_h[0],
        min_down_h=kind.min_up_and_down_h[1],
        fast_start=limit_mw >= kind.mw[-1],
    )
