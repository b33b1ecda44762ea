"""How much Volt-VAr eases the violations that unqualified awards cause (Ghaljehei, 6.5.2)."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
import typer

from optimization.arrays import Floats
from optimization.distribution import TOLERANCE_PU, Feeder, PowerFlow, Site
from optimization.distribution.ivacopf import check_modelled, minimize_violation
from optimization.errors import InfeasibleError, InputError
from optimization.grid.products import ReserveRule
from optimization.markets.day_ahead import clear_day_ahead
from optimization.solver.program import SolveOptions
from pipeline.aggregator_market import market_notes, with_aggregators
from pipeline.execution import run_jobs
from pipeline.inputs.aggregators import HOURS, read_aggregators, read_profiles, read_pv
from pipeline.inputs.opendss import PvUnit, read_feeder
from pipeline.inputs.rts_gmlc import PACKAGED
from pipeline.notes import print_notes
from pipeline.project.layout import EXAMPLE_FEEDER
from pipeline.studies._common.days import load_day
from pipeline.studies._common.options import CaseName, Out, day_option, optional
from pipeline.studies._common.outputs import study_folder, write_study
from pipeline.studies.volt_var.page import finding, volt_var_page

EXAMPLE = "flexmarket study volt-var --pv-percent 30 --hour 3 --hour 13 --out volt-var"

_MARKET_GAP = 0.01
_TABLES = ("voltages", "linearisation", "awards")


class _Hour(NamedTuple):
    feeder: Feeder
    pv_percent: float
    hour: int
    sites: tuple[Site, ...]
    dispatch_mw: Floats
    linearise: bool


def study(
    out: Out = Path("results"),
    case: CaseName = PACKAGED,
    date: Annotated[str | None, day_option()] = None,
    substation_bus: Annotated[
        str, typer.Option(metavar="BUS", help="The transmission bus that feeds the feeder.")
    ] = "106",
    feeder: Annotated[
        Path,
        optional(
            "DIR", "the example", "Holds master.dss, aggregators.csv, pv.csv and profiles.csv."
        ),
    ] = EXAMPLE_FEEDER,
    pv_percent: Annotated[
        list[float] | None,
        optional("P", "15, 30, 45", "PV capacity over peak load. Repeatable."),
    ] = None,
    hour: Annotated[
        list[int] | None,
        typer.Option(
            metavar="H", min=0, max=HOURS - 1, show_default="all", help="An hour. Repeatable."
        ),
    ] = None,
) -> None:
    """Compare a feeder's voltage violations with and without Volt-VAr.

    The aggregators deliver their day-ahead energy awards, with no qualification. The first PV
    level is also solved by the full IVACOPF, to measure its linearisation's error.
    """
    percents = list(dict.fromkeys(pv_percent or [15.0, 30.0, 45.0]))
    if not all(0 < percent < np.inf for percent in percents):
        raise InputError(f"--pv-percent must be above zero, not {percents}")
    given, pv = read_aggregators(feeder / "aggregators.csv"), read_pv(feeder / "pv.csv")
    offers = given.whole()
    day = read_profiles(feeder / "profiles.csv")
    master = next((p for p in feeder.iterdir() if p.name.lower() == "master.dss"), None)
    master = master or feeder / "master.dss"
    with study_folder(out, __name__, _TABLES) as folder:
        model = read_feeder(master, pv, pv_output=0.0)
        check_modelled(PowerFlow(model, offers.sites))
        print_notes([*model.notes, *market_notes(given)])
        peak_mw = model.loads.rated_mw.sum() * day.load_scale.max()
        if peak_mw == 0:
            raise InputError(f"{feeder}: the feeder has no load to size the PV by")
        available_mw = offers.available_mw(day)
        loaded = load_day(case, date)
        market = with_aggregators(loaded.case, offers, substation_bus, available_mw)
        result = clear_day_ahead(
            market, reserve=ReserveRule(), options=SolveOptions(gap=_MARKET_GAP)
        )
        awards_mw = result.power_mw[:, -len(offers.names) :]
        runs = [(percent, at) for percent in percents for at in sorted(set(hour or range(HOURS)))]
        jobs = (
            _Hour(
                read_feeder(
                    master,
                    _resized(pv, percent / 100 * peak_mw),
                    load_scale=day.load_scale[at],
                    pv_output=day.pv_output[at],
                ),
                percent,
                at,
                offers.sites,
                awards_mw[at],
                linearise=percent == percents[0],
            )
            for percent, at in runs
        )
        solved = run_jobs(_solve_hour, jobs, "Solving the feeder", total=len(runs))
        voltages, errors = zip(*solved, strict=True)
        tables = {
            "voltages": pd.concat(voltages, ignore_index=True),
            "linearisation": pd.DataFrame([row for rows in errors for row in rows]),
            "awards": pd.DataFrame(awards_mw, columns=list(offers.names))
            .rename_axis(index="hour", columns="aggregator")
            .stack()
            .reset_index(name="energy_mw"),
        }
        summary = {"case": case, "date": loaded.day, **_summarise(tables)}
        write_study(folder, summary, tables, volt_var_page(summary, tables))
    print(finding(summary))
    print(f"Results are in {out}")


def _resized(units: tuple[PvUnit, ...], total_mw: float) -> tuple[PvUnit, ...]:
    """The units, all under Volt-VAr, scaled together to a total capacity."""
    scale = total_mw / sum(unit.capacity_mw for unit in units)
    return tuple(
        replace(
            unit,
            capacity_mw=unit.capacity_mw * scale,
            inverter_mva=unit.inverter_mva and unit.inverter_mva * scale,
            volt_var=True,
            power_factor=1.0,
        )
        for unit in units
    )


def _solve_hour(job: _Hour) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """Both PV models share one setting of the taps, so that only the inverters differ."""
    smart = job.feeder
    primary = smart.nodes.primary
    columns: dict[str, Any] = {"pv_percent": job.pv_percent, "hour": job.hour}
    columns["node"] = np.array(smart.nodes.names)[primary]
    errors = []
    for label, feeder in (("with", smart), ("without", smart.without_volt_var())):
        flow = PowerFlow(feeder, job.sites)
        solution = flow.solve(job.dispatch_mw)
        if not solution.converged[0]:
            raise InfeasibleError(
                f"hour {job.hour}, {job.pv_percent:g} % PV {label} Volt-VAr: the feeder's power "
                "flow has no solution at the aggregators' awards"
            )
        columns[f"vm_{label}_pu"] = solution.vm_pu[0, primary]
        columns[f"violation_{label}_pu"] = solution.voltage_violation_pu[0, primary]
        if job.linearise:
            full = minimize_violation(flow, job.dispatch_mw)
            errors += [
                {
                    "pv_percent": job.pv_percent,
                    "hour": job.hour,
                    "volt_var": label == "with",
                    "iteration": iteration + 1,
                    "voltage_error_pu": np.abs(full.voltage_error_pu[iteration, primary]).max(),
                    "active_error_mw": np.abs(full.active_error_mw[iteration]).max(),
                    "final_gap_to_power_flow_pu": np.abs(full.vm_pu - solution.vm_pu)[
                        0, primary
                    ].max(),
                    "converged": full.converged,
                }
                for iteration in range(len(full.voltage_error_pu))
            ]
    return pd.DataFrame(columns), errors


def _summarise(tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    levels = []
    for percent, rows in tables["voltages"].groupby("pv_percent"):
        level = {"pv_percent": percent}
        for label in ("with", "without"):
            violation = rows[f"violation_{label}_pu"]
            level[f"total_{label}_pu"] = violation.sum()
            level[f"worst_hour_{label}_pu"] = violation.groupby(rows["hour"]).sum().max()
        for measure in ("total", "worst_hour"):
            smart, plain = level[f"{measure}_with_pu"], level[f"{measure}_without_pu"]
            level[f"{measure}_improvement"] = (plain - smart) / smart if smart > 0 else None
        worsened = rows["violation_with_pu"] - rows["violation_without_pu"] > TOLERANCE_PU
        levels.append(level | {"node_hours": len(rows), "node_hours_worsened": int(worsened.sum())})
    errors = tables["linearisation"]
    largest = errors.groupby("iteration")[["voltage_error_pu", "active_error_mw"]].max()
    return {
        "levels": levels,
        "linearisation": largest.reset_index().to_dict("records"),
        "ivacopf_converged": bool(errors["converged"].all()),
        "ivacopf_gap_to_power_flow_pu": errors["final_gap_to_power_flow_pu"].max(),
    }
