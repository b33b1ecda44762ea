"""How the markets were solved, and all that failed or hit a limit."""

import pandas as pd

from pipeline.pages.page import Page
from pipeline.report.feeder_part import FeederPart
from pipeline.report.metrics import all_problems
from pipeline.report.run import Run

_FAILURES_LISTED = 50
_WAYS = ["relaxation", "branching", "milp", "time_limit"]


def add_solves_section(page: Page, run: Run, feeders: FeederPart) -> None:
    """How each market was solved, and every failure."""
    page.heading("Solves")
    counted = list(all_problems(run, feeders).values())
    if not any(each.times for each in counted):
        page.text("No solve failed or hit a limit, and every market result passed the audit.")
    page.table(
        pd.DataFrame(map(tuple, counted), columns=["What can go wrong", "Count"]),
        "Over all stages.",
    )

    day_ahead = run.markets[run.markets["market"] == "day-ahead"]
    table = pd.DataFrame(
        {
            "Day": day_ahead["day"],
            "Status": day_ahead["status"],
            "Objective ($)": day_ahead["objective"],
            "Proven gap": 1 - day_ahead["lower_bound"] / day_ahead["objective"],
            "Lines at their limit": day_ahead["binding_lines"].map(
                lambda x: ", ".join(x) or "none"
            ),
        }
    )
    page.table(table, "Day-ahead markets.", {"Objective ($)": ",.0f", "Proven gap": ".2%"})

    cleared = run.markets[run.markets["market"] == "ramp"]
    counts = pd.DataFrame(list(cleared["solves"]), columns=_WAYS).fillna(0).astype(int)
    windows = pd.concat(
        [
            run.training_runs.assign(Runs="training"),
            counts.assign(Runs=("clearing " + cleared["policy"]).to_numpy()),
            run.replay.assign(Runs="replay " + run.replay["policy"]),
        ]
    )
    table = windows.groupby("Runs", sort=False)[_WAYS].sum()
    table.columns = ["One LP", "Branching", "MILP solver", "Of those, time-limited"]
    caption = "Fifteen-minute windows, by what it took to prove them within the gap."
    page.table(table.reset_index(), caption, dict.fromkeys(table, ","))

    runs = {"training": run.training_runs, "replay": run.replay}
    tables = {name: t[t["status"] == "failed"] for name, t in runs.items()}
    failed = pd.concat(tables | {"feeder": feeders.failures()}, names=["runs"])
    if len(failed):
        shown = ["runs", "policy", "day", "scenario", "feeder", "time", "hour", "state", "error"]
        page.table(
            failed.reset_index("runs").reindex(columns=shown).dropna(axis=1, how="all"),
            "Failures. A validation scenario that failed anywhere is left out for every policy.",
            dict.fromkeys(("scenario", "hour", "state"), ".0f"),
            _FAILURES_LISTED,
        )
