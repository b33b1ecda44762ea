"""The binding intervals of a rolling market's runs, end to end as one result."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from optimization.grid.case import Case
from optimization.grid.conditions import OFFER_SERIES, Conditions, neutral
from optimization.markets.result import Procurement, Result

_NOT_BY_PERIOD = ("case", "procurement", "load_share")


def joined(results: Sequence[Result], rows: slice, case: Case | None = None) -> Result:
    """These `rows` of each result, as far as the `case` that they make up reaches.

    By default that case is made of the same rows of theirs. A product that some of them did not
    buy has no need and no award there. The gap is that of all their periods.
    """
    case = case or _joined_case([each.case for each in results], rows)
    solves: Counter[str] = sum((each.solves for each in results), Counter())
    solves.update(each.status for each in results if each.status != "optimal")
    limits = [each.status for each in results if each.status != "optimal"]
    return replace(
        _stacked(results, rows, case.periods),
        case=case,
        status=max(limits, default="optimal"),
        gap_usd=sum(each.gap_usd for each in results),
        solves=solves,
        procurement=_joined_procurement(results, rows, case.periods),
        constraint_usd_per_h=None,
    )


def _stacked(parts: Sequence[Any], rows: slice, periods: int | None = None) -> Any:
    """Arrays, or the arrays in dataclasses. What any part lacks is left out."""
    if any(each is None for each in parts):
        return None
    if isinstance(first := parts[0], np.ndarray):
        return np.concatenate([each[rows] for each in parts])[:periods]
    if not is_dataclass(first):
        return first
    names = [name for name in vars(first) if name not in (*_NOT_BY_PERIOD, "constraint_usd_per_h")]
    changes = {name: _stacked([getattr(e, name) for e in parts], rows, periods) for name in names}
    return replace(parts[0], **changes)


def _joined_case(cases: Sequence[Case], rows: slice) -> Case:
    def each(name: str) -> Any:
        return _stacked([getattr(case, name) for case in cases], rows)

    terms = {}
    for name in (*OFFER_SERIES, "line_cap_mw", "link_cap_mw", "battery_cap_mw"):
        given = [getattr(case.terms, name) for case in cases]
        if like := [series for series in given if series is not None]:
            blank = np.full(like[0].shape, neutral(name))
            terms[name] = _stacked([blank if e is None else e for e in given], rows)
    return Case(
        system=cases[-1].system,
        demand_mw=each("demand_mw"),
        renewable_mw=each("available_mw"),
        unit_cap_mw=each("cap_mw"),
        discharge_cap_mw=each("discharge_cap_mw"),
        charge_cap_mw=each("charge_cap_mw"),
        period_hours=cases[0].period_hours,
        initial=cases[0].initial,
        lost_load_usd_per_mwh=cases[0].lost_load_usd_per_mwh,
        conditions=Conditions(**terms) if terms else None,
    )


def _joined_procurement(results: Sequence[Result], rows: slice, periods: int) -> Procurement | None:
    bought = [each.procurement for each in results]
    products = {each.name: each for own in bought if own for each in own.products}
    if not products:
        return None
    names, holders = list(products), len(results[0].case.system.resource_names)

    def aligned(result: Result, own: Procurement | None) -> Procurement:
        if own and own.names == names:
            return own
        by_product = dict.fromkeys(("need_mw", "shortfall_mw", "usd_per_mwh"), ())
        widths: dict[str, Any] = by_product | dict.fromkeys(
            ("award_mw", "paid_usd_per_mwh"), (holders,)
        )
        arrays: dict[str, Any] = {}
        for name, width in widths.items():
            arrays[name] = np.zeros((result.case.periods, len(names), *width))
            if own:
                arrays[name][:, [*map(names.index, own.names)]] = getattr(own, name)
        return Procurement(products=tuple(products.values()), **arrays)

    stacked: Procurement = _stacked([*map(aligned, results, bought)], rows, periods)
    return stacked
