"""Predict each slow unit's response factor in each deployment scenario."""

from features.response import TARGET_PREFIX
from pipeline.params import Params
from pipeline.stages import paths
from pipeline.storage import load_table, output_folder, write_table
from training.model import Model


def run(params: Params) -> None:
    model = Model.load(paths.RESPONSE_MODEL)
    features = load_table(paths.DEPLOYMENTS / "features.parquet")
    factors = model.predict(features).clip(-1, 1)
    keys = ["day", "scenario", "period"]
    if "unit" in features:
        table = features[keys].assign(unit=features["unit"].astype("str"), response_factor=factors)
    else:
        factors.columns = [target.removeprefix(TARGET_PREFIX) for target in model.targets]
        table = (
            features[keys].join(factors).melt(keys, var_name="unit", value_name="response_factor")
        )
    with output_folder(paths.RESPONSE_FACTORS.parent) as folder:
        write_table(table, folder / paths.RESPONSE_FACTORS.name)
