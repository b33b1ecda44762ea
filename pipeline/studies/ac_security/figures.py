"""The figures and tables of the study `ac-security`."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from optimization.ac.audit import audit_point
from optimization.ac.case import AcCase
from optimization.ac.newton import power_flow
from optimization.ac.security import AcSecurity
from optimization.ac.tables import point_tables
from optimization.errors import InfeasibleError
from optimization.markets.tables import long_table

Results = Mapping[str, AcSecurity]


def model_figures(result: AcSecurity) -> dict[str, Any]:
    """A row of Table 7.1, the lines behind each count, and the check of the base case."""
    verdicts = result.verdicts
    lines = {
        "abandoned": list(result.set_aside),
        "infeasible": result.infeasible,
        "unproven": [name for name, each in verdicts.items() if each.outcome == "unproven"],
        "falsely_secure": result.falsely_secure,
        "falsely_abandoned": result.falsely_abandoned,
    }
    worst_mw = max((verdicts[name].violation_mw for name in result.falsely_secure), default=0.0)
    return {
        "cost_usd": result.cost_usd,
        **{count: len(names) for count, names in lines.items()},
        "worst_falsely_secure_mw": _finite(worst_mw),
        "base_case": result.base.outcome,
        "base_violation_mw": _finite(result.base.violation_mw),
        "rounds": len(result.rounds),
        "seconds": result.seconds,
        "lines": lines,
    }


def study_tables(case: AcCase, results: Results) -> dict[str, pd.DataFrame]:
    """`contingencies`, `dispatch` and `rounds`, each by model."""
    ends = {
        name: {"line": name, "from_bus": case.buses[one], "to_bus": case.buses[other]}
        for name, one, other in zip(case.lines, case.from_bus, case.to_bus, strict=True)
    }
    contingencies = [
        {
            "model": model,
            **ends[line],
            "abandoned": line in result.set_aside,
            "reason": result.set_aside.get(line, ""),
            "rivals": " ".join(result.rivals.get(line, ())),
            "ac_check": verdict.outcome,
            "violation_mw": verdict.violation_mw,
            "bound_mw": verdict.bound_mw,
            "findings": "; ".join(verdict.findings),
        }
        for model, result in results.items()
        for line, verdict in result.verdicts.items()
    ]
    rounds = [
        {"model": model, "round": number, **asdict(each)}
        for model, result in results.items()
        for number, each in enumerate(result.rounds, start=1)
    ]
    return {
        "contingencies": pd.DataFrame(contingencies),
        "dispatch": long_table(
            {"model": list(results), "unit": case.fleet.names},
            power_mw=np.array([result.power_mw for result in results.values()]),
        ),
        "rounds": pd.DataFrame(rounds),
    }


def power_flows(case: AcCase, results: Results) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The power flow of the file's set points, as `case`, and of each model's dispatch.

    A dispatch gets the voltage set points that the AC check found best for it.
    """
    given = {"case": case.set_points} | {
        name: replace(each.base.point, power_mw=each.power_mw) for name, each in results.items()
    }
    figures: dict[str, Any] = {}
    parts: dict[str, list[pd.DataFrame]] = {"voltages": [], "dispatch": [], "flows": []}
    for name, set_points in given.items():
        try:
            point = power_flow(case, set_points)
        except InfeasibleError as error:
            figures[name] = {"converged": False, "findings": [str(error)]}
            continue
        tables = point_tables(case, point)
        flows, voltage = tables["flows"], tables["voltages"]["vm_pu"]
        rated = flows[flows["limit_mva"] < np.inf]
        figures[name] = {
            "converged": True,
            "slack_mw": float((point.power_mw - set_points.power_mw).sum()),
            "loss_mw": float(flows["loss_mw"].sum()),
            "min_voltage_pu": float(voltage.min()),
            "max_voltage_pu": float(voltage.max()),
            "max_loading": _finite((rated["flow_mva"] / rated["limit_mva"]).max()),
            "findings": audit_point(case, point),
        }
        for table, each in parts.items():
            each.append(tables[table].drop(columns="period").assign(model=name))
    joined = {
        f"power_flow_{n}": pd.concat(each, ignore_index=True) for n, each in parts.items() if each
    }
    return figures, joined


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
