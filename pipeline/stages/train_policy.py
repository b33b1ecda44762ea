"""Learn the requirements and the responses, and tune every rule on total cost."""

from dataclasses import replace

from features.unit_response import KEYS, TARGET
from pipeline import paths
from pipeline.execution import shard_store
from pipeline.params import Params
from pipeline.policies.zones import Zone
from pipeline.replacing import output_folder
from pipeline.simulating.blocks import spread_blocks
from pipeline.simulating.training import Tuning, train_policy, tuning_days
from pipeline.stages._common.closed_loop import read_setting, skip, starting_multipliers
from pipeline.storage import load_json, load_table, write_table
from training.estimators import Settings
from training.model import Model


def run(params: Params) -> None:
    if isinstance(setting := read_setting(params), str):
        return skip(paths.POLICY_MODEL, setting)
    assert params.closed_loop is not None
    own, world, lead_in = (
        params.train_policy,
        setting.training_world,
        params.closed_loop.lead_in_days,
    )
    settings = Settings(estimator=own.estimator, options=own.options, seed=params.seed)
    zones = tuple(map(Zone.of, load_json(paths.POLICY_RUNS / "summary.json")["zones"]))
    table, response = load_table(paths.POLICY_RUNS / "response.parquet"), None
    if len(table):
        features = [name for name in table if name not in ("day", *KEYS, TARGET)]
        trees = replace(settings, trees=60, leaves=15, leaf_rows=40)
        response = Model.fit("response", table, features, [TARGET], trees)
        response = replace(response, system_id=world.history.system.fingerprint)
    days = tuning_days(world.history.days)[lead_in:]
    blocks = spread_blocks(
        days, own.rounds * own.blocks, own.block_days, lead_in, world.history.gaps
    )
    # Each round has blocks from all through the training days.
    rounds = [each for number in range(own.rounds) if (each := blocks[number :: own.rounds])]
    tuning = Tuning(start=starting_multipliers(params), tuned=own.tuned, rounds=rounds)
    with (
        shard_store(paths.SHARDS / "train_policy") as store,
        output_folder(paths.POLICY_MODEL) as folder,
    ):
        trained, trials = train_policy(
            world, setting.rules, settings, zones, response, tuning, store
        )
        trained.save(folder)
        write_table(trials, folder / "trials.parquet")
