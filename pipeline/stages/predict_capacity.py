"""Issue the hourly caps of the main feeder's aggregators."""

from pipeline import paths
from pipeline.capacity import steps
from pipeline.params import Params
from pipeline.stages._one_day import predict_capacity as one_day


def run(params: Params) -> None:
    if params.feeder.series:
        steps.walk(params.feeder, params, paths.feeder_places(paths.MAIN_FEEDER))
    else:
        one_day.run(params)
