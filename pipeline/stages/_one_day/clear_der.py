"""Clear day-ahead with the aggregators, under each way of qualifying them.

The generators keep the commitment of the market without aggregators. Each policy is then an LP,
and no MIP gap can hide or feign a difference of a few MW.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from optimization.arrays import Bools, Floats
from optimization.grid.case import Case
from optimization.grid.products import ReserveRule
from optimization.markets.day_ahead import clear_day_ahead
from optimization.markets.result import Result
from optimization.markets.tables import long_table
from pipeline import paths
from pipeline.aggregator_market import market_notes, with_aggregators
from pipeline.execution import run_jobs, shard_store
from pipeline.inputs.aggregators import Aggregators
from pipeline.inputs.predictions import read_qualified_capacity
from pipeline.market_files import load_day_ahead, save_result
from pipeline.notes import print_notes
from pipeline.params import Params
from pipeline.replacing import output_folder
from pipeline.stages._common.feeder_day import HOURS, FeederDay
from pipeline.stages._common.reserve import reserve_rule
from pipeline.stages._common.system import check_substation
from pipeline.storage import write_parts

_Job = tuple[Case, ReserveRule, Bools]


def run(params: Params) -> None:
    feeder = FeederDay(params.feeder)
    print_notes(market_notes(feeder.aggregators))
    names, available = feeder.aggregators.names, feeder.available_mw
    sources = {"learned": paths.QUALIFIED_CAPACITY, "exact": paths.FEEDER_RUNS / "exact.parquet"}
    sites_id = feeder.aggregators.fingerprint
    caps = {"unqualified": available}
    for policy, path in sources.items():
        given = read_qualified_capacity(path, np.array(HOURS), names, None, sites_id)
        caps[policy] = np.minimum(given.to_numpy(), available)
    runs = [(policy, day) for policy in caps for day in params.days]
    jobs = [_job(params, day, feeder.aggregators, caps[policy]) for policy, day in runs]
    awards: list[pd.DataFrame] = []
    with (
        shard_store(paths.SHARDS / "clear_der") as store,
        output_folder(paths.DER_MARKETS) as folder,
    ):
        results = run_jobs(_clear, jobs, "Day-ahead", store=store)
        for (policy, day), result in zip(runs, results, strict=True):
            assert result.reserve is not None
            save_result(result, folder / policy / day)
            table = long_table(
                {"policy": [policy], "day": [day], "hour": HOURS, "aggregator": names},
                available_mw=available,
                qualified_mw=caps[policy],
                energy_mw=result.power_mw[:, -len(names) :],
                reserve_mw=result.reserve.award_mw[:, -len(names) :],
            )
            awards.append(table)
        write_parts(awards, folder / "aggregators.parquet")


def _job(params: Params, day: str, aggregators: Aggregators, cap_mw: Floats) -> _Job:
    case, commitment = load_day_ahead(paths.DAY_AHEAD / day)
    bus = params.clear_der.substation_bus
    check_substation(params, case.system)
    return (
        with_aggregators(replace(case, initial=None), aggregators, bus, cap_mw),
        reserve_rule(params.day_ahead),
        np.hstack([commitment, np.ones(cap_mw.shape, dtype=bool)]),
    )


def _clear(job: _Job) -> Result:
    case, reserve, commitment = job
    return clear_day_ahead(case, reserve=reserve, commitment=commitment)
