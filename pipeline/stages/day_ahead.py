"""Clear the day-ahead market of each day, and keep the history if a later stage needs it."""

from dataclasses import replace
from pathlib import Path

from optimization.grid.case import Case
from optimization.markets.day_ahead import clear_day_ahead
from optimization.markets.result import Result
from optimization.solver.program import SolveOptions
from pipeline import paths
from pipeline.execution import run_jobs, shard_store
from pipeline.inputs.cases import open_dated
from pipeline.inputs.locations import require_within
from pipeline.inputs.rts_gmlc import PACKAGED
from pipeline.market_files import save_day_ahead, save_history
from pipeline.params import DayAheadParams, Params
from pipeline.stages._common.reserve import reserve_rule
from pipeline.storage import output_folder


def run(params: Params) -> None:
    source = params.system.case
    watched = None if source == PACKAGED else paths.SYSTEMS
    require_within(Path(source), watched, "params.yaml: system.case")
    reader = open_dated(source, watched)
    reader.system.require_one_island(f"{source}: the pipeline")
    system = reader.system.with_reserve_offers(params.day_ahead.reserve_offer_share)
    lost_load = params.system.lost_load_usd_per_mwh
    days = params.system.committed_days
    cases = [reader.day(day, whole=True) for day in days]
    jobs = [
        (replace(case, system=system, lost_load_usd_per_mwh=lost_load), params.day_ahead)
        for case in cases
    ]
    with shard_store(paths.SHARDS / "day_ahead") as store, output_folder(paths.DAY_AHEAD) as folder:
        if params.system.errors == "history" or params.system.recorded_dispatch:
            save_history(reader.history(), folder / paths.HISTORY.name)
        results = run_jobs(_clear, jobs, "Day-ahead", store=store)
        for day, result in zip(days, results, strict=True):
            save_day_ahead(result, folder / day.isoformat(), day.isoformat())


def _clear(job: tuple[Case, DayAheadParams]) -> Result:
    case, params = job
    options = SolveOptions(gap=params.gap, time_limit_s=params.time_limit_s)
    return clear_day_ahead(case, reserve=reserve_rule(params), options=options)
