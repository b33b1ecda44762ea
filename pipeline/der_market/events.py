"""What is kept of a dispatch's power flow on a feeder, as columns and tables."""

from typing import Any

import numpy as np
import pandas as pd

from optimization.arrays import Bools
from optimization.distribution import PowerFlow
from optimization.distribution.outcomes import Baseline, Outcome
from optimization.distribution.solution import Solution

_EXTREMES = {"min_vm_pu": "min", "max_vm_pu": "max", "violation_pu": "max"}


def event_columns(baseline: Baseline, outcome: Outcome) -> dict[str, Any]:
    """By state: which limits a dispatch breaks and how far, and the primary's voltages in pu."""
    solved = outcome.solution
    vm_pu = solved.vm_pu[:, solved.feeder.nodes.primary]
    return {
        "converged": solved.converged,
        "violated": outcome.violated,
        "violated_when_idle": baseline.idle.violated,
        "worsened": outcome.worsened,
        "beyond_tolerance": outcome.beyond_tolerance,
        "voltage_violation_pu": solved.voltage_violation_pu.max(axis=1),
        "current_violation_pu": solved.current_violation_pu.max(axis=1, initial=0),
        "voltage_step_pu": outcome.step_pu,
        "min_vm_pu": vm_pu.min(axis=1),
        "max_vm_pu": vm_pu.max(axis=1),
    }


def node_voltages(policy: object, solved: Solution, counted: Bools) -> pd.DataFrame:
    """Each primary node's bus, and its extremes in pu over the states that are `counted`."""
    primary = solved.feeder.nodes.primary
    vm_pu = pd.DataFrame(solved.vm_pu[counted][:, primary])
    nodes = {
        "policy": policy,
        "bus": np.array(solved.feeder.nodes.bus)[primary],
        "min_vm_pu": vm_pu.min(),
        "max_vm_pu": vm_pu.max(),
        "violation_pu": pd.DataFrame(solved.voltage_violation_pu[counted][:, primary]).max(),
    }
    return pd.DataFrame(nodes)


def bus_extremes(voltages: list[pd.DataFrame]) -> pd.DataFrame:
    """Each bus's lowest and highest voltage under each policy, and its worst violation."""
    return pd.concat(voltages).groupby(["policy", "bus"], as_index=False).agg(_EXTREMES)


def feeder_places(flow: PowerFlow) -> dict[str, pd.DataFrame]:
    """The feeder's shape, and the bus of each limit and of each aggregator's sites."""
    limits, bus = flow.limits, np.array(flow.feeder.nodes.bus)
    places = [("limit", *each) for each in zip(limits.names, bus[limits.node], strict=True)]
    places += [("aggregator", site.name, site.bus.lower()) for site in flow.aggregators]
    return {
        "buses": pd.DataFrame(flow.feeder.upstream().items(), columns=["bus", "upstream"]),
        "places": pd.DataFrame(places, columns=["kind", "name", "bus"]),
    }
