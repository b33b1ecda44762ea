"""The report on the models, the solves and the run's provenance."""

from importlib.metadata import version
from typing import Any

import pandas as pd

from pipeline.pages.page import Page
from pipeline.pages.plots import BLUE, GREY, panels
from pipeline.report.run import Run

_TOP_FEATURES = 8
_PACKAGES = ("flexmarket", "highspy", "pyomo", "lightgbm", "scikit-learn", "opendssdirect.py")
_WAYS = ["relaxation", "branching", "milp", "time_limit"]


def problems_finding(metrics: dict[str, Any]) -> str:
    """What failed or hit a limit."""
    counts = [f"{name.replace('_', ' ')}: {n}" for name, n in metrics["problems"].items() if n]
    if not counts:
        return "No solve failed or hit a limit, and every market result passed the audit."
    return f"Not everything solved cleanly ({'; '.join(counts)}). See Solves below."


def add_models_section(page: Page, run: Run) -> None:
    """Each model beside its baselines, on held-out rows."""
    page.heading("Models")
    response, capacity = run.models["response"], run.models["capacity"]
    scores = response.scores
    rows = [
        (response.settings.estimator, scores["r2"]),
        *((f"{response.settings.estimator}, {day}", r2) for day, r2 in scores["r2_by_day"].items()),
        ("linear baseline", scores["linear_r2"]),
    ]
    page.table(
        pd.DataFrame(rows, columns=["Response model", "R²"]),
        f"Scores on held-out {'days' if run.params.system.one_model else 'scenarios'}. "
        "Zero is no better than each unit's mean for the interval.",
        {"R²": ".3f"},
    )
    scores, name, scale = (
        capacity.scores,
        capacity.settings.estimator,
        capacity.calibration["scale"],
    )
    errors = [
        (f"{name}, as issued", scores["mae_mw"], scores["overprediction_share"]),
        (name, scores["uncalibrated_mae_mw"], scores["uncalibrated_overprediction_share"]),
        ("linear baseline", scores["linear_mae_mw"], None),
        ("each hour's mean", scores["hourly_mean_mae_mw"], None),
    ]
    page.table(
        pd.DataFrame(errors, columns=["Capacity model", "Mean error (MW)", "Above the exact cap"]),
        f"Scores on held-out states. Caps are issued at {scale:.3f} of the estimate, calibrated on "
        f"{capacity.calibration['states']} further states, and at zero for the "
        f"{scores['out_of_range_share']:.1%} that lie outside the training range.",
        {"Mean error (MW)": ".4f", "Above the exact cap": ".1%"},
    )

    figure, axes = panels(2, 2, height=2.8)
    measures = {"response": "share of ramp", "capacity": "MW"}
    for (task, measure), fit, weights in zip(measures.items(), axes[::2], axes[1::2], strict=True):
        pairs = run.held_out[task]
        fit.plot(
            pairs["actual"], pairs["predicted"], ".", color=BLUE, ms=2, alpha=0.3, rasterized=True
        )
        fit.axline((0, 0), slope=1, color=GREY, lw=1)
        fit.set(title=task, xlabel=f"Actual ({measure})", ylabel=f"Predicted ({measure})")
        top = run.models[task].importance().head(_TOP_FEATURES)[::-1]
        weights.barh(range(len(top)), 100 * top, color=BLUE)
        weights.set_yticks(range(len(top)), top.index, fontsize="small", parse_math=False)
        weights.set(xlabel="Importance (%)")
    page.figure(figure, "Predicted against actual on held-out rows, and the weightiest features.")


def add_solves_section(page: Page, run: Run) -> None:
    """How each market was solved, and every failure."""
    page.heading("Solves")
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

    runs = {"training": run.training_runs, "replay": run.replay, "feeder": run.feeder_runs}
    failed = pd.concat(
        {name: t[t["status"] == "failed"] for name, t in runs.items()}, names=["runs"]
    )
    if len(failed):
        shown = ["runs", "policy", "day", "scenario", "hour", "state", "error"]
        page.table(
            failed.reset_index("runs")[shown].dropna(axis=1, how="all"),
            "Failures. A validation scenario that failed anywhere is left out for every policy.",
        )


def add_provenance(page: Page, run: Run) -> None:
    """What went into the run."""
    page.heading("This run")
    params = pd.json_normalize(run.params.model_dump(mode="json")).iloc[0].map(str).to_dict()
    hashes = {f"{task} training data": each.data_sha256[:16] for task, each in run.models.items()}
    facts = params | hashes | {package: version(package) for package in _PACKAGES}
    page.table(
        pd.DataFrame(facts.items(), columns=["Name", "Value"]),
        "Parameters, the start of each training table's SHA-256, and versions.",
    )
