"""Predict each slow unit's response factor in each deployment scenario."""

from pipeline import paths
from pipeline.params import Params
from pipeline.prediction import write_predictions


def run(params: Params) -> None:
    features = paths.DEPLOYMENTS / "features.parquet"
    write_predictions(paths.RESPONSE_MODEL, features, paths.RESPONSE_FACTORS)
