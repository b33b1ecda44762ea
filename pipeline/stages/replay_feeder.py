"""Send random dispatch signals within the awards to fresh feeder states, and count violations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.distribution import TOLERANCE_PU, PowerFlow, Solution, worst_violation
from pipeline import paths
from pipeline.execution import ShardStore, run_jobs, shard_store, shards
from pipeline.market_files import by_keys
from pipeline.params import Params
from pipeline.replacing import output_folder
from pipeline.stages._common.feeder_day import HOURS, FeederDay, FeederHour
from pipeline.storage import load_table, write_parts, write_table

# Finding the worst dispatch costs a hundred power flows, so only an hour's first events get it:
# as many as a shard holds.
_SHARD_EVENTS = 25


class _Job(NamedTuple):
    """A shard is solved whole, though its events count only below `end`."""

    hour: FeederHour
    events: range
    end: int
    awards: pd.DataFrame


def run(params: Params) -> None:
    count, day = params.replay_feeder.events, FeederDay(params.feeder)
    table = load_table(path := paths.DER_MARKETS / "aggregators.parquet")
    awards = by_keys(
        table,
        path,
        policy=paths.DER_POLICIES,
        day=sorted(set(table["day"])),
        hour=HOURS,
        aggregator=day.aggregators.names,
    ).reset_index(drop=True)
    parts = shards(count, _SHARD_EVENTS)
    hours = (day.hour(hour, params.seed) for hour in HOURS)
    jobs = (
        _Job(hour, events, min(count, events.stop), awards[awards["hour"] == hour.hour])
        for hour in hours
        for events in parts
    )
    voltages: list[pd.DataFrame] = []

    def events(store: ShardStore) -> Iterator[pd.DataFrame]:
        total = len(HOURS) * len(parts)
        for table, buses in run_jobs(_replay, jobs, "Feeder replay", total=total, store=store):
            voltages[:] = [_extremes([*voltages, buses])]
            yield table[table["event"] < count]

    with (
        shard_store(paths.SHARDS / "replay_feeder") as store,
        output_folder(paths.FEEDER_REPLAY) as folder,
    ):
        write_parts(events(store), folder / "events.parquet")
        for name, table in (
            _places(day.hour(0, params.seed).flow) | {"voltages": voltages[0]}
        ).items():
            write_table(table, folder / f"{name}.parquet")


def _places(flow: PowerFlow) -> dict[str, pd.DataFrame]:
    """The feeder's shape, and the bus of each limit and aggregator."""
    limits, bus = flow.limits, np.array(flow.feeder.nodes.bus)
    places = [("limit", *each) for each in zip(limits.names, bus[limits.node], strict=True)]
    places += [("aggregator", site.name, site.bus.lower()) for site in flow.aggregators]
    return {
        "buses": pd.DataFrame(flow.feeder.upstream().items(), columns=["bus", "upstream"]),
        "places": pd.DataFrame(places, columns=["kind", "name", "bus"]),
    }


def _replay(job: _Job) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every policy meets the same states and the same signals, scaled to its own awards."""
    hour, events, end, awards = job
    flow, primary = hour.flow, hour.flow.feeder.nodes.primary
    tables, voltages = [], []
    for (day, policy), award in awards.groupby(["day", "policy"], sort=False):
        states = hour.outcomes(f"validation {day}", events, hour.forecast(len(events)))
        signal = [g.uniform(-1, 1, len(award)) for g in hour.generators(f"signal {day}", events)]
        dispatch = award["energy_mw"].to_numpy() + np.array(signal) * award["reserve_mw"].to_numpy()
        solved = flow.solve(dispatch.clip(min=0), **states.levels)
        idle = flow.solve(**states.levels)
        added = (_violations(solved) - _violations(idle)).max(axis=1)
        unsafe = np.full(len(events), np.nan)
        if events.start < _SHARD_EVENTS:
            caps = award["qualified_mw"].to_numpy()
            unsafe[:] = worst_violation(flow, caps, **states.levels) > TOLERANCE_PU
        columns = {
            "policy": policy,
            "day": day,
            "hour": hour.hour,
            "event": events,
            "converged": solved.converged,
            "violated": solved.violated,
            "violated_when_idle": idle.violated,
            "worsened": ~solved.converged | (added > TOLERANCE_PU),
            "voltage_violation_pu": solved.voltage_violation_pu.max(axis=1),
            "current_violation_pu": solved.current_violation_pu.max(axis=1, initial=0),
            "min_vm_pu": solved.vm_pu[:, primary].min(axis=1),
            "max_vm_pu": solved.vm_pu[:, primary].max(axis=1),
            "caps_unsafe": unsafe,
        }
        tables.append(pd.DataFrame(columns))
        vm_pu = solved.vm_pu[solved.converged & (np.array(events) < end)][:, primary]
        extremes = {"min_vm_pu": pd.DataFrame(vm_pu).min(), "max_vm_pu": pd.DataFrame(vm_pu).max()}
        bus = np.array(flow.feeder.nodes.bus)[primary]
        voltages.append(pd.DataFrame({"policy": policy, "bus": bus, **extremes}))
    return pd.concat(tables), _extremes(voltages)


def _extremes(voltages: list[pd.DataFrame]) -> pd.DataFrame:
    """Each bus's lowest and highest voltage under each policy."""
    by_bus = pd.concat(voltages).groupby(["policy", "bus"], as_index=False)
    return by_bus.agg({"min_vm_pu": "min", "max_vm_pu": "max"})


def _violations(solution: Solution) -> Floats:
    return np.hstack([solution.voltage_violation_pu, solution.current_violation_pu])
