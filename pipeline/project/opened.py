"""A project as the commands that use its trained models see it, from any folder inside it."""

import datetime as dt
import os
from dataclasses import dataclass
from pathlib import Path

from optimization.errors import InputError
from pipeline.execution.identity import digest
from pipeline.inputs.params_file import read_params
from pipeline.inputs.rts_gmlc import PACKAGED
from pipeline.params import FeederParams, Params
from pipeline.paths import feeder_places
from pipeline.project.layout import PARAMS, find_project
from pipeline.replacing import files_below
from pipeline.storage import file_sha256

MODELS = "models"


@dataclass(frozen=True)
class Project:
    """Its `folder`, as seen from the working one, and its `params`."""

    folder: Path
    params: Params

    @classmethod
    def around(cls, start: str | Path | None, command: str) -> "Project":
        """The one that this folder lies in; by default the working folder."""
        if (folder := find_project(Path(start or ""))) is None:
            raise InputError(
                f"{Path(start or '').absolute()}: is in no project, which {command} needs; make "
                "one with `flexmarket init`, and train it with `dvc repro`"
            )
        folder = folder if start else Path(os.path.relpath(folder))
        return cls(folder, read_params(folder / PARAMS))

    @property
    def case(self) -> str:
        """The transmission system, as `open_dated` takes it."""
        case = self.params.system.case
        return case if case == PACKAGED else str(self.folder / case)

    @property
    def feeders(self) -> dict[str, tuple[FeederParams, str]]:
        """By name, each feeder that learns from a year, and its bus."""
        return {
            name: (own.model_copy(update={"folder": str(self.folder / own.folder)}), bus)
            for name, (own, bus) in self.params.all_feeders.items()
            if own.series
        }


def capacity_model_in(models: Path, feeder: str) -> Path:
    """Where a feeder's model lies in a project's `models` folder, or in a copy of that."""
    return models / feeder_places(feeder).model.relative_to(MODELS)


def model_record(folder: Path, until: dt.date) -> dict[str, str]:
    """A model's folder, the last day that it was trained on, and a hash of its files."""
    files = [(name.as_posix(), file_sha256(folder / name)) for name in files_below(folder)]
    return {"folder": str(folder), "trained_until": str(until), "sha256": digest(files)}
