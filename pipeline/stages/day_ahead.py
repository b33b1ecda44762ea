"""Clear the day-ahead market of each day."""

from dataclasses import replace
from pathlib import Path

from optimization.grid.case import Case
from optimization.grid.products import ReserveRule
from optimization.markets.day_ahead import clear_day_ahead
from optimization.markets.result import Result
from optimization.solver.program import SolveOptions
from pipeline.execution import run_jobs
from pipeline.inputs.rts_gmlc import PACKAGED, RtsGmlc
from pipeline.inputs.text import require_within
from pipeline.notes import print_notes
from pipeline.params import DayAheadParams, Params
from pipeline.stages import paths
from pipeline.storage import output_folder
from pipeline.stored import save_day_ahead


def run(params: Params) -> None:
    source = params.system.case
    watched = None if source == PACKAGED else paths.SYSTEMS
    require_within(Path(source), watched, "params.yaml: system.case")
    reader = RtsGmlc(source, watched)
    print_notes(reader.notes)
    share = params.day_ahead.reserve_offer_share
    units = tuple(
        replace(unit, reserve_usd_per_mwh=share * unit.first_block_usd_per_mwh)
        for unit in reader.system.units
    )
    system, lost_load = replace(reader.system, units=units), params.system.lost_load_usd_per_mwh
    jobs = [
        (replace(reader.day(day), system=system, lost_load_usd_per_mwh=lost_load), params.day_ahead)
        for day in params.system.days
    ]
    with output_folder(paths.DAY_AHEAD) as folder:
        for day, result in zip(params.days, run_jobs(_clear, jobs, "Day-ahead"), strict=True):
            save_day_ahead(result, folder / day)


def reserve_rule(params: DayAheadParams) -> ReserveRule:
    """The reserve that every day-ahead market of the project buys."""
    return ReserveRule(
        load_share=params.reserve_load_share,
        cover_largest_unit=params.reserve_covers_largest_unit,
        shortfall_usd_per_mwh=params.reserve_shortfall_usd_per_mwh,
    )


def _clear(job: tuple[Case, DayAheadParams]) -> Result:
    case, params = job
    options = SolveOptions(gap=params.gap, time_limit_s=params.time_limit_s)
    return clear_day_ahead(case, reserve=reserve_rule(params), options=options)
