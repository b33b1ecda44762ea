"""Predict each aggregator's qualified capacity in each hour of the feeder's forecast."""

from pipeline import paths
from pipeline.notes import print_notes
from pipeline.params import Params
from pipeline.prediction import write_predictions


def run(params: Params) -> None:
    forecast = paths.FEEDER_RUNS / "forecast.parquet"
    rows, outside = write_predictions(paths.CAPACITY_MODEL, forecast, paths.QUALIFIED_CAPACITY)
    if outside:
        print_notes([f"{outside} of {rows} caps are outside the training range, and so are zero"])
