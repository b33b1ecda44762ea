"""Send random dispatch signals within the awards to fresh feeder states, and count violations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from optimization.distribution import TOLERANCE_PU, PowerFlow, worst_violation
from optimization.distribution.outcomes import Baseline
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
_EXTREMES = {"min_vm_pu": "min", "max_vm_pu": "max", "violation_pu": "max"}


class _Job(NamedTuple):
    """A shard's power flows are solved whole, though its events count only below `end`."""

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
    """The feeder's shape, and the bus of each limit and of each aggregator's sites."""
    limits, bus = flow.limits, np.array(flow.feeder.nodes.bus)
    places = [("limit", *each) for each in zip(limits.names, bus[limits.node], strict=True)]
    places += [("aggregator", site.name, site.bus.lower()) for site in flow.aggregators]
    return {
        "buses": pd.DataFrame(flow.feeder.upstream().items(), columns=["bus", "upstream"]),
        "places": pd.DataFrame(places, columns=["kind", "name", "bus"]),
    }


def _replay(job: _Job) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every policy meets the same states and the same signals, scaled to its own awards."""
    tables = [each for day in job.awards["day"].unique() for each in _replay_day(job, day)]
    events, voltages = zip(*tables, strict=True)
    return pd.concat(events), _extremes(list(voltages))


def _replay_day(job: _Job, day: str) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """For each policy, its events and its primary nodes' extremes."""
    hour, events, end, awards = job
    flow, primary = hour.flow, hour.flow.feeder.nodes.primary
    states = hour.outcomes(f"validation {day}", events, hour.forecast(len(events)))
    signal = [g.uniform(-1, 1, len(flow.names)) for g in hour.generators(f"signal {day}", events)]
    baseline, counted = Baseline(flow, **states.levels), np.array(events) < end
    for policy, award in awards[awards["day"] == day].groupby("policy", sort=False):
        dispatch = award["energy_mw"].to_numpy() + np.array(signal) * award["reserve_mw"].to_numpy()
        outcome = baseline.outcome(dispatch.clip(min=0))
        solved, unsafe = outcome.solution, np.full(len(events), np.nan)
        if events.start < _SHARD_EVENTS:
            # An event beyond the tolerance already shows that the caps are unsafe.
            caps, doubtful = award["qualified_mw"].to_numpy(), counted & ~outcome.beyond_tolerance
            unsafe[counted] = 1.0
            if doubtful.any():
                worst = worst_violation(flow, caps, **states[doubtful].levels)
                unsafe[doubtful] = worst > TOLERANCE_PU
        vm_pu, violation_pu = solved.vm_pu[:, primary], solved.voltage_violation_pu
        columns = {
            "policy": policy,
            "day": day,
            "hour": hour.hour,
            "event": events,
            "converged": solved.converged,
            "violated": outcome.violated,
            "violated_when_idle": baseline.idle.violated,
            "worsened": outcome.worsened,
            "beyond_tolerance": outcome.beyond_tolerance,
            "voltage_violation_pu": violation_pu.max(axis=1),
            "current_violation_pu": solved.current_violation_pu.max(axis=1, initial=0),
            "voltage_step_pu": outcome.step_pu,
            "min_vm_pu": vm_pu.min(axis=1),
            "max_vm_pu": vm_pu.max(axis=1),
            "caps_unsafe": unsafe,
        }
        nodes = {
            "policy": policy,
            "bus": np.array(flow.feeder.nodes.bus)[primary],
            "min_vm_pu": pd.DataFrame(vm_pu[counted]).min(),
            "max_vm_pu": pd.DataFrame(vm_pu[counted]).max(),
            "violation_pu": pd.DataFrame(violation_pu[counted][:, primary]).max(),
        }
        yield pd.DataFrame(columns), pd.DataFrame(nodes)


def _extremes(voltages: list[pd.DataFrame]) -> pd.DataFrame:
    """Each bus's lowest and highest voltage under each policy, and its worst violation."""
    return pd.concat(voltages).groupby(["policy", "bus"], as_index=False).agg(_EXTREMES)
