"""Write the metrics, the tables that DVC plots, and the evaluation report."""

import pandas as pd

from pipeline import paths
from pipeline.pages.page import Page
from pipeline.params import Params
from pipeline.replacing import output_folder
from pipeline.report import (
    closed_loop_section,
    feeder_section,
    models_section,
    network_section,
    provenance_section,
    ramp_section,
    solves_section,
)
from pipeline.report.findings import cautions, feeder_findings, paper_findings, scope
from pipeline.report.loop_findings import loop_cautions, loop_findings
from pipeline.report.metrics import all_metrics
from pipeline.report.run import Run, load_run
from pipeline.storage import write_csv, write_json


def run(params: Params) -> None:
    results = load_run(params)
    metrics = all_metrics(results)
    loop, subject = results.closed_loop, ", ".join(params.days)
    if isinstance(loop, str):
        answers, notes = paper_findings(results, metrics), [scope(params.system)]
        notes.append(f"The closed loop did not run: {loop}.")
    else:
        answers, notes = loop_findings(loop.summary), loop_cautions(loop.summary, params)
        subject = f"validated from {loop.summary['first_day']} to {loop.summary['last_day']}"
    page = Page("Learned ramp awards and DER caps", f"{params.system.case}, {subject}")
    for question, answer in (answers | feeder_findings(results, metrics)).items():
        page.finding(question, answer)
        print(question, answer)
    page.caution(*(notes := notes + cautions(results, metrics)))
    print("Take care.", *notes)
    if not isinstance(loop, str):
        closed_loop_section.add_closed_loop_sections(page, loop)
    ramp_section.add_ramp_section(page, results, metrics)
    network_section.add_network_section(page, results)
    feeder_section.add_feeder_section(page, results, metrics)
    models_section.add_models_section(page, results)
    solves_section.add_solves_section(page, results, metrics)
    provenance_section.add_provenance_section(page, results)
    with output_folder(paths.REPORTS) as folder:
        page.write(folder / "index.html")
        write_json(metrics, folder / "metrics.json")
        (folder / "plots").mkdir()
        for name, table in _plots(results).items():
            write_csv([table], folder / "plots" / f"{name}.csv")
    print(f"The report is {paths.REPORTS / 'index.html'}")


def _plots(results: Run) -> dict[str, pd.DataFrame]:
    awards = results.aggregators.groupby(["hour", "policy", "day"])["qualified_mw"].sum()
    highest = feeder_section.voltage_ranges(results)["max_vm_pu"]
    return {
        "excess_cost": ramp_section.excess_cost(results).mean().reset_index(name="usd_a_day"),
        "qualified_mw": awards.groupby(["hour", "policy"]).mean().unstack().reset_index(),
        "highest_voltage": highest.unstack("policy").reset_index(),
        "response_fit": results.held_out["response"],
        "capacity_risk": models_section.risk_curve(results).reset_index(),
    }
