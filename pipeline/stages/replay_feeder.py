"""Check the aggregators' dispatch on their feeders."""

from pipeline.params import Params
from pipeline.stages._one_day import replay_feeder as one_day


def run(params: Params) -> None:
    one_day.run(params)
