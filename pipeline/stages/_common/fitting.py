"""What the two training stages share: the split, and a linear baseline beside the model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd

from optimization.arrays import Bools
from pipeline import paths
from pipeline.estimator_settings import estimator_settings
from pipeline.execution import run_jobs, shard_store
from pipeline.params import TrainParams
from pipeline.storage import open_parquet
from training.evaluation import held_out
from training.examples import Examples, feature_matrix
from training.model import Model

_PART_ROWS = 10_000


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
    with open_parquet(path) as file:
        names = file.schema_arrow.names
    targets = [name for name in names if name.startswith(prefix)]
    features = [name for name in names if name not in {*keys, *targets}]
    known = pd.concat(_parts(path, [*keys, *targets]), ignore_index=True)
    hidden = held_out(known[keys[0]], params.test_share)
    train = known[~hidden]
    del known
    parts = _parts(path, features, ~hidden)
    examples = Examples.of(
        task, feature_matrix(parts, len(train), features), features, train[targets]
    )
    settings = estimator_settings(params, seed)
    with shard_store(paths.SHARDS / f"train_{task}") as store:
        spread = partial(run_jobs, title=f"Training {task}", store=store)
        model = Model.fit_examples(examples, settings, spread)
        spread = partial(spread, title="Linear baseline")
        linear = Model.fit_examples(examples, replace(settings, estimator="linear"), spread)
    del examples
    return Fitted(model, linear, train, pd.concat(_parts(path, names, hidden), ignore_index=True))


def _parts(path: Path, columns: list[str], rows: Bools | None = None) -> Iterator[pd.DataFrame]:
    """Some columns and rows of a table, piece by piece, so that it is never held whole."""
    start = 0
    with open_parquet(path) as file:
        for batch in file.iter_batches(_PART_ROWS, columns=columns, use_threads=False):
            part = batch.to_pandas().set_axis(range(start, start + len(batch)))
            yield part if rows is None else part[rows[start : start + len(part)]]
            start += len(part)
