"""Impedance correction: the factor on a winding's impedance, by its ratio or its angle."""

import numpy as np
import pandas as pd

from pipeline.inputs.matpower.psse.records import Records

_SHIFTERS = (3, 5)


def correction_factors(records: Records, winding: pd.DataFrame, ratio_pu: pd.Series) -> pd.Series:
    """A complex factor for each winding. Beyond a table's ends, the nearest one holds."""
    tables = _tables(records) if winding["TAB"].any() else {}
    unknown = winding["TAB"][~winding["TAB"].isin([0, *tables])]
    records.flag("transformer", unknown, "is not in the impedance correction data")
    records.faults.raise_any()
    setting = winding["ANG"].where(winding["COD"].abs().isin(_SHIFTERS), ratio_pu)
    pairs = zip(setting, winding["TAB"], strict=True)
    factors = [np.interp(at, *tables[number]) if number else 1 for at, number in pairs]
    return pd.Series(factors, winding.index, dtype=complex)


def _tables(records: Records) -> dict[float, tuple[np.ndarray, np.ndarray]]:
    """Each table's points and factors. From version 34 they are complex, and fill several lines."""
    width = 3 if records.version >= 34 else 2
    given: list[tuple[int, list[str]]] = []
    for number, fields in records.lines["impedance correction"]:
        if len(fields) % width or width == 2 or not given:
            given.append((number, []))
        given[-1][1].extend(fields)
    tables = {}
    for number, fields in given:
        values = pd.to_numeric(fields, errors="coerce").astype(float)
        points = values[1:].reshape(-1, width) if len(values) % width == 1 else np.zeros((0, width))
        points = points[points[:, 1:].any(axis=1)]  # zeros end a table
        if len(points) and np.isfinite(values).all() and (np.diff(points[:, 0]) > 0).all():
            tables[values[0]] = points[:, 0], points[:, 1:] @ np.array([1, 1j])[: width - 1]
        else:
            cause = "expected a number, and then rising values of T, each with its factor"
            records.faults.note(f"line {number} (impedance correction): {cause}", number)
    return tables
