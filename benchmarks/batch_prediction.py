"""Time and peak memory of `predict` on a million rows: `python benchmarks/batch_prediction.py DIR`.

DIR is a project in which `dvc repro` has run. Its own tables are repeated with a little noise. The
capacity model is measured only under the one-day protocol, since only that one takes features.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.storage import write_csv, write_parts

ROWS = 1_000_000
PART_ROWS = 50_000


def repeated(source: Path) -> Iterator[pd.DataFrame]:
    """The first day's rows again and again, each copy with scenarios of its own."""
    table, random = pd.read_parquet(source), np.random.default_rng(0)
    if "day" in table:
        table = table[table["day"] == table["day"].iloc[0]]
    varied = [name for name in table if "load" in name or name.startswith("demand_mw:")]
    copies = max(PART_ROWS // len(table), 1)
    for first in range(0, -(-ROWS // len(table)), copies):
        part = pd.concat([table] * copies, ignore_index=True)
        noise = random.normal(1, 0.005, part[varied].shape)
        part[varied] = (part[varied] * noise).astype(part[varied].dtypes)
        if "scenario" in part:
            copy = first + np.arange(len(part)) // len(table)
            part["scenario"] += copy * (table["scenario"].max() + 1)
        yield part


def make(source: Path, table: Path) -> None:
    """Write the long table."""
    (write_csv if table.suffix == ".csv" else write_parts)(repeated(source), table)


def measure(model: Path, source: Path, ending: str, *options: str | Path) -> None:
    """Run the command in a process of its own, with input and output of one kind."""
    with tempfile.TemporaryDirectory() as folder:
        table, out = Path(folder) / f"table{ending}", Path(folder) / f"out{ending}"
        # Not in this process, since a child's peak memory starts from its parent's.
        maker = multiprocessing.get_context("spawn").Process(target=make, args=(source, table))
        maker.start()
        maker.join()
        started = time.perf_counter()
        command = [sys.executable, "-m", "flexmarket", "predict", model, table, "--out", out]
        _, status, usage = os.wait4(subprocess.Popen(list(map(str, [*command, *options]))).pid, 0)
        if status:
            sys.exit("the prediction failed")
        print(
            f"{source.name} as {ending}, {table.stat().st_size / 1e6:,.0f} MB: "
            f"{time.perf_counter() - started:.0f} s, {usage.ru_maxrss * 1024 / 1e6:,.0f} MB peak",
            flush=True,
        )


if __name__ == "__main__":
    models, data = (Path(sys.argv[1]) / name for name in ("models", "data"))
    has_one_day = (data / "feeder_runs/capacity.parquet").exists()
    for kind in (".parquet", ".csv") if has_one_day else ():
        measure(models / "capacity", data / "feeder_runs/forecast.parquet", kind)
    measure(models / "response", data / "deployments/features.parquet", ".parquet")
    day = min(path.parent for path in data.glob("day_ahead/*/summary.json"))
    measure(models / "response", data / "deployments/series.parquet", ".csv", "--day-ahead", day)
