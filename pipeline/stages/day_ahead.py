"""Clear the day-ahead market of each day, and keep the history if a later stage needs it."""

from optimization.grid.case import Case
from optimization.markets.day_ahead import clear_day_ahead
from optimization.markets.result import Result
from optimization.solver.program import SolveOptions
from pipeline import paths
from pipeline.execution import run_jobs, shard_store
from pipeline.market_files import save_day_ahead, save_history
from pipeline.params import DayAheadParams, Params
from pipeline.replacing import output_folder
from pipeline.stages._common.reserve import reserve_rule
from pipeline.stages._common.system import read_days


def run(params: Params) -> None:
    (cases, history), days = read_days(params), params.system.committed_days
    jobs = [(case, params.day_ahead) for case in cases]
    with shard_store(paths.SHARDS / "day_ahead") as store, output_folder(paths.DAY_AHEAD) as folder:
        if history:
            save_history(history, folder / paths.HISTORY.name)
        results = run_jobs(_clear, jobs, "Day-ahead", store=store)
        for day, result in zip(days, results, strict=True):
            save_day_ahead(result, folder / day.isoformat(), day.isoformat())


def _clear(job: tuple[Case, DayAheadParams]) -> Result:
    case, params = job
    options = SolveOptions(gap=params.gap, time_limit_s=params.time_limit_s)
    return clear_day_ahead(case, reserve=reserve_rule(params), options=options)
