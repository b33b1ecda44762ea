"""Check the aggregators' dispatch on their feeders."""

from contextlib import ExitStack

import pandas as pd

from optimization.errors import InputError
from pipeline import paths
from pipeline.capacity.year import FeederYear
from pipeline.der_market.replay import TABLES, replay_dispatch
from pipeline.execution import run_jobs
from pipeline.params import FeederParams, Params
from pipeline.replacing import output_folder
from pipeline.stages._one_day import replay_feeder as one_day
from pipeline.storage import TableWriter, load_table

_DISPATCH = paths.DER_MARKETS / "dispatch.parquet"


def run(params: Params) -> None:
    if params.feeder.series is None:
        return one_day.run(params)
    dispatch, feeders = load_table(_DISPATCH), params.all_feeders
    if missing := feeders.keys() - set(dispatch["feeder"]):
        raise InputError(f"{_DISPATCH}: no row is for the feeder {min(missing)}; rerun clear_der")
    jobs = (
        (feeder, params.seed, dispatch[dispatch["feeder"] == name])
        for name, (feeder, _) in feeders.items()
    )
    with output_folder(paths.FEEDER_REPLAY) as folder, ExitStack() as stack:
        files = {e: stack.enter_context(TableWriter(folder / f"{e}.parquet")) for e in TABLES}
        replays = run_jobs(_replay, jobs, "Feeder replay", total=len(feeders))
        for name, tables in zip(feeders, replays, strict=True):
            for kind, table in tables.items():
                table.insert(0, "feeder", name)
                files[kind].add(table)


def _replay(job: tuple[FeederParams, int, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    feeder, seed, dispatch = job
    return replay_dispatch(FeederYear(feeder, seed), dispatch, _DISPATCH)
