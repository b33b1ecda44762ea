"""Learn each slow unit's ramping response, and score it on unseen scenarios or days."""

from dataclasses import replace

import numpy as np
import pandas as pd

from features.response import TARGET_PREFIX
from pipeline import paths
from pipeline.params import Params
from pipeline.replacing import output_folder
from pipeline.stages._common.fitting import fit_on_table
from pipeline.storage import load_json, write_table
from training.evaluation import group_means, skill

_SAMPLE = 5000


def run(params: Params) -> None:
    table = paths.RAMP_RUNS / "response.parquet"
    # The first key splits the rows. The baseline is the mean of the training rows that are alike.
    keys, alike = ["scenario", "day", "period"], ["day", "period"]
    if params.system.one_model:
        keys, alike = ["day", "scenario", "period", "unit"], ["period", "unit"]
    fitted = fit_on_table(
        "response", table, keys, TARGET_PREFIX, params.train_response, params.seed
    )
    model, test = fitted.model, fitted.test
    actual = test[model.targets].to_numpy(dtype=float)
    predicted = model.predict(test).to_numpy().clip(-1, 1)
    linear = fitted.linear.predict(test).to_numpy().clip(-1, 1)
    means = group_means(fitted.train, test, alike, model.targets)
    scores = {
        "r2": skill(actual, predicted, means),
        "linear_r2": skill(actual, linear, means),
        "r2_by_day": {
            day: skill(actual[rows], predicted[rows], means[rows])
            for day, rows in test.groupby("day").indices.items()
        },
    }
    known = ~np.isnan(actual)
    pairs = pd.DataFrame({"actual": actual[known], "predicted": predicted[known]})
    system_id = load_json(paths.DAY_AHEAD / params.days[0] / "summary.json")["system_id"]
    with output_folder(paths.RESPONSE_MODEL) as folder:
        replace(model, scores=scores, system_id=system_id).save(folder)
        sample = pairs.sample(min(_SAMPLE, len(pairs)), random_state=params.seed)
        write_table(sample, folder / "held_out.parquet")
