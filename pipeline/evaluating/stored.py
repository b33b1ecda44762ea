"""The models in the folders that a user names."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from optimization.errors import InputError
from pipeline.capacity.qualifier import Qualifier
from pipeline.evaluating.part import POLICY
from pipeline.paths import MAIN_FEEDER
from pipeline.policies import stored_policy
from pipeline.policies.trained import Trained
from pipeline.policies.uncertainty import PLAIN_RULES
from pipeline.project.opened import capacity_model_in
from training.capacity_model import CapacityModel
from training.model_set import CARD, ModelSet


@dataclass(frozen=True, eq=False)
class Stored:
    """A model, its folder, and the last day that its training saw."""

    model: Trained | Qualifier
    folder: Path
    until: dt.date


def feeder_part(name: str) -> str:
    """What a feeder's capacity model is called among the parts."""
    return f"feeder {name}"


def stored_models(folders: Sequence[Path], feeders: Iterable[str]) -> dict[str, dict[str, Stored]]:
    """By part, and then by a label for each folder that holds it. The first folder sets the parts.

    A capacity model that is named by its own folder is the main feeder's.
    """
    found, feeders, labels = dict[str, dict[str, Stored]](), list(feeders), [*PLAIN_RULES]
    for number, folder in enumerate(folders, 1):
        labels.append(label := str(folder) + f" ({number})" * (str(folder) in labels))
        own = _in_folder(folder, feeders)
        if number > 1 and not own.keys() & found.keys():
            raise InputError(f"{folder}: holds no model of a kind that {folders[0]} has")
        for part in own if number == 1 else own.keys() & found.keys():
            found.setdefault(part, {})[label] = own[part]
    return found


def _in_folder(folder: Path, feeders: list[str]) -> dict[str, Stored]:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    own = {}
    if place := stored_policy(folder):
        trained = Trained.load(place)
        own[POLICY] = Stored(trained, place, trained.until - dt.timedelta(days=1))
    places = {name: capacity_model_in(folder, name) for name in feeders}
    if _is_capacity(folder):
        if MAIN_FEEDER not in feeders:
            raise InputError(f"{folder}: is scored on its feeder's series; run this in its project")
        places = {MAIN_FEEDER: folder}
    for name, place in places.items():
        if _is_capacity(place):
            qualifier = Qualifier.load(place)
            own[feeder_part(name)] = Stored(qualifier, place, qualifier.trained_until)
    if not own:
        raise InputError(
            f"{folder}: holds neither a trained policy nor a capacity model of a year; give a "
            "project's `models` folder, or its `policy` or `capacity`"
        )
    return own


def _is_capacity(folder: Path) -> bool:
    return (folder / CARD).is_file() and ModelSet.task_of(folder) == CapacityModel.TASK
