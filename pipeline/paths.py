"""Where the stages read and write, relative to the project. dvc.yaml names the same places."""

from pathlib import Path

SYSTEMS = Path("data/systems")
FINGERPRINTS = Path(".flexmarket/fingerprints")
DAY_AHEAD = Path("data/day_ahead")
HISTORY = DAY_AHEAD / "history"
RAMP_RUNS = Path("data/ramp_runs")
DEPLOYMENTS = Path("data/deployments")
MERIT_ORDER_FACTORS = DEPLOYMENTS / "merit_order.parquet"
RESPONSE_FACTORS = Path("data/predictions/response_factors.parquet")
RAMP_MARKETS = Path("data/ramp_markets")
RAMP_REPLAY = Path("data/ramp_replay")
FEEDER_RUNS = Path("data/feeder_runs")
QUALIFIED_CAPACITY = Path("data/predictions/qualified_capacity.parquet")
CAPACITY_VALIDATION = Path("data/capacity_validation")
DER_MARKETS = Path("data/der_markets")
FEEDER_REPLAY = Path("data/feeder_replay")
RESPONSE_MODEL = Path("models/response")
CAPACITY_MODEL = Path("models/capacity")
POLICY_RUNS = Path("data/policy_runs")
POLICY_MODEL = Path("models/policy")
CLOSED_LOOP = Path("data/closed_loop")
REPORTS = Path("reports")

SHARDS = Path("data/shards")
"""Finished work, in a folder for each stage. It is no output, since DVC would delete it."""

RAMP_GROUPS = ("baseline", "learned")
"""The folders below `RAMP_MARKETS`. Only the second group depends on the model."""

DER_POLICIES = ("unqualified", "learned", "exact")
"""The folders below `DER_MARKETS`."""


def fingerprint_of(name: str) -> Path:
    """Where the stage `check` writes the fingerprint of a stage's code, or of the `feeder`."""
    return FINGERPRINTS / f"{name}.json"


def ramp_policies(group: str) -> tuple[str, ...]:
    """The folders of a group. A frozen stage's result may be older than `merit_order`."""
    if group != "baseline":
        return "learned", "proxy_matched"
    return "proxy", "deployment", *["merit_order"] * (RAMP_MARKETS / group / "merit_order").is_dir()
