"""Predictions as the markets take them: tables, from our models or from anyone's."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError
from pipeline.inputs.faults import Faults
from pipeline.inputs.tables import Column, read_table


def read_response_factors(
    path: Path, days: Sequence[str], scenarios: int, periods: int, units: Sequence[str]
) -> Floats:
    """Factors by day, scenario, period and unit. A unit with no row has no floor there."""
    axes = {"day": days, "scenario": range(scenarios), "period": range(periods), "unit": units}
    factors = _read_array(path, axes, "response_factor", Column())
    for day, of_day in zip(days, factors, strict=True):
        if np.isnan(of_day).all():
            raise InputError(f"{path}: no row is for {day}")
    return np.nan_to_num(factors)


def read_qualified_capacity(path: Path, hours: int, aggregators: Sequence[str]) -> Floats:
    """Caps in MW by hour and aggregator. Every one must be given."""
    axes = {"hour": range(hours), "aggregator": aggregators}
    caps = _read_array(path, axes, "qualified_mw", Column(low=0))
    if len(gaps := np.argwhere(np.isnan(caps))):
        hour, aggregator = gaps[0]
        raise InputError(
            f"{path}: {len(gaps)} rows are missing, the first for hour {hour} and "
            f"aggregator {aggregators[aggregator]}"
        )
    return caps


def _read_array(
    path: Path, axes: Mapping[str, Sequence[object]], value: str, spec: Column
) -> Floats:
    kinds = {"day": Column("date"), "unit": Column("text"), "aggregator": Column("text")}
    columns = {name: kinds.get(name, Column("integer")) for name in axes}
    table = read_table(path, {**columns, value: spec}, key=list(axes), others="ignore")
    faults, places = Faults(path), []
    for name, labels in axes.items():
        places.append(table[name].map({label: at for at, label in enumerate(labels)}))
        faults.flag(table[name][places[-1].isna()], f"is no {name} of this run")
    faults.raise_any()
    array = np.full([len(labels) for labels in axes.values()], np.nan)
    array[tuple(place.to_numpy(dtype=int) for place in places)] = table[value]
    return array
