"""Predict each aggregator's qualified capacity in each hour of the feeder's forecast."""

from optimization.markets.tables import long_table
from pipeline.notes import print_notes
from pipeline.params import Params
from pipeline.stages import paths
from pipeline.storage import load_table, output_folder, write_table
from training.capacity import aggregators_of, issue_caps
from training.model import Model


def run(params: Params) -> None:
    model = Model.load(paths.CAPACITY_MODEL)
    forecast = load_table(paths.FEEDER_RUNS / "forecast.parquet")
    caps, outside = issue_caps(model, forecast)
    if outside.any():
        hours = ", ".join(map(str, forecast["hour"][outside]))
        print_notes([f"outside the training range, and so capped at zero: hours {hours}"])
    axes = {"hour": list(forecast["hour"]), "aggregator": aggregators_of(model)}
    table = long_table(axes, qualified_mw=caps, out_of_range=outside[:, None])
    with output_folder(paths.QUALIFIED_CAPACITY.parent) as folder:
        write_table(table, folder / paths.QUALIFIED_CAPACITY.name)
