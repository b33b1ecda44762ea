"""What elastic, adjustable, shiftable and storage bids do to prices and welfare."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

from features.scenarios import ForecastErrors
from optimization.arrays import Bools
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.day_ahead_ramp import DayAheadRamp
from optimization.markets.day_ahead import clear_day_ahead
from optimization.markets.result import Result
from optimization.markets.tables import long_table, mean_lmp, result_tables
from optimization.solver.program import SolveOptions
from pipeline.clearing.preparation import study_options
from pipeline.clearing.ramp_designs import ramp_to_buy
from pipeline.clearing.uncertainty import INTERVAL_HOURS
from pipeline.execution import run_jobs
from pipeline.inputs.demand_bids import with_demand_bids
from pipeline.inputs.rts_gmlc import PACKAGED
from pipeline.notes import print_notes
from pipeline.studies._common.days import load_day
from pipeline.studies._common.figures import unproven
from pipeline.studies._common.options import AnyCase, Gap, Out, day_option, optional
from pipeline.studies._common.outputs import stacked, study_folder, write_study
from pipeline.studies.demand_bids import welfare
from pipeline.studies.demand_bids.page import bids_page
from pipeline.studies.demand_bids.paper_bids import storage_bids, with_paper_bids

EXAMPLE = "flexmarket study demand-bids --bids my-bids.csv --out bids"

_SHARE = 0.01
_EFFICIENCIES = (0.65, 0.75, 0.85)
_TABLES = ("system", "prices", "demand_bids", "settlements", "storage")


@dataclass(frozen=True, eq=False)
class _Market:
    case: Case
    options: SolveOptions
    commitment: Bools | None = None
    ramp: DayAheadRamp | None = None


def study(
    out: Out = Path("results"),
    case: AnyCase = PACKAGED,
    date: Annotated[str | None, day_option()] = None,
    bids: Annotated[
        Path | None,
        optional("FILE", "the paper's", "Your bids, as `clear` takes them."),
    ] = None,
    share: Annotated[
        float | None,
        optional("X", str(_SHARE), "Without --bids: each kind's share of demand."),
    ] = None,
    largest_storage: Annotated[
        float, typer.Option(metavar="X", help="The sweep's end, as a share of demand's energy.")
    ] = 0.05,
    sizes: Annotated[int, typer.Option(metavar="N", min=1, help="Of storage, in the sweep.")] = 20,
    efficiency: Annotated[
        list[float] | None,
        optional("X", "0.65, 0.75, 0.85", "Of a round trip. Repeatable."),
    ] = None,
    gap: Gap = 0.001,
) -> None:
    """Clear a day with each kind of demand bid, alone and together, against fixed demand.

    Also gives storage's profit by size and efficiency, and what ramp from demand saves.
    """
    efficiencies = sorted(set(efficiency or _EFFICIENCIES))
    _check(bids, share, largest_storage, efficiencies)
    with study_folder(out, __name__, _TABLES, inputs=[bids]) as folder:
        loaded = load_day(case, date)
        bidding = loaded.case if bids is None else with_demand_bids(loaded.case, bids)
        usual, options = bidding.with_fixed_demand(), study_options(bidding, gap)
        steps = (largest_storage * np.arange(1, sizes + 1) / sizes).round(12).tolist()
        sweep = {(e, size): storage_bids(usual, size, e) for e in efficiencies for size in steps}
        base = clear_day_ahead(usual, options=options)
        if bids is None:
            share = share or _SHARE
            bidding = with_paper_bids(usual, share, float(mean_lmp(base).mean()))

        cases = welfare.mixes(bidding)
        held = _cleared({name: _Market(e, options, base.on) for name, e in cases.items()}, "Bids")
        free = {"fixed": base} | _cleared(
            {name: _Market(e, options) for name, e in cases.items() if e.demand_bids}, "Commitments"
        )
        stored = _cleared(
            {k: _Market(replace(usual, demand_bids=e), options, base.on) for k, e in sweep.items()},
            "Storage",
        )
        ramped, notes = _with_ramp(bidding, options)
        notes += unproven([*free.values(), *ramped.values()])
        if shed := round(base.violation_mwh, 1):
            notes.append(f"With fixed demand, {shed:,} MWh are shed or surplus; that costs too.")
        summary: dict[str, Any] = {
            "case": case,
            "date": loaded.day,
            "settings": {"bids": bids and str(bids), "share": share, "gap": gap},
            "notes": notes,
            "commitment_held": _against(held, held["fixed"]),
            "recommitted": _against(
                {name: _better(each, held[name]) for name, each in free.items()}, held["fixed"]
            ),
            "ramp": _against(ramped, ramped.get("no offers")),
        }
        tables = _tables(held) | {"storage": _storage_table(stored, held["fixed"])}
        write_study(folder, summary, tables, bids_page(summary, tables))
    print_notes(notes)
    saved = [*summary["commitment_held"].values()][-1]["saving_usd"]
    print(f"With the commitment held, the bids save ${saved:z,.0f}; open {out / 'index.html'}")


def _check(bids: Path | None, share: float | None, largest: float, kept: list[float]) -> None:
    if share is not None and bids is not None:
        raise InputError("--share sizes the paper's bids, so it does not go with --bids")
    if share is not None and not 0 < share <= 1 / 3:
        raise InputError(f"--share is above 0 and at most a third, not {share:g}")
    for option, value in (("--largest-storage", largest), *(("--efficiency", e) for e in kept)):
        if not 0 < value <= 1:
            raise InputError(f"{option} is above 0 and at most 1, not {value:g}")


def _clear(market: _Market) -> Result:
    return clear_day_ahead(
        market.case, ramp=market.ramp, options=market.options, commitment=market.commitment
    )


def _cleared(markets: dict[Any, _Market], title: str) -> dict[Any, Result]:
    return dict(zip(markets, run_jobs(_clear, [*markets.values()], title), strict=True))


def _better(searched: Result, known: Result) -> Result:
    """A search may stop, within its gap, at a dearer schedule than one that is known."""
    if (dearer := searched.objective_usd - known.objective_usd) <= 0:
        return searched
    return replace(known, status=searched.status, gap_usd=max(searched.gap_usd - dearer, 0))


def _with_ramp(case: Case, options: SolveOptions) -> tuple[dict[str, Result], list[str]]:
    """The design intra-hour-frp, without the bids' offers of ramp and with them."""
    if not case.of_demand_bids("ramp_mw").any():
        return {}, []
    if case.periods < 2 or case.period_hours % INTERVAL_HOURS:
        return {}, ["Ramp is not studied: it needs several periods, of whole quarters of an hour."]
    case = replace(case, requirements=())
    ramp = ramp_to_buy("intra-hour-frp", case, ForecastErrors(), 0)
    mute = replace(case, demand_bids=tuple(replace(e, ramp_mw=0.0) for e in case.demand_bids))
    first = _cleared({e: _Market(e, options, ramp=ramp) for e in (mute, case)}, "Ramp")
    held = _clear(_Market(case, options, first[mute].on, ramp))
    return {"no offers": first[mute], "offers": held, "recommitted": _better(first[case], held)}, []


