"""Learned caps on Iowa 240: trained on January to August, and walking through the rest of 2017.

The forecast is each meter's reading of two days before. OpenDSS judges a sample of the hours.
"""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.envelope_judge import Judge, dispatches
from benchmarks.feeders import iowa_master
from benchmarks.measure import Disagreement, Scores
from benchmarks.projects import run_stage, scratch_project, set_param
from optimization.distribution.controls import ControlMode
from pipeline import paths
from pipeline.capacity.scores import capacity_scores
from pipeline.inputs.aggregators import read_aggregators
from pipeline.storage import load_json, load_table

STAGES = "simulate_feeder", "train_capacity", "predict_capacity", "validate_capacity"

_FOLDER = Path("data/feeder")
_VALIDATION = paths.feeder_places(paths.MAIN_FEEDER).validation
_IOWA = {"series": "load_kw.parquet", "kvar": "load_kvar.parquet", "forecast": None}
_JUDGED_HOURS, _DISPATCHES, _SAMPLED_HOURS = 100, 30, 24


def run() -> Iterator[Scores]:
    """With a new project's params, but for the feeder's own."""
    if master := iowa_master("Learned caps on Iowa 240"):
        yield on_iowa(master, "acting")


def on_iowa(master: Path, controls: ControlMode, sampled_hours: int = _SAMPLED_HOURS) -> Scores:
    """Run the four stages, and have OpenDSS confirm what they found."""
    with scratch_project("standard") as project:
        use_feeder(project, master, split="2017-09-01", controls=controls, **_IOWA)
        set_param(project, "system", "days", ["2020-09-01"])
        set_param(project, "validate_capacity", "days", None)
        set_param(project, "validate_capacity", "sampled_hours", sampled_hours)
        figures = learned(project)
        figures["opendss"] = confirmed(master, controls, project / _VALIDATION)
    return Scores(name=f"Iowa 240, controls {controls}", figures=figures)


def use_feeder(project: Path, master: Path, **keys: object) -> Path:
    """Copy a feeder's folder into a project, as its first feeder. Returns the copy."""
    shutil.copytree(master.parent, project / _FOLDER, copy_function=shutil.copyfile)
    (project / _FOLDER).chmod(0o755)
    own = {"folder": _FOLDER.as_posix(), "master": master.name, "pv": None, "profiles": None}
    for name, value in (own | {"aggregators": "aggregators.csv"} | keys).items():
        set_param(project, "feeder", name, value)
    return project / _FOLDER


def learned(project: Path) -> dict[str, Any]:
    """Run a project's four stages of its first feeder. Returns their scores, times and memory."""
    usage = {stage: run_stage(project, stage)._asdict() for stage in STAGES}
    folder = project / _VALIDATION
    hours = load_table(folder / "hours.parquet").assign(feeder=paths.MAIN_FEEDER)
    model = load_json(folder / "model.json")
    return capacity_scores(hours, model["risk"]) | {
        "scale": model["scale"],
        "seconds_a_day": load_json(folder / "times.json")["seconds_a_day"],
        "stages": usage,
    }


def confirmed(
    master: Path, controls: ControlMode, validation: Path, count: int = _JUDGED_HOURS
) -> dict[str, dict[str, float]]:
    """OpenDSS on the metered loads, for dispatches within the learned caps.

    It takes every hour that was found unsafe, and `count` of the others at random. None of those
    may fail. An unsafe one may pass, since the caps must hold anywhere in the regulators' bands.
    """
    hours = load_table(validation / "hours.parquet").query("method == 'learned'")
    caps = load_table(validation / "caps.parquet").query("method == 'learned'").set_index("time")
    kw, kvar = (
        pd.read_parquet(master.parent / str(_IOWA[e])).set_index("hour_ending")
        for e in ("series", "kvar")
    )
    sites = read_aggregators(master.parent / "aggregators.csv").sites
    safe = hours[~hours["unsafe"]].sample(count, random_state=0)
    found = {}
    for name, own in (("safe", safe), ("unsafe", hours[hours["unsafe"]])):
        worst_pu, failed = -np.inf, 0
        for time in own["time"]:
            end = time + pd.Timedelta(hours=1)
            metered = (kw.loc[end] + 1j * kvar.loc[end]).to_dict()
            judge = Judge(master, sites, controls=controls, metered_kva=metered)
            shares = dispatches(_DISPATCHES, sites, 0, judge.phases).clip(min=0)
            excess = judge.excess(shares * caps.loc[time, "qualified_mw"].to_numpy())
            worst_pu, failed = (
                max(worst_pu, excess.voltage_pu.max()),
                failed + (not excess.passes().all()),
            )
        found[name] = {
            "hours": len(own),
            "failed": failed,
            "worst_pu": float(worst_pu) if len(own) else 0.0,
        }
    if found["safe"]["failed"]:
        raise Disagreement(f"OpenDSS breaks a limit in hours that were found safe: {found['safe']}")
    return found
