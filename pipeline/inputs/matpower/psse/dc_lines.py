"""A RAW file's DC lines, each at its scheduled power, with the losses that go with it."""

from typing import Any

import numpy as np
import pandas as pd

from optimization.errors import InputError
from pipeline.inputs.matpower.psse.records import Records

_TWO_TERMINAL, _VSC = "two-terminal DC line", "VSC DC line"
_COLUMNS = ["name", "F_BUS", "T_BUS", "BR_STATUS", "PMAX", "LOSS0"]
_ITERATIONS = 50


def read_dc_lines(records: Records, buses: pd.Series) -> pd.DataFrame:
    """A row for each line, by line number, with its `name` and MATPOWER's columns."""
    rows = {}
    for section, kind, end, schedule in (
        (_TWO_TERMINAL, "converter", "IP", _two_terminal),
        (_VSC, "VSC converter", "IBUS", _vsc),
    ):
        heads, *sides = records.grouped(section, 3)
        head, ends = records.table(section, heads), [records.table(kind, each) for each in sides]
        records.faults.raise_any()
        for numbers in (table[end] for table in ends):
            records.flag(kind, numbers[~numbers.isin(buses)], "is not in the bus data")
        for line, one, other in zip(*(each.itertuples() for each in (head, *ends)), strict=True):
            with records.faults.at(f"line {line.Index} ({section})", line.Index):
                rows[line.Index] = [line.NAME, *schedule(line, one, other)]
    records.faults.raise_any()
    table = pd.DataFrame.from_dict(rows, "index", columns=_COLUMNS)
    return table.assign(PMIN=table["PMAX"])


def _two_terminal(line: Any, rectifier: Any, inverter: Any) -> list[float]:
    """The inverter holds `VSCHD` less `RCOMP` times the current."""
    if not line.MDC:
        return [rectifier.IP, inverter.IP, 0, 0, 0]
    if line.MDC not in (1, 2) or line.VSCHD <= 0 or line.RDC < 0:
        raise InputError("MDC must be 0 to 2, VSCHD positive, and RDC 0 or more")
    ka = abs(line.SETVL) / 1000
    if line.MDC == 1:  # SETVL is the MW at the rectifier or, if negative, at the inverter
        ka = _current_ka(abs(line.SETVL), line.VSCHD, line.RDC * (line.SETVL > 0) - line.RCOMP)
    sent = ka * (line.VSCHD + (line.RDC - line.RCOMP) * ka)
    return [rectifier.IP, inverter.IP, 1, sent, line.RDC * ka**2]


def _vsc(line: Any, one: Any, other: Any) -> list[float]:
    """One converter holds its DC voltage. The other feeds `DCSET` into its bus, or draws it."""
    if not (line.MDC and one.TYPE and other.TYPE):
        return [one.IBUS, other.IBUS, 0, 0, 0]
    voltage, power = sorted((one, other), key=lambda each: each.TYPE)
    if (voltage.TYPE, power.TYPE) != (1, 2) or voltage.DCSET <= 0 or line.RDC < 0:
        raise InputError(
            "it needs a converter of TYPE 1 with a positive DCSET, one of TYPE 2, and an RDC of 0 "
            "or more"
        )
    mw, sign, ka = abs(power.DCSET), 1 if power.DCSET > 0 else -1, 0.0
    for _ in range(_ITERATIONS):
        at_terminal = max(mw + sign * _converter_loss_mw(power, ka), 0)
        ka = _current_ka(at_terminal, voltage.DCSET, -sign * line.RDC)
    loss = _converter_loss_mw(one, ka) + _converter_loss_mw(other, ka) + line.RDC * ka**2
    if sign > 0:
        return [voltage.IBUS, power.IBUS, 1, mw + loss, loss]
    return [power.IBUS, voltage.IBUS, 1, mw, loss]


def _converter_loss_mw(converter: Any, ka: float) -> float:
    return max(converter.ALOSS / 1000 + converter.BLOSS * ka, converter.MINLOSS / 1000)


def _current_ka(mw: float, kv: float, ohms: float) -> float:
    """The current that carries `mw` where the voltage is `kv` plus `ohms` times that current."""
    if (square := kv * kv + 4 * ohms * mw) < 0:
        raise InputError(f"{kv:g} kV cannot carry {mw:g} MW through {-ohms:g} ohms")
    return 2 * mw / (kv + float(np.sqrt(square)))
