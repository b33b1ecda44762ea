"""The response table for any day: a row for each running slow unit, told by its circumstances.

No feature names a unit, a bus or a time, so one model serves commitments that it has not seen.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from features.merit_order import merit_order
from features.response import TARGET_PREFIX, lagged, response_factors
from optimization.arrays import Bools, Floats, Ints
from optimization.grid.case import Case
from optimization.grid.history import QUARTERS, History
from optimization.grid.products import Scenarios
from optimization.grid.sites import to_case, to_scenarios

KEYS, TARGET = ["scenario", "period", "unit"], TARGET_PREFIX + "factor"
MERIT_MOVE = "merit_move_ramps_t+0"
"""The feature that is a guess at the target with no learning."""

_NEAR_PERIODS = 6
RUNNING_SHARE = 0.9
"""Of its minimum output, from which a unit on record counts as running."""


def unit_features(
    basis: Case, commitment: Bools, paths: Scenarios, periods: Ints | None = None
) -> pd.DataFrame:
    """One row for each scenario, move and slow unit that runs on both sides of the move.

    The paths cover these `periods` of the commitment, by default all. `scenario` and `period`
    count along the paths. The `basis` gives only the system and the periods' length.
    """
    system, fleet = basis.system, basis.system.fleet
    periods = np.arange(len(commitment)) if periods is None else periods
    slow = commitment & ~fleet.fast_start
    running = slow[periods]
    since_start, until_stop = (_run_length(slow, periods, way) for way in (-1, 1))
    up, down = fleet.ramp_up_mw(basis.period_hours), fleet.ramp_down_mw(basis.period_hours)
    cap = np.minimum(
        fleet.start_limit_mw + since_start * up, fleet.stop_limit_mw + until_stop * down
    )
    merit = merit_order(system, running, cap, paths)

    def change(values: np.ndarray, lag: int = 0) -> np.ndarray:
        return lagged(values, lag + 1, axis=1) - lagged(values, lag, axis=1)

    net_load, least = paths.net_load_mw, (running @ fleet.min_mw)[None]
    of_system = {
        **{f"net_load_change_mw_t{lag:+}": change(net_load, lag) for lag in (-1, 0, 1, 2)},
        **{f"footroom_change_mw_t{lag:+}": change(net_load - least, lag) for lag in (-1, 0, 1)},
        "load_change_mw": change(paths.demand_mw.sum(axis=2)),
        "curtailable_change_mw": change(paths.renewable_mw @ ~system.must_take),
        "committed_mw": (running @ fleet.max_mw)[None],
        "footroom_mw": net_load - least,
        "headroom_mw": running @ fleet.max_mw - net_load,
        "merit_usd_per_mwh": merit.usd_per_mwh,
        "highest_loading": merit.loading,
        "overload_mw": merit.overload_mw,
        "overload_change_mw": change(merit.overload_mw),
    }
    ramp, price = np.maximum((up + down) / 2, 1e-9), merit.usd_per_mwh[..., None]
    first, last = fleet.block_usd_per_mwh[:, 0], fleet.block_usd_per_mwh.max(axis=1)
    of_unit = {
        "ramp_mw": ramp,
        "span_ramps": (fleet.max_mw - fleet.min_mw) / ramp,
        "first_block_usd_per_mwh": first,
        "first_block_margin_usd_per_mwh": price - first,
        "last_block_margin_usd_per_mwh": price - last,
        **{f"merit_move_ramps_t{lag:+}": change(merit.power_mw, lag) / ramp for lag in (-1, 0, 1)},
        "unit_headroom_ramps": (fleet.max_mw - merit.power_mw) / ramp,
        "unit_footroom_ramps": (merit.power_mw - fleet.min_mw) / ramp,
        "exposure_mw": merit.exposure_mw,
        "exposure_change_mw": change(merit.exposure_mw),
        "periods_since_start": since_start,
        "periods_until_stop": until_stop,
    }

    shape = merit.power_mw.shape
    moves = np.broadcast_to(running[:-1] & running[1:], (shape[0], shape[1] - 1, shape[2]))
    scenario, period, unit = np.nonzero(moves)
    columns = {name: values[..., None] for name, values in of_system.items()} | of_unit
    return pd.DataFrame(
        {
            "scenario": scenario,
            "period": period,
            "unit": pd.Categorical.from_codes(unit, fleet.names),
            **{
                name: np.broadcast_to(values, shape)[scenario, period, unit].astype(np.float32)
                for name, values in columns.items()
            },
        }
    )


def unit_table(
    basis: Case, commitment: Bools, paths: Scenarios, power_mw: Sequence[Floats]
) -> pd.DataFrame:
    """The features, and the response factor that each path's schedule shows."""
    table = unit_features(basis, commitment, paths)
    factors = response_factors(basis, commitment, power_mw)
    return table.assign(**{TARGET: factors[places(table)].astype(np.float32)})


def recorded_table(history: History, day: int, power_mw: Floats) -> pd.DataFrame:
    """The table of one recorded day. A unit well below its minimum is starting, stopping or off."""
    system, realised = history.system, history.realised_mw[day * QUARTERS : (day + 1) * QUARTERS]
    running = (power_mw > 0) & (power_mw >= RUNNING_SHARE * system.fleet.min_mw)
    basis, path = to_case(system, realised, 0.25), to_scenarios(system, realised[None])
    table = unit_table(basis, running, path, [power_mw])
    return table.assign(day=history.date(day).isoformat())[["day", *table]]


def as_factors(table: pd.DataFrame, values: pd.Series, basis: Case, paths: Scenarios) -> Floats:
    """A value for each row of the paths' table, by scenario, period and unit; zero elsewhere."""
    factors = np.zeros((*paths.demand_mw.shape[:2], len(basis.system.units)))
    factors[places(table)] = values
    return factors


def merit_order_factors(basis: Case, commitment: Bools, paths: Scenarios) -> Floats:
    """The response factors that the merit order alone would predict."""
    table = unit_features(basis, commitment, paths)
    return as_factors(table, table[MERIT_MOVE], basis, paths)


def places(table: pd.DataFrame) -> tuple[np.ndarray, ...]:
    """Each row's place in an array by scenario, period and unit."""
    return (
        table["scenario"].to_numpy(),
        table["period"].to_numpy(),
        table["unit"].cat.codes.to_numpy(),
    )


def _run_length(on: Bools, periods: Ints, way: int) -> Ints:
    """For how many periods before (-1) or after (1) each one a unit is on, if that is few."""
    steps = way * np.arange(1, _NEAR_PERIODS + 1)[:, None]
    return on[(periods + steps).clip(0, len(on) - 1)].cumprod(axis=0).sum(axis=0)
