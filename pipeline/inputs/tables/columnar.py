"""Tables whose columns have types already: Parquet files and DataFrames."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from optimization.errors import InputError
from pipeline.inputs.tables.sheet import MOST_BYTES, PART_CELLS, Sheet, check_cells, header_of
from pipeline.storage import open_parquet

_BUFFER_BYTES = 2**16
_UNNAMED = "__index_level_"


def frame_sheet(frame: pd.DataFrame, index: str = "") -> Sheet:
    """Rows count from 1. An index with a name is a column; `index` names one of times."""
    if index and frame.index.name is None and isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis(index)
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(levels) if levels else frame
    yield header_of("the DataFrame", frame.columns)
    rows = PART_CELLS // max(frame.shape[1], 1)
    for start in range(0, len(frame), rows):
        yield _numbered(frame.iloc[start : start + rows], start)


def parquet_sheet(path: Path, most_cells: float, index: str = "") -> Sheet:
    """Rows count from 1. Its size is checked from its footer, before anything is unpacked.

    `index` names an index of times that pandas saved without a name.
    """
    with open_parquet(path, buffer_size=_BUFFER_BYTES) as file:
        names = [
            each.name
            for each in file.schema_arrow
            if not each.name.startswith(_UNNAMED) or (index and pa.types.is_timestamp(each.type))
        ]
        check_cells(path, file.metadata.num_rows * len(names), most_cells)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        if most_cells < float("inf") and sum(g.total_byte_size for g in groups) > MOST_BYTES:
            raise InputError(f"{path}: holds more than the limit of {MOST_BYTES / 1e6:,.0f} MB")
        # pandas keeps an index of evenly spaced numbers in the footer alone.
        indexes = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        counted = [e for e in indexes if isinstance(e, dict) and e["name"] not in (None, *names)]
        headings = [index if name.startswith(_UNNAMED) else name for name in names]
        yield header_of(path, [*headings, *(each["name"] for each in counted)])
        start, rows = 0, PART_CELLS // max(len(names), 1)
        for group in range(file.num_row_groups):
            for batch in file.iter_batches(rows, [group], names, use_threads=False):
                frame, places = batch.to_pandas(ignore_metadata=True), start + np.arange(len(batch))
                for each in counted:
                    frame[each["name"]] = each["start"] + each["step"] * places
                yield _numbered(frame, start)
                start += len(batch)
            pa.default_memory_pool().release_unused()


def _numbered(frame: pd.DataFrame, start: int) -> pd.DataFrame:
    frame = frame.set_axis(range(frame.shape[1]), axis=1)
    frame = frame.set_axis(pd.RangeIndex(start + 1, start + 1 + len(frame)))
    return frame.dropna(how="all") if frame[0].isna().any() else frame
