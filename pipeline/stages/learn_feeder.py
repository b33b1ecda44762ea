"""Simulate, train, issue and validate the caps of one feeder of the section `feeders`."""

from pipeline import paths
from pipeline.capacity import steps
from pipeline.params import Params


def run(params: Params, name: str) -> None:
    feeder, places = params.feeders[name].feeder, paths.feeder_places(name)
    for step in (steps.simulate, steps.train, steps.walk, steps.validate):
        step(feeder, params, places)