def _against(results: dict[str, Result], base: Result | None) -> dict[str, Any]:
    if base is None:
        return {}
    usd, found = welfare.social_cost_usd(base), {}
    for name, result in results.items():
        found[name] = own = welfare.figures(result)
        own["saving_usd"] = usd - own["social_cost_usd"]
        own["saving_share"] = own["saving_usd"] / abs(usd) if usd else None
        if bought := result.products:
            means = bought.usd_per_mwh.mean(axis=0).tolist()
            own |= {f"{n}_usd_per_mwh": e for n, e in zip(bought.products, means, strict=True)}
    return found


def _tables(held: dict[str, Result]) -> dict[str, pd.DataFrame]:
    found = {}
    for name, result in held.items():
        system = long_table(
            {"period": range(result.case.periods)},
            lmp=mean_lmp(result),
            demand_mw=welfare.served_mw(result),
        )
        own = result_tables(result) | {"system": system}
        kinds = own.keys() & {"system", "prices", "demand_bids", "settlements"}
        found[name] = {kind: own[kind] for kind in sorted(kinds)}
    return stacked(found, "mix")


def _storage_table(stored: dict[tuple[float, float], Result], base: Result) -> pd.DataFrame:
    rows = [
        {"efficiency": efficiency, "share": size}
        | {"capacity_mwh": result.case.of_demand_bids("capacity_mwh")[0].sum()}
        | _against({"": result}, base)[""]
        for (efficiency, size), result in stored.items()
    ]
    kept = ["storage_profit_usd", "saving_usd", "highest_lmp", "lmp_deviation"]
    return pd.DataFrame(rows)[["efficiency", "share", "capacity_mwh", *kept]]
