"""The commitment of an earlier day-ahead result, for a market that keeps it."""

from pathlib import Path

import numpy as np
import pandas as pd

from optimization.arrays import Bools
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.components import AGGREGATED
from pipeline.inputs.tables import Column, read_table
from pipeline.storage import load_json


def date_of(folder: Path) -> str | None:
    """The day that a result was cleared for, if its case has dates."""
    return load_json(folder / "summary.json").get("date")


def read_statuses(folder: Path, case: Case, day: str | None) -> tuple[Bools, Bools]:
    """The commitment by period and unit of the case, and the aggregators that it leaves open.

    An aggregator, or any unit that must run, may be absent. It is then given as on.
    """
    summary, fleet = load_json(folder / "summary.json"), case.system.fleet
    for what, found, wanted in (
        ("system", summary.get("system_id"), case.system.fingerprint),
        ("day", summary.get("date"), day),
        ("number of periods", summary.get("periods"), case.periods),
    ):
        if found != wanted:
            raise InputError(f"{folder}: was cleared for another {what}: {found}, not {wanted}")
    columns = {"period": Column("integer"), "unit": Column("text"), "on": Column("yes/no")}
    path = folder / "dispatch.parquet"
    table = read_table(path, columns, key=["period", "unit"], others="ignore")
    on = table.pivot(index="period", columns="unit", values="on")
    on = on.reindex(index=range(case.periods), columns=pd.Index(fleet.names)).to_numpy()
    is_open = np.isnan(on).all(axis=0) & [unit.fuel == AGGREGATED for unit in case.system.units]
    for period, unit in np.argwhere(np.isnan(on) & ~fleet.must_run & ~is_open):
        raise InputError(f"{path}: no row is for period {period} and unit {fleet.names[unit]}")
    return on != 0, is_open
