"""Tables as the arrays that an estimator takes."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.errors import InputError

_CHUNK_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Examples:
    """What a model learns from: features and targets by row, and their names."""

    task: str
    inputs: np.ndarray
    outputs: Floats
    features: list[str]
    targets: list[str]

    @classmethod
    def of(
        cls, task: str, inputs: np.ndarray, features: Sequence[str], targets: pd.DataFrame
    ) -> "Examples":
        """With those of the targets that have any value."""
        known = [name for name in targets if targets[name].notna().any()]
        if not known:
            raise InputError(f"the {task} table has no value to learn from")
        return cls(task, inputs, targets[known].to_numpy(dtype=float), list(features), known)

    @cached_property
    def sha256(self) -> str:
        """Tells these numbers from any others."""
        digest = hashlib.sha256(self.inputs.data)
        digest.update(self.outputs.tobytes())
        return digest.hexdigest()


def feature_matrix(parts: Iterable[pd.DataFrame], rows: int, features: Sequence[str]) -> np.ndarray:
    """The features, found by name, of a table that comes in parts with `rows` rows in all."""
    inputs, start = np.empty((rows, len(features)), dtype=np.float32), 0
    for part in parts:
        if missing := [name for name in features if name not in part]:
            raise InputError(f"the table lacks {len(missing)} features: {', '.join(missing[:10])}")
        block = inputs[start : start + len(part)]
        block[:] = part[list(features)].to_numpy(dtype=np.float32)
        if len(bad := np.argwhere(~np.isfinite(block))):
            row, column = bad[0]
            raise InputError(f"row {part.index[row]}, column '{features[column]}': is not a number")
        start += len(part)
    return inputs


def features_of(table: pd.DataFrame, features: Sequence[str]) -> np.ndarray:
    """The `feature_matrix` of a table, which is never copied whole on the way."""
    starts = range(0, max(len(table), 1), _CHUNK_ROWS)
    return feature_matrix(
        (table.iloc[at : at + _CHUNK_ROWS] for at in starts), len(table), features
    )
