"""Write the metrics, the tables that DVC plots, and the evaluation report."""

import pandas as pd

from pipeline import paths
from pipeline.pages.page import Page
from pipeline.params import Params
from pipeline.replacing import output_folder
from pipeline.report import (
    closed_loop_section,
    models_section,
    network_section,
    provenance_section,
    ramp_section,
    solves_section,
)
from pipeline.report.feeder_part import FeederPart
from pipeline.report.findings import cautions, paper_findings, scope
from pipeline.report.loop_findings import loop_cautions, loop_findings
from pipeline.report.metrics import all_metrics
from pipeline.report.one_day_part import OneDayPart
from pipeline.report.one_day_run import load_one_day
from pipeline.report.run import Run, load_run
from pipeline.report.year_part import YearPart
from pipeline.storage import write_csv, write_json


def run(params: Params) -> None:
    results, feeders = load_run(params), _feeders(params)
    metrics = all_metrics(results, feeders)
    loop, subject = results.closed_loop, ", ".join(params.days)
    if isinstance(loop, str):
        answers, notes = paper_findings(results, metrics), [scope(params.system)]
        notes.append(f"The closed loop did not run: {loop}.")
    else:
        answers, notes = loop_findings(loop.summary), loop_cautions(loop.summary, params)
        subject = f"validated from {loop.summary['first_day']} to {loop.summary['last_day']}"
    page = Page("Learned ramp awards and DER caps", f"{params.system.case}, {subject}")
    for question, answer in (answers | feeders.findings(metrics)).items():
        page.finding(question, answer)
        print(question, answer)
    page.caution(*(notes := notes + cautions(results, metrics) + feeders.cautions()))
    print("Take care.", *notes)
    if not isinstance(loop, str):
        closed_loop_section.add_closed_loop_sections(page, loop)
    ramp_section.add_ramp_section(page, results, metrics)
    network_section.add_network_section(page, results)
    feeders.add_sections(page, metrics)
    models_section.add_models_section(page, results)
    feeders.add_model_section(page)
    solves_section.add_solves_section(page, results, feeders)
    provenance_section.add_provenance_section(page, results, feeders)
    with output_folder(paths.REPORTS) as folder:
        page.write(folder / "index.html")
        write_json(metrics, folder / "metrics.json")
        (folder / "plots").mkdir()
        for name, table in (_plots(results) | feeders.plots()).items():
            write_csv([table], folder / "plots" / f"{name}.csv")
    print(f"The report is {paths.REPORTS / 'index.html'}")


def _feeders(params: Params) -> FeederPart:
    return YearPart.load(params) if params.feeder.series else OneDayPart(load_one_day(params))


def _plots(results: Run) -> dict[str, pd.DataFrame]:
    return {
        "excess_cost": ramp_section.excess_cost(results).mean().reset_index(name="usd_a_day"),
        "response_fit": results.held_out,
    }
