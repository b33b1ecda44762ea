"""Run the closed loop on training days with sampled errors and outages."""

from dataclasses import asdict

from pipeline import paths
from pipeline.execution import shard_store
from pipeline.params import Params
from pipeline.replacing import output_folder
from pipeline.simulating.blocks import spread_blocks
from pipeline.simulating.training_runs import monte_carlo
from pipeline.stages._common.closed_loop import read_setting, skip, starting_multipliers
from pipeline.storage import write_json, write_table


def run(params: Params) -> None:
    if isinstance(setting := read_setting(params), str):
        return skip(paths.POLICY_RUNS, setting)
    assert params.closed_loop is not None
    own, world = params.simulate_policy, setting.training_world
    days = world.history.days
    blocks = spread_blocks(
        range(days // 8, days),
        own.blocks,
        own.block_days,
        params.closed_loop.lead_in_days,
        world.history.gaps,
    )
    with (
        shard_store(paths.SHARDS / "simulate_policy") as store,
        output_folder(paths.POLICY_RUNS) as folder,
    ):
        table, zones = monte_carlo(
            world,
            setting.rules,
            blocks,
            starting_multipliers(params),
            params.seed,
            store,
        )
        write_table(table, folder / "response.parquet")
        write_json({"zones": [*map(asdict, zones)]}, folder / "summary.json")
