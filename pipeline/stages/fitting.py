"""What the two training stages share: the split, and a linear baseline beside the model."""

from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from pipeline.execution import with_progress, worker_count
from pipeline.params import TrainParams
from pipeline.storage import load_table
from training.estimators import Settings
from training.evaluation import held_out
from training.model import Model


@dataclass(frozen=True)
class Fitted:
    """A model and its linear baseline, the rows that they saw, and the rows that they did not."""

    model: Model
    linear: Model
    train: pd.DataFrame
    test: pd.DataFrame


def fit_on_table(
    task: str, path: Path, keys: list[str], prefix: str, params: TrainParams, seed: int
) -> Fitted:
    """Learn the columns that start with `prefix` from all others but the `keys`.

    Rows are split by the first key, so that no scenario is on both sides.
    """
    table = load_table(path)
    targets = [name for name in table if name.startswith(prefix)]
    features = [name for name in table if name not in {*keys, *targets}]
    hidden = held_out(table[keys[0]], params.test_share)
    train, test = table[~hidden], table[hidden]
    del table
    chosen = params.model_dump(include={field.name for field in fields(Settings)})
    settings = Settings(seed=seed, **chosen)
    fit = partial(Model.fit, task, train, features, targets)
    # One thread for the algebra, whose rounding would otherwise depend on the core count.
    with threadpool_limits(1):
        model = fit(settings, worker_count(), partial(with_progress, title=f"Training {task}"))
        linear = fit(replace(settings, estimator="linear"))
    return Fitted(model, linear, train[[*keys, *targets]], test)
