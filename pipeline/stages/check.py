"""Find mistakes in params or their data before another stage runs, and take the fingerprints.

Every other stage depends on the fingerprint of its code, and some on that of a feeder's files.
A fingerprint stays the same unless those change, so this stage's own rerun causes no other.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from features.counts import check_size
from features.reduction import check_reduction
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.history import QUARTERS
from pipeline import paths
from pipeline.aggregator_market import with_aggregators
from pipeline.notes import print_notes
from pipeline.params import CLOSED_LOOP_STAGES, EstimatorParams, Params
from pipeline.project.stage_code import code_fingerprint, stage_files
from pipeline.project.stage_list import our_modules, read_stages
from pipeline.project.stage_params import feeder_values, unlisted_values, unused_notes
from pipeline.replacing import files_below, output_folder
from pipeline.stages._common.closed_loop import read_setting
from pipeline.stages._common.feeder_checks import check_year
from pipeline.stages._common.feeder_day import FeederDay
from pipeline.stages._common.ramp_draws import check_donors, training_records
from pipeline.stages._common.system import check_slow_units, check_substation, read_days
from pipeline.storage import file_sha256, write_json
from training.estimators import Settings
from training.plug_in import new_regressor

Read = TypeVar("Read")

_READ_THE_FEEDER = {"simulate_feeder", "train_capacity", "clear_der", "replay_feeder"}
_READ_ALL_FEEDERS = {"clear_der", "replay_feeder", "report"}


def run(params: Params) -> None:
    faults: list[str] = []

    def tried(step: Callable[[Params], Read]) -> Read | None:
        try:
            return step(params)
        except InputError as error:
            faults.append(str(error))
            return None

    stages = our_modules(read_stages(Path())["stages"])
    case = tried(_system) if "day_ahead" in stages else None
    has_feeder, has_year = bool(stages & _READ_THE_FEEDER), bool(params.feeder.series)
    feeder = tried(_feeder) if has_feeder and not has_year else None
    for name in params.all_feeders if has_feeder and has_year else ():
        tried(partial(check_year, name=name))
    if case:
        tried(lambda _: _counts(params, case))
    if case and "clear_der" in stages:
        tried(lambda _: check_substation(params, case.system))
    if case and params.closed_loop and params.closed_loop.split:
        tried(read_setting)
    if case and params.closed_loop and "report" in stages and not stages & CLOSED_LOOP_STAGES:
        faults.append(
            "params.yaml: closed_loop: dvc.yaml lacks the closed loop's stages; "
            "`flexmarket upgrade` adds them"
        )
    if has_year and stages & {"clear_der", "report"} and "validate_capacity" not in stages:
        faults.append(
            "params.yaml: feeder.series: dvc.yaml lacks the stage validate_capacity; "
            "`flexmarket upgrade` adds it"
        )
    elif params.feeders and has_feeder and "learn_feeder" not in stages:
        faults.append(
            "params.yaml: feeders: dvc.yaml lacks the stage learn_feeder; "
            "`flexmarket upgrade` adds it"
        )
    tried(_estimators)
    if faults:
        raise InputError("\n".join(faults))
    if case and feeder and "clear_der" in stages:
        bus = params.clear_der.substation_bus
        with_aggregators(case, feeder.aggregators, bus, feeder.available_mw)
    print_notes(unused_notes(params))
    print_notes(
        f"{path} is a link to a folder, in which DVC sees no change"
        for folder in dict.fromkeys((paths.SYSTEMS, Path(params.feeder.folder), paths.FEEDERS))
        for path in folder.rglob("*")
        if path.is_symlink() and path.is_dir()
    )
    with output_folder(paths.FINGERPRINTS) as scratch:
        for path, content in _fingerprints(params).items():
            (place := scratch / path.relative_to(paths.FINGERPRINTS)).parent.mkdir(exist_ok=True)
            write_json(content, place)


def _fingerprints(params: Params) -> dict[Path, dict[str, Any]]:
    files = {name: _hashes(Path(own.folder)) for name, own in params.feeders.items()}
    found: dict[Path, dict[str, Any]] = {
        paths.feeder_fingerprint(name): {"sha256": own, "params": feeder_values(params, name)}
        for name, own in files.items()
    }
    found[paths.fingerprint_of("feeder")] = {"sha256": _hashes(Path(params.feeder.folder))}
    for stage in stage_files().keys() - {"check"}:
        content = found[paths.fingerprint_of(stage)] = {"sha256": code_fingerprint(stage)}
        if values := unlisted_values(params, stage):
            content["params"] = values
        if files and stage in _READ_ALL_FEEDERS:
            content["feeders"] = files
    return found


def _hashes(folder: Path) -> dict[str, str]:
    names = [name for name in files_below(folder) if "__pycache__" not in name.parts]
    return {name.as_posix(): file_sha256(folder / name) for name in names}


def _system(params: Params) -> Case:
    cases, history = read_days(params)
    if not params.system.recorded_dispatch:
        check_slow_units(cases[0].system)
    if history:
        check_donors(params, history)
    if history and params.system.recorded_dispatch:
        training_records(params, history)
    return cases[0]


def _estimators(params: Params) -> None:
    for name, own in params:
        if isinstance(own, EstimatorParams) and Settings(estimator=own.estimator).is_plug_in:
            try:
                new_regressor(own.estimator, own.options)
            except InputError as error:
                raise InputError(f"params.yaml: {name}: {error}") from None


def _feeder(params: Params) -> FeederDay:
    day = FeederDay(params.feeder)
    day.check()
    day.check_extremes()
    return day


def _counts(params: Params, case: Case) -> None:
    rule, system = params.draw_deployments, case.system
    numbers = QUARTERS * (len(system.buses) + len(system.renewables))
    try:
        check_size(params.fmm.shard_scenarios, numbers, "hold in a shard")
        check_size(rule.drawn, numbers, "draw as deployments")
        if rule.reduction:
            check_reduction(rule.drawn, QUARTERS, rule.scenarios, rule.reduction)
    except InputError as error:
        raise InputError(f"params.yaml: {error}") from None
