"""The whole `qualify` command on a year of Iowa 240's meter data, on two workers."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.feeders import iowa_master
from benchmarks.measure import Disagreement, Growth
from benchmarks.projects import run_module
from benchmarks.suites.envelopes import CONTROLS

_HOURS = 8760
_TABLES = {
    "--aggregators": "aggregators.csv",
    "--series": "load_kw.parquet",
    "--kvar": "load_kvar.parquet",
}


def run() -> Iterator[Growth]:
    """One run for each kind of controls."""
    if not (master := iowa_master("A year on Iowa 240")):
        return
    tables = [f"{option}={master.parent / name}" for option, name in _TABLES.items()]
    with tempfile.TemporaryDirectory(prefix="flexmarket-year-") as scratch:
        for controls in CONTROLS:
            command = "qualify", str(master), *tables, "--controls", controls
            usage = run_module(Path(scratch), "flexmarket", *command)
            totals = pd.read_parquet(Path(scratch) / "results/capacity.parquet").groupby("time")
            if (hours := int((totals["qualified_mw"].sum() > 0).sum())) < _HOURS:
                raise Disagreement(f"only {hours:,} hours of Iowa 240's year have caps")
            name = f"`qualify --series` on Iowa 240, controls {controls}"
            yield Growth(name=name, size=f"{_HOURS:,} hours", **usage._asdict())
