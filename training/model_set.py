"""Several models that make one prediction together, and the folder that stores them."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.errors import InputError
from training.estimators import Settings
from training.model import FORMAT_VERSION, Model, read_card

CARD = "models.json"


@dataclass(frozen=True, eq=False)
class ModelSet:
    """`models` by name, and `facts` about them that are plain JSON values."""

    TASK: ClassVar[str]
    models: Mapping[str, Model]
    facts: dict[str, Any] = field(default_factory=dict)

    def save(self, folder: Path) -> None:
        """Write a folder, with one below it for each model."""
        folder.mkdir(parents=True, exist_ok=True)
        for name, model in self.models.items():
            model.save(folder / name)
        card = {"format_version": FORMAT_VERSION, "task": self.TASK, "models": [*self.models]}
        text = json.dumps(card | {"facts": self.facts}, indent=1, allow_nan=False)
        (folder / CARD).write_text(text, encoding="utf-8")

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read a folder that `save` wrote."""
        try:
            card = read_card(folder / CARD)
            if card["task"] != cls.TASK:
                raise ValueError(f"it is for {card['task']}, and not for {cls.TASK}")
            if not all(re.fullmatch(r"\w+", name) for name in card["models"]):
                raise ValueError("a model's name is more than letters and digits")
            loaded = cls({e: Model.load(folder / e) for e in card["models"]}, dict(card["facts"]))
            loaded.check()
        except KeyError as key:
            raise InputError(
                f"{folder}: not a readable model folder ({CARD} lacks {key})"
            ) from None
        except InputError:
            raise
        except (OSError, ValueError, TypeError) as why:
            raise InputError(f"{folder}: not a readable model folder ({why})") from None
        return loaded

    @staticmethod
    def task_of(folder: Path) -> str:
        """What the set in a folder is for; empty if that cannot be read, for `load` to say why."""
        try:
            return str(read_card(folder / CARD)["task"])
        except (KeyError, OSError, ValueError, TypeError):
            return ""

    def check(self) -> None:
        """Raise a KeyError or a ValueError if the models and the facts do not fit together."""


def fit_line_and_rest(
    name: str, table: pd.DataFrame, target: Floats, terms: list[str], rest: Settings
) -> dict[str, Model]:
    """A ridge regression on the `terms`, and a model of what that leaves, on all columns.

    The line carries on beyond the range that training saw, where trees would stay level.
    """
    linear = Settings(estimator="linear", ridge=rest.ridge)
    line = fit_one(table[terms], target, linear)
    table = table.assign(line=predict_one(line, table))
    left = fit_one(table, target - table["line"].to_numpy(), rest)
    return {f"{name}_line": line, f"{name}_rest": left}


def line_and_rest(models: Mapping[str, Model], name: str, table: pd.DataFrame) -> Floats:
    """What the two models of `fit_line_and_rest` predict together."""
    line = predict_one(models[f"{name}_line"], table)
    return line + predict_one(models[f"{name}_rest"], table.assign(line=line))


def fit_one(table: pd.DataFrame, target: Floats, settings: Settings) -> Model:
    """A model of one target, from every column."""
    return Model.fit("part", table.assign(target=target), [*table], ["target"], settings)


def predict_one(model: Model, table: pd.DataFrame) -> Floats:
    """That target."""
    return np.asarray(model.predict(table).to_numpy()[:, 0])


def within_range(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """The model's features, held within its training range. A spread must not be extrapolated."""
    return table[model.features].astype(float).clip(model.feature_low, model.feature_high, axis=1)
