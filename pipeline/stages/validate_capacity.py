"""Score the main feeder's caps on what happened on the later days, beside the exact solves."""

from pipeline import paths
from pipeline.capacity import steps
from pipeline.params import Params
from pipeline.replacing import output_folder
from pipeline.storage import write_json


def run(params: Params) -> None:
    places = paths.feeder_places(paths.MAIN_FEEDER)
    if params.feeder.series:
        steps.validate(params.feeder, params, places)
    else:
        with output_folder(places.validation) as folder:
            write_json({"skipped": "params.yaml has no feeder.series"}, folder / "summary.json")
