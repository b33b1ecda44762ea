"""A model's predictions as the long tables that the markets read."""

import numpy as np
import pandas as pd

from features.response import TARGET_PREFIX, response_features
from features.unit_response import TARGET, as_factors, unit_features
from optimization.arrays import Bools, Floats, Ints
from optimization.grid.case import Case
from optimization.grid.products import Scenarios
from training.capacity import aggregators_of, issue_caps
from training.model import Model
from training.requirement import predict_requirement

SYSTEM_ID = "system_id"
"""The column that says which system a table was made for."""


def outputs(model: Model) -> list[str]:
    """The columns that `prediction_table` adds to the keys."""
    if model.task == "capacity":
        own = ["aggregator", "qualified_mw"]
    elif model.task == "response":
        own = ["unit"] * (model.targets != [TARGET]) + ["response_factor"]
    else:
        own = ["up_mw", "down_mw"] if model.task == "requirement" else model.targets
    return [*own, "out_of_range", *[SYSTEM_ID] * bool(model.system_id)]


def prediction_table(model: Model, keys: pd.DataFrame, features: pd.DataFrame) -> pd.DataFrame:
    """The `keys` of each row of features, once for each aggregator or unit that is predicted."""
    names: list[str] = []
    if model.task == "capacity":
        names, (caps, outside) = aggregators_of(model), issue_caps(model, features)
        values = [caps.ravel()]
    else:
        outside = model.out_of_range(features)
        if model.task == "response":
            values = [model.predict(features).to_numpy().clip(-1, 1).ravel()]
            if model.targets != [TARGET]:
                names = [target.removeprefix(TARGET_PREFIX) for target in model.targets]
        elif model.task == "requirement":
            values = list(predict_requirement(model, features))
        else:
            values = list(model.predict(features).to_numpy().T)
    rows = np.arange(len(keys)).repeat(len(names) or 1)
    if names:
        values.insert(0, pd.array(names, "str").take(np.tile(range(len(names)), len(keys))))
    columns = [*values, outside[rows], *[model.system_id] * bool(model.system_id)]
    table = keys.take(rows).reset_index(drop=True)
    for name, column in zip(outputs(model), columns, strict=True):
        table[name] = column
    return table


def predicted_factors(
    model: Model, basis: Case, commitment: Bools, paths: Scenarios, periods: Ints | None = None
) -> Floats:
    """A response model's factors by scenario, period and unit; zero where it predicts none.

    Only a model for unseen days takes `periods`; see `unit_features`.
    """
    if model.targets == [TARGET]:
        table = unit_features(basis, commitment, paths, periods)
        return as_factors(table, model.predict(table)[TARGET], basis, paths)
    by_unit = model.predict(response_features(basis, commitment, paths))
    names = [TARGET_PREFIX + name for name in basis.system.fleet.names]
    factors = by_unit.reindex(columns=names, fill_value=0.0).to_numpy()
    return np.asarray(factors.reshape(len(paths), basis.periods, -1))
