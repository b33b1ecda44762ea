"""Two units that mark up their offers: who they are, what they earn, and where they settle."""

from dataclasses import replace
from functools import cached_property
from typing import Any, get_args

import numpy as np
import pandas as pd

from features.streams import stream
from optimization.arrays import Floats
from optimization.errors import InfeasibleError, InputError, SolveError
from optimization.grid.case import Case
from optimization.markets.markups import MarkupMarket
from optimization.markets.result import Result
from optimization.markets.settlement import Rule, settle
from optimization.solver.program import SolveOptions
from training.evaluation import mean_with_interval

RULES: tuple[Rule, ...] = get_args(Rule)
TWIN_COMMITMENT_SHARE = 0.1
_TIE_USD = 0.005


def typical_unit(cleared: Result, but: str | None = None) -> str:
    """Of the units that sell energy at a cost, the one with the median cost."""
    usd, names = cleared.energy_cost_usd.sum(axis=0), cleared.case.system.fleet.names
    selling = [at for at in np.argsort(usd, kind="stable") if usd[at] > 0 and names[at] != but]
    if not selling:
        raise InputError("no unit sells energy at a cost, so name one with --unit")
    return names[selling[len(selling) // 2]]


def with_twin(case: Case, name: str) -> tuple[Case, str]:
    """The case with a copy of a unit that has a tenth of its commitment costs; and its name."""
    names, twin = case.system.fleet.names, f"{name} twin"
    while twin in names:
        twin += "'"
    order, state = [*range(len(names)), at := names.index(name)], case.initial
    unit = replace(case.system.units[at].scaled(commitment=TWIN_COMMITMENT_SHARE), name=twin)
    if state is not None:
        kept = ("on", "power_mw", "hours_in_state")
        state = replace(state, **{field: getattr(state, field)[order] for field in kept})
    case = replace(
        case,
        system=replace(case.system, units=(*case.system.units, unit)),
        unit_cap_mw=case.cap_mw[:, order],
        initial=state,
        must_be_on=case.held_on[:, order],
        must_be_off=case.held_off[:, order],
        conditions=case.conditions and case.conditions.of_units(order),
    )
    return case, twin


class Scenario:
    """Clears one numbered draw of demand at every pair of mark-ups.

    Demand is shed only if it cannot be served. A few kWh, shed to save a start, would put prices at
    the value of lost load, and that one draw would decide every mean.
    """

    def __init__(
        self,
        case: Case,
        units: tuple[str, str],
        markups: list[float],
        options: SolveOptions,
        spread: float,
        seed: int,
    ) -> None:
        self._terms, self._spread, self._seed = (case, units, markups, options), spread, seed

    @cached_property
    def _firm(self) -> MarkupMarket:
        case = self._terms[0]
        return MarkupMarket(replace(case, lost_load_usd_per_mwh=None), *self._terms[1:])

    @cached_property
    def _shedding(self) -> MarkupMarket:
        return MarkupMarket(*self._terms)

    def run(self, number: int) -> pd.DataFrame:
        """A row for each pair of mark-ups and each rule."""
        case, units = self._terms[:2]
        random = stream(self._seed, "pay-as-bid", "demand", number)
        scale = 1 + random.uniform(-self._spread, self._spread, (case.periods, 1))
        try:
            offers, searches = self._firm.clear(scale * case.demand_mw)
        except (InfeasibleError, SolveError):
            offers, searches = self._shedding.clear(scale * case.demand_mw)
        at, rows = [case.system.fleet.names.index(name) for name in units], []
        for offer in offers:
            result, margin = offer.result, offer.margin_usd
            mwh = case.period_hours * result.power_mw[:, at].sum(axis=0)
            for rule in RULES:
                paid = settle(result, rule=rule)
                profit = (paid["total_usd"] - paid["cost_usd"]).to_numpy()[at] + margin
                rows.append(
                    {
                        "scenario": number,
                        **dict(zip(("markup", "rival_markup"), offer.markups, strict=True)),
                        "rule": rule,
                        **dict(zip(("profit_usd", "rival_profit_usd"), profit, strict=True)),
                        **dict(zip(("energy_mwh", "rival_energy_mwh"), mwh, strict=True)),
                        "demand_pays_usd": -paid["total_usd"][paid["kind"] == "demand"].sum(),
                        "true_cost_usd": result.objective_usd - margin.sum(),
                        "violation_mwh": result.violation_mwh,
                        "status": result.status,
                        "gap_usd": result.gap_usd,
                        "searches": searches,
                    }
                )
        return pd.DataFrame(rows)


def alone(runs: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """One unit's `markup` and `profit_usd`, where the other offers its cost."""
    other = "markup" if prefix else "rival_markup"
    own = runs[runs[other] == 1]
    return own.assign(**{name: own[prefix + name] for name in ("markup", "profit_usd")})


def rule_figures(runs: pd.DataFrame) -> dict[str, Any]:
    """Under one rule: each unit's best mark-up alone, and the pairs that neither would leave."""
    figures: dict[str, Any] = {}
    for name, prefix in (("unit", ""), ("rival", "rival_")):
        profit = alone(runs, prefix).pivot(index="scenario", columns="markup", values="profit_usd")
        best = float(profit.mean().round(2).idxmax())
        figures[name] = {
            "best_markup": best,
            "profit_usd": mean_with_interval(profit[best]),
            "gain_usd": mean_with_interval(profit[best] - profit[1.0]),
        }
    columns = ["profit_usd", "rival_profit_usd", "demand_pays_usd", "true_cost_usd"]
    means = runs.groupby(["markup", "rival_markup"])[columns].mean()
    first, second = (means[name].unstack().to_numpy() for name in columns[:2])
    stable = equilibria(first, second).ravel()
    figures["at_cost"] = means.loc[(1.0, 1.0)].to_dict()
    figures["equilibria"] = means[stable].reset_index().to_dict("records")
    return figures


def equilibria(first_usd: Floats, second_usd: Floats) -> np.ndarray:
    """Where the first gains by no other row, and the second by no other column."""
    content = first_usd >= first_usd.max(axis=0) - _TIE_USD
    return content & (second_usd >= second_usd.max(axis=1, keepdims=True) - _TIE_USD)
