"""What the columns and the rows of operators' exports mean."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from pipeline.inputs.tables import plain

Role = Literal["forecast", "actual"]
LOAD, WIND, SOLAR = "load", "wind", "solar"

Traits = Mapping[str, Any]
"""Some of the fields of a `Meaning`."""


@dataclass(frozen=True)
class Meaning:
    """What some cells hold.

    Parameters
    ----------
    name
        `load`, `wind`, `solar`, or any other series.
    role
        None if the file does not say.
    area
        Empty for the whole system.
    part
        Parts, such as onshore and offshore wind, are added up.
    rank
        Of two that are otherwise alike, the lower is taken.
    """

    name: str = ""
    role: Role | None = None
    area: str = ""
    part: str = ""
    rank: int = 0


@dataclass(frozen=True, kw_only=True)
class Export:
    """One publisher's layouts. In a pattern, a space stands for any spaces, hyphens or underscores.

    Parameters
    ----------
    sign, beside
        The pattern of a header that only this publisher uses, and of any that must stand beside it.
    headers
        By pattern, what a column holds. The groups `kind` and `area` say more.
    areas
        The columns that may name a row's area.
    keys
        By column and plain value, what a row holds. A row with another value is not used.
    total, parts
        The area that is the whole system; and those that add up to it, where it has no rows.
    day_first
        The order of its dates, where the cells leave that open.
    zone, ends
        The clock of stamps that name none, and whether they are the ends of their periods.
    thousands
        Whether commas group thousands.
    is_common
        Whether users' own tables have its sign too, so that an unknown column is worth a note.
    """

    name: str
    sign: str
    beside: str = ".*"
    headers: Mapping[str, Traits] = field(default_factory=dict)
    areas: tuple[str, ...] = ()
    keys: Mapping[str, Mapping[str, Traits]] = field(default_factory=dict)
    total: tuple[str, ...] = ()
    parts: tuple[str, ...] = ()
    day_first: bool | None = None
    zone: str | None = None
    ends: bool = False
    thousands: bool = False
    is_common: bool = False

    def meaning(self, header: str) -> Meaning | None:
        """What a column holds, if the header is one of this publisher's."""
        for pattern, traits in self.headers.items():
            if found := _match(pattern, header):
                said = found.groupdict("")
                kind = KINDS.get(plain(said.get("kind", "")), {})
                return Meaning(**{**traits, **kind, "area": said.get("area", "").strip()})
        return None


KINDS: dict[str, Traits] = {
    "solar": {"name": SOLAR},
    "wind": {"name": WIND},
    "windonshore": {"name": WIND, "part": "onshore"},
    "windoffshore": {"name": WIND, "part": "offshore"},
    "onshore": {"name": WIND, "part": "onshore"},
    "offshore": {"name": WIND, "part": "offshore"},
}
"""By their plain names, the kinds of plant that exports tell apart."""

_FORECAST: Traits = {"role": "forecast"}
_ACTUAL: Traits = {"role": "actual"}
_MW, _KIND = r"[\[(]MWh?[\])]", "(?P<kind>solar|wind|wind onshore|wind offshore)"
_CAISO_TOTAL, _CAISO_HUBS = ("CA ISO-TAC", "CAISO"), ("NP15", "SP15", "ZP26")
_ERCOT_TOTAL: dict[str, Traits] = {"(system )?total|ERCOT": {"name": LOAD, "rank": 2}}

_EIA_PLANTS = {
    rf"net generation {_MW} from {_KIND}{battery}{adjusted}": {
        **_ACTUAL,
        "part": part,
        "rank": rank,
    }
    for battery, part in (
        ("", ""),
        (" without integrated battery storage", "alone"),
        (" witho? integrated battery storage", "with a battery"),
    )
    for rank, adjusted in enumerate((r" \(adjusted\)", ""))
}

