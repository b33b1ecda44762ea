"""Clear the markets with the feeders' aggregators, under each policy."""

from pipeline import paths
from pipeline.aggregator_market import resource_notes
from pipeline.capacity.year import FeederYear
from pipeline.der_market.comparison import compare_policies
from pipeline.der_market.parts import FeederOffers, read_caps
from pipeline.der_market.world import market_rules, market_world
from pipeline.execution import shard_store
from pipeline.inputs.cases import open_dated
from pipeline.inputs.rts_gmlc import PACKAGED
from pipeline.notes import print_notes
from pipeline.params import Params
from pipeline.replacing import output_folder
from pipeline.stages._common.system import check_substation
from pipeline.stages._one_day import clear_der as one_day
from pipeline.storage import write_json, write_table


def run(params: Params) -> None:
    if params.feeder.series is None:
        return one_day.run(params)
    source, dates = params.system.case, params.system.days
    case = open_dated(source, None if source == PACKAGED else paths.SYSTEMS, simulated=True)
    check_substation(params, case.system)
    feeders = [_offers(params, name) for name in params.all_feeders]
    gap = params.closed_loop.day_ahead_gap if params.closed_loop else params.day_ahead.gap
    rules = market_rules(params.system.lost_load_usd_per_mwh, gap)
    world, notes = market_world(case, rules, dates)
    print_notes(notes)
    with (
        shard_store(paths.SHARDS / "clear_der") as store,
        output_folder(paths.DER_MARKETS) as folder,
    ):
        for name, table in compare_policies(world, rules, feeders, dates, store).items():
            write_table(table, folder / f"{name}.parquet")
        write_json({"notes": notes}, folder / "summary.json")


def _offers(params: Params, name: str) -> FeederOffers:
    """Only the aggregators and their caps are kept of a feeder's year."""
    feeder, bus = params.all_feeders[name]
    year = FeederYear(feeder, params.seed)
    print_notes(f"feeder {name}: {note}" for note in resource_notes(year.aggregators))
    rows = [row for date in params.system.days for row in year.rows_of(year.day_of(date))]
    path = paths.CAPACITY_VALIDATION / name / "caps.parquet"
    caps_mw = read_caps(path, year.aggregators.names, year.time[rows])
    return FeederOffers(feeder=name, bus=bus, aggregators=year.aggregators, caps_mw=caps_mw)
