"""Clear the markets with the feeders' aggregators, under each policy."""

from pipeline.params import Params
from pipeline.stages._one_day import clear_der as one_day


def run(params: Params) -> None:
    one_day.run(params)
