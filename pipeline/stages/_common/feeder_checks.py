"""What the stage `check` requires of a feeder with a year."""

from pathlib import Path

from optimization.errors import InputError
from pipeline import paths
from pipeline.capacity.year import FeederYear
from pipeline.params import Params


def check_year(params: Params, name: str) -> None:
    """Refuse mistakes in one feeder's files and days. Nothing of it stays in memory."""
    feeder, _ = params.all_feeders[name]
    try:
        _require_watched(Path(feeder.folder), Path(params.feeder.folder))
        year = FeederYear(feeder, params.seed)
        year.check()
        for day in params.system.days:
            year.day_of(day)
    except InputError as error:
        if name == paths.MAIN_FEEDER:
            raise
        cause = str(error).removeprefix("params.yaml: ").removeprefix("feeder: ")
        raise InputError(f"params.yaml: feeders.{name}: {cause}") from None


def _require_watched(folder: Path, main: Path) -> None:
    if not any(folder.resolve().is_relative_to(top.resolve()) for top in (paths.FEEDERS, main)):
        raise InputError(
            f"its folder {folder} must lie inside {paths.FEEDERS} or {main}, where DVC sees changes"
        )
