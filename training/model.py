"""A trained model with what is needed to trust it, and the folder that stores it."""

import hashlib
import json
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from lightgbm.basic import LightGBMError

from optimization.arrays import Bools
from optimization.errors import InputError
from training.estimators import Estimator, Settings, file_of, fit_estimator, load_estimator

FORMAT_VERSION = 1
_CHUNK_ROWS = 20_000
_CARD = "model.json"


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """An estimator, its features and their training range, its targets, and its record.

    `task` says what it predicts. `calibration` and `scores` are plain JSON values. `system_id`
    is the fingerprint of the grid or feeder that it was made for.
    """

    task: str
    estimator: Estimator
    settings: Settings
    features: list[str]
    targets: list[str]
    feature_low: list[float]
    feature_high: list[float]
    data_sha256: str
    system_id: str = ""
    calibration: dict[str, Any] = field(default_factory=dict)
    scores: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def fit(
        cls,
        task: str,
        table: pd.DataFrame,
        features: Sequence[str],
        targets: Sequence[str],
        settings: Settings,
        workers: int = 1,
        progress: Callable[[Iterable[Any], int], Iterable[Any]] = lambda items, _: items,
    ) -> "Model":
        """Fit the targets that the table has any value for."""
        known = [name for name in targets if table[name].notna().any()]
        if not known:
            raise InputError(f"the {task} table has no value to learn from")
        inputs, outputs = _matrix(table, features), table[known].to_numpy(dtype=float)
        digest = hashlib.sha256(inputs.data)
        digest.update(outputs.tobytes())
        return cls(
            task=task,
            estimator=fit_estimator(inputs, outputs, settings, workers, progress),
            settings=settings,
            features=list(features),
            targets=known,
            feature_low=inputs.min(axis=0).tolist(),
            feature_high=inputs.max(axis=0).tolist(),
            data_sha256=digest.hexdigest(),
        )

    def predict(self, table: pd.DataFrame) -> pd.DataFrame:
        """One column for each target. Features are found by name."""
        inputs = _matrix(table, self.features)
        values = self.estimator.predict(inputs) if len(inputs) else np.zeros((0, len(self.targets)))
        return pd.DataFrame(values, columns=self.targets, index=table.index)

    def out_of_range(self, table: pd.DataFrame) -> Bools:
        """The rows with any feature outside what training saw."""
        inputs = _matrix(table, self.features)
        return (
            np.count_nonzero(inputs != inputs.clip(self.feature_low, self.feature_high), axis=1) > 0
        )

    def importance(self) -> pd.Series:
        """Each feature's share of the model's weight, largest first."""
        weight = pd.Series(self.estimator.importance(), index=self.features)
        return (weight / (weight.sum() or 1)).sort_values(ascending=False, kind="stable")

    def save(self, folder: str | Path) -> None:
        """Write the model as a folder."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self.estimator.save(folder)
        card = {name: value for name, value in vars(self).items() if name != "estimator"}
        card = {"format_version": FORMAT_VERSION, **card, "settings": asdict(self.settings)}
        card["estimator_sha256"] = _digest(folder, self.settings)
        (folder / _CARD).write_text(json.dumps(card, indent=1, allow_nan=False), encoding="utf-8")

    @classmethod
    def load(cls, folder: str | Path) -> "Model":
        """Read a folder that `save` wrote. It holds only numbers and text, so no code runs."""
        folder = Path(folder)
        try:
            card = dict(json.loads((folder / _CARD).read_text(encoding="utf-8-sig")))
            version = card.pop("format_version")
            if version != FORMAT_VERSION:
                raise ValueError(f"format version {version} needs a later flexmarket")
            stored = card.pop("settings")
            settings = Settings(**{**stored, "hidden_layers": tuple(stored["hidden_layers"])})
            # LightGBM can end the process on a damaged file, so it never sees one.
            if card.pop("estimator_sha256") != _digest(folder, settings):
                raise ValueError(f"{file_of(settings.estimator)} is not the file that was saved")
            estimator = load_estimator(settings.estimator, folder)
            model = cls(estimator=estimator, settings=settings, **card)
            model._check_card()
        except KeyError as key:
            raise InputError(
                f"{folder}: not a readable model folder ({_CARD} lacks {key})"
            ) from None
        except (OSError, ValueError, TypeError, LightGBMError, zipfile.BadZipFile) as why:
            raise InputError(f"{folder}: not a readable model folder ({why})") from None
        return model

    def _check_card(self) -> None:
        low, high = np.array([self.feature_low, self.feature_high], dtype=float)
        names = [self.task, self.system_id, *self.features, *self.targets]
        if not (
            all(isinstance(name, str) for name in names)
            and low.shape == (len(set(self.features)),) == self.estimator.importance().shape
            and (low <= high).all()
            and self.estimator.predict(low[None]).shape == (1, len(self.targets))
        ):
            raise ValueError(f"the features, ranges and targets of {_CARD} do not fit together")
        scale = self.calibration["scale"] if self.task == "capacity" and self.calibration else 0
        if not 0 <= scale < np.inf:
            raise ValueError(f"the calibration's scale is {scale}")


def _digest(folder: Path, settings: Settings) -> str:
    with (folder / file_of(settings.estimator)).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _matrix(table: pd.DataFrame, features: Sequence[str]) -> np.ndarray:
    missing = [name for name in features if name not in table]
    if missing:
        raise InputError(f"the table lacks {len(missing)} features: {', '.join(missing[:10])}")
    inputs = np.empty((len(table), len(features)), dtype=np.float32)
    for start in range(0, len(table), _CHUNK_ROWS):  # so that the table is never copied whole
        rows = slice(start, start + _CHUNK_ROWS)
        inputs[rows] = table.iloc[rows][list(features)].to_numpy(dtype=np.float32)
    bad = np.argwhere(~np.isfinite(inputs))
    if len(bad):
        row, column = bad[0]
        raise InputError(f"row {table.index[row]}, column '{features[column]}': is not a number")
    return inputs
