"""Clearing one market from users' files: what `flexmarket clear` does."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args

import pandas as pd

from features.scenarios import ForecastErrors
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.products import RampPolicy, ReserveRule
from optimization.markets.day_ahead import clear_day_ahead
from optimization.markets.fifteen_minute import real_time_basis
from optimization.markets.flexible_ramp import clear_flexible_ramp
from optimization.markets.result import Result
from optimization.markets.settlement import settle
from optimization.markets.tables import result_tables
from optimization.solver.program import SolveOptions
from pipeline.aggregator_market import with_offers_from
from pipeline.inputs.cases import LOST_LOAD_USD_PER_MWH, Loaded, load_case
from pipeline.inputs.commitment import date_of, read_commitment
from pipeline.inputs.faults import as_source, suggestion
from pipeline.inputs.predictions import read_response_factors
from pipeline.inputs.scenario_table import read_scenarios
from pipeline.storage import load_json, output_folder, write_json, write_table
from pipeline.stored import save_system, summary

Design = Literal["as-given", "day-ahead", "energy-only", "fmm"]
Given: TypeAlias = pd.DataFrame | str | Path | None

_INTERVAL_HOURS = 0.25
# Ramp is offered as in the pipeline's default params: $/MWh, and a share of the first block.
_RAMP_OFFER = 0.1, 0.02


@dataclass(frozen=True, eq=False)
class Cleared:
    """A cleared market. After the fifteen-minute one, `day_ahead` is the market before it."""

    result: Result
    design: str
    date: dt.date | None = None
    day_ahead: "Cleared | None" = None

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        return summary(self.result) | {"design": self.design, "date": self.date and str(self.date)}

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """`prices`, `dispatch`, `flows`, `settlements` and the rest, by name."""
        tables = result_tables(self.result)
        if self.day_ahead:
            tables["settlements"] = settle(self.day_ahead.result, self.result)
        return tables

    def save(self, folder: str | Path) -> None:
        """Write the summary and the tables. An earlier result's other tables there are removed."""
        folder = Path(folder)
        markets = {Path(): self} | ({Path("day_ahead"): self.day_ahead} if self.day_ahead else {})
        stale: list[Path] = []
        with output_folder(folder) as scratch:
            for place, market in markets.items():
                written = market._write(scratch / place)
                stale += [folder / place / n for n in _files(folder / place) if n not in written]
        if not self.day_ahead and _is_of_another_market(folder / "day_ahead", self.summary):
            stale += [
                folder / "day_ahead" / n for n in (*_files(folder / "day_ahead"), "summary.json")
            ]
        for path in stale:
            path.unlink(missing_ok=True)

    def _write(self, folder: Path) -> list[str]:
        folder.mkdir(exist_ok=True)
        for name, table in self.tables.items():
            write_table(table, folder / f"{name}.parquet")
        if not (self.day_ahead or self.result.case.day_ahead_only):
            save_system(self.result.case, folder)
        files = sorted(path.name for path in folder.iterdir())
        write_json(self.summary | {"files": files}, folder / "summary.json")
        return files


def _files(folder: Path) -> list[str]:
    """What an earlier result in this folder wrote."""
    listed = _earlier(folder).get("files", [])
    return [path.name for path in folder.glob("*") if path.name in listed and path.is_file()]


def _is_of_another_market(folder: Path, summary: dict[str, Any]) -> bool:
    """One of the same system and day stays, since its commitment may be the one that was kept."""
    earlier = _earlier(folder)
    return "files" in earlier and any(earlier.get(k) != summary[k] for k in ("system_id", "date"))


def _earlier(folder: Path) -> dict[str, Any]:
    try:
        return load_json(folder / "summary.json")
    except InputError:
        return {}


