"""Finding one interval of one market in a result's tables."""

import datetime as dt
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from optimization.errors import InputError
from optimization.simulation.rules import ACTUAL, DAY_AHEAD, FIFTEEN_MINUTE, FIVE_MINUTE
from pipeline.clearing.cleared import Cleared
from pipeline.inputs.faults import some, suggestion
from pipeline.saved import SavedResult, load_result

Explainable = Cleared | SavedResult
_CLOCK = re.compile(r"(?:(\d{4}-\d\d-\d\d)[ T]?)?(?:(\d\d?):(\d\d)(?::\d\d(?:\.\d+)?)?)?")
_PARTS = "price_parts"


@dataclass(frozen=True, kw_only=True, eq=False)
class Interval:
    """One interval, by the column `key` and its value `at`.

    `scope` selects the rows of its market and policy, and of its day. `gaps_usd` has the MIP gap of
    each market that committed units for it.
    """

    result: Explainable
    key: str
    at: Any
    market: str
    gaps_usd: dict[str, float]
    policy: str | None = None
    scope: list[tuple[str, str, Any]] = field(default_factory=list)

    def day(self, name: str) -> pd.DataFrame:
        """A table's rows of this market, policy and day."""
        return _rows(self.result, name, self.scope)

    def missed_mw(self) -> dict[str, float]:
        """For a dispatch: the most that was in fact unserved, or in surplus, in its interval."""
        if self.market != FIVE_MINUTE:
            return {}
        times = self.day(_PARTS)["time"]
        end = self.at + (times.iloc[1] - times.iloc[0])
        during = [("market", "==", ACTUAL), ("time", ">=", self.at), ("time", "<", end)]
        short = _rows(self.result, "shortages", [("policy", "==", self.policy), *during])
        return short.groupby("name")["shortfall_mw"].max().to_dict()

    def rows(self, name: str) -> pd.DataFrame:
        """Those of this interval."""
        table = self.day(name)
        return table[table[self.key] == self.at].reset_index(drop=True)


def find_interval(
    result: Explainable | str | Path, time: object, market: str | None, policy: str | None
) -> Interval:
    """The interval in which `time` lies. The arguments are those of `explain`."""
    result = load_result(result) if isinstance(result, str | Path) else result
    name, summary = getattr(result, "folder", "the result"), result.summary
    if summary.get("design") == "ac-opf":
        raise InputError(
            f"{name}: an AC price has losses and voltages, which explain does not split"
        )
    if _PARTS not in result.tables:
        raise InputError(
            f"{name}: has no table {_PARTS}; give what `clear`, `simulate` or `daily` of this "
            "release wrote"
        )
    if "periods" not in summary:
        return _of_simulation(result, time, market, policy)
    if policy is not None:
        raise InputError(f"{name}: is one market's result, so it takes no --policy")
    own = {"fmm": FIFTEEN_MINUTE, "residual": "residual"}.get(summary["design"], DAY_AHEAD)
    markets = {DAY_AHEAD: result.day_ahead} if result.day_ahead else {}
    markets[own] = result
    chosen = _chosen("market", market or own, list(markets))
    gaps = {}
    for each, found in markets.items():
        assert found is not None
        period = _period(found.summary, time) if each == chosen else 0
        gaps[each] = float(found.tables[_PARTS].set_index("period").at[period, "gap_usd"])
        if each == chosen:
            return Interval(result=found, key="period", at=period, market=each, gaps_usd=gaps)
    raise AssertionError


def _of_simulation(
    result: Explainable, time: object, market: str | None, policy: str | None
) -> Interval:
    summary = result.summary
    policies = list(summary["policies"])
    policy = _chosen("policy", policy or policies[-1], policies)
    first = dt.date.fromisoformat(summary["start"])
    last = first + dt.timedelta(days=summary["days"] - 1)
    date, minutes = _clock(time)
    if date is None and first != last:
        raise InputError(f"--time {time}: the result has several days; write YYYY-MM-DD HH:MM")
    if not first <= (date := date or first) <= last:
        raise InputError(f"--time {time}: the result runs from {first} to {last}")
    midnight = dt.datetime.combine(date, dt.time())
    scope: list[tuple[str, str, Any]] = [("policy", "==", policy), ("time", ">=", midnight)]
    scope.append(("time", "<", midnight + dt.timedelta(days=1)))
    parts = _rows(result, _PARTS, scope)
    begun = parts[parts["time"] <= midnight + dt.timedelta(minutes=minutes)]
    latest = begun.groupby("market", sort=False)[["time", "gap_usd"]].last()
    # What actually happens is paid the price of the dispatch.
    market = FIVE_MINUTE if market == ACTUAL else market
    market = _chosen("market", market or latest.index[-1], list(latest.index))
    return Interval(
        result=result,
        key="time",
        at=latest.at[market, "time"],
        market=market,
        policy=policy,
        gaps_usd=latest.loc[:market, "gap_usd"].to_dict(),
        scope=[*scope, ("market", "==", market)],
    )


def _rows(result: Explainable, name: str, scope: list[tuple[str, str, Any]]) -> pd.DataFrame:
    if isinstance(result, SavedResult):
        return result.table(name, scope)
    return result.tables[name]


def _chosen(what: str, name: str, names: list[str]) -> str:
    if name not in names:
        hint = suggestion(name, names) or f"; it has {some(names, 10)}"
        raise InputError(f"the result has no {what} '{name}'{hint}")
    return name


def _period(summary: dict[str, Any], time: object) -> int:
    periods, hours, day = summary["periods"], summary["period_hours"], summary.get("date")
    if str(time).strip().isdecimal():
        period = int(str(time))
    else:
        date, minutes = _clock(time)
        if date and date.isoformat() != day:
            raise InputError(f"--time {time}: the result is of {day or 'a case with no date'}")
        if day and round(periods * hours) in (23, 25):
            raise InputError(f"--time {time}: clocks change on {day}, so give the period's number")
        period = int(minutes / 60 / hours + 1e-9)
    if period >= periods:
        raise InputError(f"--time {time}: the result's periods run from 0 to {periods - 1}")
    return period


def _clock(time: object) -> tuple[dt.date | None, int]:
    """The date, if one is given, and the minutes since midnight."""
    found = _CLOCK.fullmatch(text := str(time).strip())
    try:
        if not (found and text):
            raise ValueError
        clock = dt.time(int(found[2] or 0), int(found[3] or 0))
        return dt.date.fromisoformat(found[1]) if found[1] else None, 60 * clock.hour + clock.minute
    except ValueError:
        raise InputError(f"--time {time}: write it as YYYY-MM-DD HH:MM, or as HH:MM") from None
