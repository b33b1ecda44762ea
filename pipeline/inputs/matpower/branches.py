"""The rows of `branch` and `dcline` as the lines and links of a DC network."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.grid.components import Line, Link
from pipeline.inputs.faults import Faults, some
from pipeline.inputs.matpower.case_file import CaseFile
from pipeline.inputs.matpower.costs import is_free

TIE_SHARE = 1e-7
"""A tie's reactance, as a share of the median. With less, rounding would spoil the flows."""

_SWITCH_PU = 1e-4  # Switches are written with up to this, and do not count in the median.


def read_lines(file: CaseFile, table: pd.DataFrame, faults: Faults) -> Iterator[Line]:
    """A line for each branch. One with next to no reactance is a tie."""
    file.flag(faults, "branch", table["RATE_A"][~(table["RATE_A"] >= 0)], "is not 0 or more")
    table = table.assign(x=_reactances(file, table))
    for row in table[table["RATE_A"] >= 0].itertuples():
        mw_per_degree = file.fields["baseMVA"].item() * np.pi / 180 / row.x
        angles = angle_limits_deg(row.ANGMIN, row.ANGMAX)
        least, most = (mw_per_degree * (angles - row.SHIFT)).tolist()[:: int(np.sign(row.x))]
        with faults.at(file.place("branch", row.Index)):
            yield Line(
                name=file.name("branch", row.Index),
                from_bus=row.from_bus,
                to_bus=row.to_bus,
                reactance_pu=row.x,
                limit_mw=row.RATE_A or np.inf,
                emergency_limit_mw=rating(row.RATE_C),
                long_emergency_limit_mw=rating(row.RATE_B),
                shift_mw=-mw_per_degree * row.SHIFT + 0.0,
                min_flow_mw=least,
                max_flow_mw=most,
            )


def read_links(
    file: CaseFile, table: pd.DataFrame, faults: Faults, ample_mw: float
) -> Iterator[Link]:
    """A link for each DC line. `ample_mw` stands in for an infinite limit."""
    for row, cost in enumerate(file.fields.get("dclinecost", ()), start=1):
        if row in table.index and not is_free(cost):
            faults.note(
                f"mpc.dclinecost, row {row}: a link's cost is not modelled; write zeros to drop it"
            )
    if len(gaining := table.index[(table["LOSS1"] > 0) & (table["PMIN"] < 0)]):
        file.notes.append(
            f"{counted(len(gaining), 'DC line')} with losses may run backward, where MATPOWER's "
            f"rule makes LOSS1 a gain ({some(file.name('dcline', row) for row in gaining)}); for "
            "a loss either way, write a row for each direction, with a PMIN of 0"
        )
    for row in table.itertuples():
        least, most = bounded(row.PMIN, row.PMAX, ample_mw)
        with faults.at(file.place("dcline", row.Index)):
            yield Link(
                name=file.name("dcline", row.Index),
                from_bus=row.from_bus,
                to_bus=row.to_bus,
                limit_mw=max(abs(least), abs(most)),
                min_flow_mw=least,
                max_flow_mw=most,
                loss_mw=row.LOSS0,
                loss_share=row.LOSS1,
            )


def angle_limits_deg(least: float, most: float) -> Floats:
    """A branch's limits. Two zeros mean none, and so does a whole turn."""
    given, none = np.array([least, most]), np.array([-np.inf, np.inf])
    return np.where(given * [-1, 1] >= 360, none, given) if least or most else none


def rating(given: float) -> float:
    """A branch's rating. Any but a positive one is none."""
    return given if given > 0 else np.inf


def bounded(least: float, most: float, ample_mw: float) -> tuple[float, float]:
    """Two limits in MW, with `ample_mw` in place of infinity."""
    return -ample_mw if least == -np.inf else least, ample_mw if most == np.inf else most


def counted(count: int, noun: str) -> str:
    """`1 bus`, or `2 buses`."""
    return f"{count:,} {noun}" + ("es" if noun.endswith(("s", "ch")) else "s") * (count != 1)


def _reactances(file: CaseFile, table: pd.DataFrame) -> pd.Series:
    given = table["BR_X"] * table["TAP"].replace(0, 1)
    ordinary = given.abs()[given.abs() > _SWITCH_PU]
    least = TIE_SHARE * (ordinary.median() if len(ordinary) else given.abs().max() or 1)
    if len(ties := given.index[given.abs() < least]):
        file.notes.append(
            f"a reactance of {least:.2g} pu, which holds both ends at one angle, is given to "
            f"{counted(len(ties), 'branch')} with less "
            f"({some(file.name('branch', row) for row in ties)})"
        )
    return given.mask(given.abs() < least, least)
