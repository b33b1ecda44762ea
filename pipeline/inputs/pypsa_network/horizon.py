"""Which of a network's snapshots are cleared, and how long each lasts."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from optimization.arrays import Ints
from optimization.errors import InputError
from optimization.grid.history import HOURS
from pipeline.inputs.pypsa_network.attributes import RATINGS
from pipeline.inputs.pypsa_network.frames import Frames

MOST_SNAPSHOTS = 10_000
MOST_VALUES = 1_000_000
"""Of the snapshots that are cleared at once, times the buses, branches and resources."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Horizon:
    """The `rows` of the snapshots, each `hours` long, and their `times` if they are times.

    PyPSA counts each snapshot's running costs `cost_weight` times, and a generator's energy
    `energy_weight` times. Both are 1 where the three weightings agree.
    """

    rows: Ints
    times: pd.DatetimeIndex | None
    hours: float
    cost_weight: float
    energy_weight: float

    @property
    def date(self) -> dt.date | None:
        """That of the first snapshot."""
        return None if self.times is None else self.times[0].date()

    @property
    def clock_hours(self) -> Ints:
        """The hour of the day of each snapshot. Those that are no times begin at midnight."""
        if self.times is None:
            return (np.arange(len(self.rows)) * self.hours + 1e-9).astype(np.int64) % HOURS
        return self.times.hour.to_numpy(dtype=np.int64)

    @property
    def notes(self) -> list[str]:
        """Where the weightings are not what the snapshots suggest."""
        notes = []
        if not np.isclose(self.cost_weight, 1):
            notes.append(
                f"the weighting 'objective' is {self.cost_weight:g} times 'stores', which sets the "
                f"length of a period, so the cost is PyPSA's divided by {self.cost_weight:g}"
            )
        steps = [] if self.times is None else np.diff(self.times) / np.timedelta64(1, "h")
        if not np.allclose(steps, self.hours):
            notes.append(
                f"as in PyPSA, each snapshot lasts for its weighting of {self.hours:g} h and "
                f"follows the one before, though their times are not {self.hours:g} h apart"
            )
        return notes


def horizon_of(frames: Frames, date: dt.date | None) -> Horizon:
    """All snapshots, or those of one day. A horizon that is too large is refused."""
    label, index = frames.label, frames.snapshots.index
    times = index if isinstance(index, pd.DatetimeIndex) else None
    rows = np.arange(len(index))
    if not len(rows) or index.hasnans:
        raise InputError(f"{label}: has no snapshots, or a blank one")
    if date is not None:
        if times is None:
            raise InputError(f"{label}: its snapshots are not times, so it takes no date")
        if not len(rows := np.flatnonzero(times.date == date)):
            span = f"{times.min().date()} to {times.max().date()}"
            raise InputError(f"{label}: has no snapshot on {date}; they run from {span}")
    parts = sum(len(frames.static.get(name, ())) for name in ("buses", *RATINGS))
    if len(rows) > MOST_SNAPSHOTS or len(rows) * parts > MOST_VALUES:
        remedy = "give a date" if times is not None and date is None else "export fewer snapshots"
        raise InputError(
            f"{label}: {len(rows):,} snapshots of {parts:,} components are beyond the limits of "
            f"{MOST_SNAPSHOTS:,} snapshots and {MOST_VALUES:,} values; {remedy}"
        )

    def weighting(name: str) -> float:
        table = frames.snapshots.iloc[rows]
        given = table.get(name, table.get("weightings", pd.Series([1.0])))
        values = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float)
        place = f"{label}: snapshots, '{name}'"
        if not (np.isfinite(values) & (values > 0)).all():
            raise InputError(f"{place}: every weighting must be a positive number")
        if not np.allclose(values, values[0], rtol=1e-9, atol=0):
            raise InputError(
                f"{place}: the weightings run from {values.min():g} to {values.max():g}, but a "
                "market's periods are equally long; resample the snapshots to one length"
            )
        return float(values[0])

    stores = any(len(frames.static.get(name, ())) for name in ("storage_units", "stores"))
    hours = weighting("stores" if stores else "objective")
    budgets = frames.static.get("generators", pd.DataFrame()).filter(like="e_sum_")
    is_budgeted = np.isfinite(budgets.apply(pd.to_numeric, errors="coerce").to_numpy(float)).any()
    return Horizon(
        rows=rows,
        times=None if times is None else times[rows],
        hours=hours,
        cost_weight=weighting("objective") / hours,
        energy_weight=weighting("generators") / hours if is_budgeted else 1.0,
    )