EXPORTS = (
    Export(
        name="ENTSO-E",
        sign=rf"MTU( \(.*\))?|(actual|day ahead) total load( forecast)? {_MW}.*",
        headers={
            rf"day ahead total load forecast {_MW} (?P<area>.*)": {"name": LOAD, **_FORECAST},
            rf"actual total load {_MW} (?P<area>.*)": {"name": LOAD, **_ACTUAL},
            rf"generation {_KIND} {_MW} day ahead /? (?P<area>.*)": _FORECAST,
            rf"{_KIND} actual aggregated {_MW}": _ACTUAL,
            rf"day ahead {_MW}": _FORECAST,
            rf"(actual|generation) {_MW}": _ACTUAL,
        },
        areas=("Area",),
        keys={"Production Type": KINDS},
        day_first=True,
    ),
    Export(
        name="EIA-930",
        sign=r"(UTC|local) time at end of hour|timestamp \(hour ending\)",
        headers={
            rf"(total )?((?P<area>(?-i:[A-Z\d]+))\s)?demand forecast {_MW}": {
                "name": LOAD,
                **_FORECAST,
            },
            rf"demand {_MW} \(adjusted\)": {"name": LOAD, **_ACTUAL},
            rf"(total )?((?P<area>(?-i:[A-Z\d]+))\s)?demand {_MW}": {
                "name": LOAD,
                **_ACTUAL,
                "rank": 1,
            },
            rf"{_KIND} generation {_MW}": _ACTUAL,
            **_EIA_PLANTS,
        },
        areas=("Sub-Region", "Balancing Authority", "BA Code", "Region Code"),
        day_first=False,
        thousands=True,
    ),
    Export(
        name="EIA-930",
        sign="respondent",
        beside="value",
        headers={"value": {}},
        areas=("respondent",),
        keys={
            "type": {"d": {"name": LOAD, **_ACTUAL}, "df": {"name": LOAD, **_FORECAST}},
            "fueltype": {
                "wnd": {"name": WIND, "part": "alone", **_ACTUAL},
                "wnb": {"name": WIND, "part": "with a battery", **_ACTUAL},
                "sun": {"name": SOLAR, "part": "alone", **_ACTUAL},
                "snb": {"name": SOLAR, "part": "with a battery", **_ACTUAL},
            },
        },
        zone="UTC",
        ends=True,
    ),
    Export(
        name="CAISO OASIS",
        sign="interval start time GMT",
        headers={"MW": {}},
        areas=("TAC_AREA_NAME", "TRADING_HUB"),
        keys={
            "MARKET_RUN_ID": {
                "actual": _ACTUAL,
                "dam": _FORECAST,
                **{
                    run: {**_FORECAST, "rank": 1}
                    for run in ("2da", "7da", "hasp", "rtpd", "rtd", "rtm")
                },
            },
            "RENEWABLE_TYPE": KINDS,
            "XML_DATA_ITEM": {
                f"sysfcst{run}mw": {"name": LOAD}
                for run in ("act", "da", "2da", "7da", "5min", "15min")
            }
            | {f"renewfcst{run}mw": {} for run in ("act", "da", "hasp", "5min", "15min")},
        },
        total=_CAISO_TOTAL,
        parts=_CAISO_HUBS,
    ),
    Export(
        name="ERCOT",
        sign="DST flag|oper day|ERCOT",
        headers=_ERCOT_TOTAL,
        keys={"InUseFlag": {"y": {}, "true": {}}},
        day_first=False,
    ),
    Export(
        name="gridstatus",
        sign="interval start( UTC| local)?",
        headers={"system total": {"name": LOAD, "rank": 2}},
        areas=("TAC Area Name", "Location", "Zone", "Load Zone"),
        is_common=True,
        total=_CAISO_TOTAL,
        parts=_CAISO_HUBS,
    ),
)
"""The first whose sign a table has is taken."""

PLAIN = Export(name="", sign="")
"""Any other table."""


def export_of(header: Sequence[str]) -> Export:
    """Whose export a table with these columns is."""
    for export in EXPORTS:
        if all(any(_match(e, name) for name in header) for e in (export.sign, export.beside)):
            return export
    return PLAIN


def _match(pattern: str, text: str) -> re.Match[str] | None:
    return re.fullmatch(pattern.replace(" ", r"[\s_-]*"), text, re.IGNORECASE)
