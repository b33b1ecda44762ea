"""Run the trained policy, the tuned plain rules and the bounds in closed loop on later days."""

from pipeline import paths
from pipeline.execution import shard_store
from pipeline.params import Params
from pipeline.policies.trained import Trained
from pipeline.policies.uncertainty import PLAIN_RULES
from pipeline.replacing import output_folder
from pipeline.simulating.blocks import spread_blocks
from pipeline.simulating.validation import Validation, validate
from pipeline.stages._common.closed_loop import read_setting, skip
from pipeline.storage import load_table, write_json, write_table


def run(params: Params) -> None:
    if isinstance(setting := read_setting(params), str):
        return skip(paths.CLOSED_LOOP, setting)
    assert params.closed_loop is not None
    own, trained = params.validate_policy, Trained.load(paths.POLICY_MODEL)
    tuning_usd = (
        load_table(paths.POLICY_MODEL / "trials.parquet").groupby("method")["total_usd"].sum()
    )
    plan = Validation(
        days=setting.later,
        blocks=spread_blocks(
            *(setting.later, own.blocks, own.block_days, params.closed_loop.lead_in_days),
            gaps=setting.world.history.gaps,
        ),
        base=min(PLAIN_RULES[::-1], key=lambda name: tuning_usd.get(name, 0)),
        parts=own.parts,
        frontier=own.frontier,
        seed=params.seed,
    )
    with (
        shard_store(paths.SHARDS / "validate_policy") as store,
        output_folder(paths.CLOSED_LOOP) as folder,
    ):
        summary, days = validate(setting.world, setting.rules, trained, plan, store)
        write_json(summary | {"notes": setting.notes}, folder / "summary.json")
        write_table(days, folder / "days.parquet")