def clear(
    case: Case | str | Path,
    *,
    design: Design | None = None,
    date: dt.date | str | None = None,
    gap: float = 0.005,
    time_limit: float = 300,
    aggregators: Given = None,
    qualified_capacity: Given = None,
    profiles: Given = None,
    substation: str | int | None = None,
    response_factors: Given = None,
    deployments: Given = None,
    forecast_error: float | None = None,
    day_ahead: str | Path | None = None,
) -> Cleared:
    """Clear, price and audit a market. The arguments are those of `flexmarket clear`.

    A table may be a DataFrame. All input is read and checked before the first solve.
    """
    options = SolveOptions(gap=gap, time_limit_s=time_limit)
    ramping = any(each is not None for each in (response_factors, deployments, forecast_error))
    _check_design(design, ramping)
    if day_ahead is not None and date is None:
        date = date_of(Path(day_ahead))
    loaded = load_case(case, date)
    day, bus = loaded.day, None if substation is None else str(substation)
    offers, caps, shares = (
        None if each is None else as_source(each)
        for each in (aggregators, qualified_capacity, profiles)
    )
    market = with_offers_from(loaded, offers, caps, shares, bus)
    commitment = None if day_ahead is None else read_commitment(Path(day_ahead), market, day)
    policy = None
    if design == "fmm" or ramping:
        policy = _ramp_policy(market, day, response_factors, deployments, forecast_error)

    first: str = design if design and design != "fmm" else _own_design(loaded)
    if first == "energy-only":
        market = replace(market, requirements=())
    reserve = ReserveRule() if first == "day-ahead" and not market.requirements else None
    result = clear_day_ahead(market, reserve=reserve, options=options, commitment=commitment)
    ahead = Cleared(result, first, loaded.date)
    if policy is None:
        return ahead
    forecast, running = real_time_basis(result.case, result.on, _parts(market))
    lost_load = forecast.lost_load_usd_per_mwh
    forecast = replace(
        forecast,
        system=forecast.system.with_ramp_offers(*_RAMP_OFFER),
        lost_load_usd_per_mwh=LOST_LOAD_USD_PER_MWH if lost_load is None else lost_load,
    )
    rolled = clear_flexible_ramp(forecast, running, policy, options=options)
    return Cleared(rolled, "fmm", loaded.date, ahead)


def _check_design(design: str | None, ramping: bool) -> None:
    if design is not None and design not in get_args(Design):
        raise InputError(f"there is no design '{design}'{suggestion(design, get_args(Design))}")
    if ramping and design not in (None, "fmm"):
        raise InputError(
            f"response factors, deployments and a forecast error are for fmm, not for {design}"
        )


def _own_design(loaded: Loaded) -> str:
    """A file defines its market. Dated series do not, and get the usual day-ahead reserve."""
    return "day-ahead" if loaded.dated else "as-given"


def _parts(case: Case) -> int:
    parts = case.period_hours / _INTERVAL_HOURS
    if parts % 1:
        raise InputError(
            f"periods of {60 * case.period_hours:g} minutes cannot be cut into fifteen-minute ones"
        )
    return int(parts)


def _ramp_policy(
    case: Case, day: str | None, factors: Given, deployments: Given, error: float | None
) -> RampPolicy:
    forecast, errors = case.subdivided(_parts(case)), ForecastErrors()
    if error is not None:
        if not 0 <= error < 1:
            raise InputError(f"the forecast error is a share from 0 to below 1, not {error:g}")
        errors = ForecastErrors(load_sigma=error, renewable_sigma=error)
    up_mw, down_mw = errors.requirement(forecast)
    policy, labels = RampPolicy(up_mw=up_mw, down_mw=down_mw), None
    if deployments is not None:
        case.system.require_one_island("a deployment of ramp awards")
        numbers, paths = read_scenarios(as_source(deployments), forecast, day)
        policy, labels = replace(policy, deployments=paths), numbers.tolist()
    if factors is None:
        return policy
    given = read_response_factors(as_source(factors), case.system, forecast.periods, day, labels)
    return replace(policy, response_factors=given)
