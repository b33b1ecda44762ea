"""Solve the IVACOPF on Monte Carlo states of the main feeder."""

from pipeline import paths
from pipeline.capacity import steps
from pipeline.params import Params
from pipeline.stages._one_day import simulate_feeder as one_day


def run(params: Params) -> None:
    if params.feeder.series:
        steps.simulate(params.feeder, params, paths.feeder_places(paths.MAIN_FEEDER))
    else:
        one_day.run(params)
