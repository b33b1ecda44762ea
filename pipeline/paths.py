"""Where the stages read and write, relative to the project. dvc.yaml names the same places."""

from pathlib import Path
from typing import NamedTuple

SYSTEMS = Path("data/systems")
FEEDERS = Path("data/feeders")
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
FURTHER_RUNS = Path("data/further_feeders")
FURTHER_MODELS = Path("models/feeders")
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

MAIN_FEEDER = "main"
"""The name of the feeder in the section `feeder`."""


class FeederPlaces(NamedTuple):
    """Where one feeder's steps write. `caps` is a Parquet file, and the others are folders."""

    runs: Path
    model: Path
    caps: Path
    validation: Path
    shards: Path


def feeder_places(name: str) -> FeederPlaces:
    """The places of `MAIN_FEEDER`, or of a feeder in the section `feeders`."""
    validation = CAPACITY_VALIDATION / name
    if name == MAIN_FEEDER:
        return FeederPlaces(FEEDER_RUNS, CAPACITY_MODEL, QUALIFIED_CAPACITY, validation, SHARDS)
    own = FURTHER_RUNS / name
    caps, shards = own / QUALIFIED_CAPACITY.name, SHARDS / "feeders" / name
    return FeederPlaces(own / "runs", FURTHER_MODELS / name, caps, validation, shards)


def fingerprint_of(name: str) -> Path:
    """Where the stage `check` writes the fingerprint of a stage's code, or of the `feeder`."""
    return FINGERPRINTS / f"{name}.json"


def feeder_fingerprint(name: str) -> Path:
    """Where it writes that of a further feeder's files and params."""
    return FINGERPRINTS / "feeders" / f"{name}.json"


def ramp_policies(group: str) -> tuple[str, ...]:
    """The folders of a group. A frozen stage's result may be older than `merit_order`."""
    if group != "baseline":
        return "learned", "proxy_matched"
    return "proxy", "deployment", *["merit_order"] * (RAMP_MARKETS / group / "merit_order").is_dir()
