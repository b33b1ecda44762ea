"""From a project's params to the settings of an estimator."""

from dataclasses import fields

from pipeline.params import TrainParams
from training.estimators import Settings


def estimator_settings(params: TrainParams, seed: int) -> Settings:
    """Those of a training stage's section."""
    return Settings(seed=seed, **params.model_dump(include={e.name for e in fields(Settings)}))
