"""The page of the study `scenario-reduction`."""

from typing import get_args

import numpy as np
import pandas as pd

from features.reduction import Method
from pipeline.pages.page import Page
from pipeline.pages.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, log_beyond, panels
from pipeline.studies._common.outputs import Summary, Tables, add_caveats, study_page

_COLOURS = dict(zip(get_args(Method), (BLUE, ORANGE, PURPLE, GREEN), strict=True))
# Tables 5.2 and 5.3 of the dissertation: the total cost in $ and the days of 365 with a
# violation, for each trial.
_PAPER = {
    ("deterministic", 1): [(23_009_667, 215)],
    ("derand", 3): [(19_567_526, 11)],
    ("forward-cost", 3): [(20_404_708, 143)],
    ("forward-error", 3): [(26_090_031, 298)],
    ("sample", 3): [
        *((21_332_370, 183), (22_290_783, 250), (21_498_931, 187)),
        *((23_284_301, 252), (21_712_592, 220)),
    ],
    ("derand", 5): [(19_811_759, 1)],
    ("forward-cost", 5): [(19_750_688, 28)],
    ("forward-error", 5): [(21_074_742, 132)],
    ("sample", 5): [
        *((21_432_672, 225), (21_680_361, 196), (20_807_084, 143)),
        *((21_550_597, 204), (20_603_777, 127)),
    ],
}
_PAPER_DAYS = 365
_SCORES = {
    "total_usd": ("Total ($)", ",.0f"),
    "commitment_usd": ("Commitment ($)", ",.0f"),
    "dispatch_usd": ("Dispatch ($)", ",.0f"),
    "penalty_usd": ("Penalty ($)", ",.0f"),
    "scenarios_with_violation": ("Days with a violation", ".0f"),
    "added_unit_hours": ("Added unit-hours", ".0f"),
    "change": ("Total less deterministic ($)", ",.0f"),
}
_BESIDE = {
    "change": ("Total against deterministic", "+.1%"),
    "paper_change": ("In the dissertation", "+.1%"),
    "violated": ("Days with a violation", ".0%"),
    "paper_violated": ("Its days", ".0%"),
}
_IN_SAMPLE = {
    "foresight_usd": ("Perfect foresight ($)", ",.0f"),
    "expected_usd": ("Stochastic ($)", ",.0f"),
    "lower_bound_usd": ("Its proven bound ($)", ",.0f"),
    "day_ahead_commitment_usd": ("Day-ahead's commitment ($)", ",.0f"),
}


def reduction_page(summary: Summary, tables: Tables) -> Page:
    """The answers first, then our figures beside the dissertation's."""
    results, settings = summary["results"], summary["settings"]
    beside = _beside_paper(results, tables["runs"])
    page = study_page("Scenario reduction for residual commitment", summary)
    for count in sorted({each["reduced_to"] for each in results[1:]}):
        page.finding(f"Which method does best with {count}?", _finding(beside, count))
    add_caveats(page, summary)

    page.heading("Beside the dissertation")
    caption = (
        f"Fitted on {settings['fitting_days']} days' errors and scored on "
        f"{settings['scoring_days']} others; plain samples are averaged over their trials. Y. Liu, "
        "PhD dissertation, 2014, chapter 5, uses ISO New England's system and errors in load alone."
    )
    rows = {f"{method}, {count}": of for (method, count), of in beside.items()}
    page.labelled_table(rows, _BESIDE, caption, "Method, scenarios")
    scores = {
        _name(each): {
            **each,
            "dispatch_usd": each["cost_usd"] - each["commitment_usd"],
            "change": each["less_deterministic"]["total_usd"],
        }
        for each in results
    }
    caption = "Means a day, out of sample. A difference and its 95% interval count each week once."
    page.labelled_table(scores, _SCORES, caption, "Method, scenarios")
    _plot_scenarios(page, tables["scenarios"])
    _plot_savings(page, tables["runs"])

    page.heading("In sample")
    caption = (
        "Expected cost on each method's own hourly scenarios. Within the gaps, knowing the "
        "scenario costs least, and adding nothing to day-ahead's commitment most."
    )
    own = {_name(each): each["in_sample"] for each in results}
    page.labelled_table(own, _IN_SAMPLE, caption, "Method, scenarios")
    return page


def _name(result: Summary) -> str:
    trial = f", trial {result['trial'] + 1}" if result["method"] == "sample" else ""
    return f"{result['method']}, {result['reduced_to']}{trial}"


def _beside_paper(results: list[Summary], runs: pd.DataFrame) -> dict[tuple[str, int], Summary]:
    days = runs.loc[runs["compared"], "scenario"].nunique()
    table = pd.DataFrame(results).groupby(["method", "reduced_to"], sort=False)
    means = table[["total_usd", "scenarios_with_violation"]].mean()
    base, paper_base = results[0]["total_usd"], _PAPER["deterministic", 1][0][0]
    rows: dict[tuple[str, int], Summary] = {}
    for key, (usd, violated) in means.iterrows():
        paper_usd, paper_days = np.mean(_PAPER.get(key, [(np.nan, np.nan)]), axis=0)
        rows[key] = {
            "change": (usd - base) / (abs(base) or 1),
            "violated": violated / days,
            "paper_change": paper_usd / paper_base - 1,
            "paper_violated": paper_days / _PAPER_DAYS,
        }
    return rows


def _finding(beside: dict[tuple[str, int], Summary], count: int) -> str:
    def ranked(figure: str) -> str:
        order = sorted(_COLOURS, key=lambda method: beside[method, count][figure])
        return ", ".join(f"{method} {beside[method, count][figure]:+.1%}" for method in order)

    text = f"Total cost against the deterministic commitment: {ranked('change')}."
    known = ("derand", count) in _PAPER
    return f"{text} In the dissertation: {ranked('paper_change')}." if known else text


def _plot_scenarios(page: Page, table: pd.DataFrame) -> None:
    table = table[(table["method"] != "deterministic") & (table["trial"] == 0)]
    counts = sorted(set(table["reduced_to"]))
    figure, axes = panels(len(counts), len(_COLOURS), height=2.0, sharex=True, sharey=True)
    for (method, count, _), path in table.groupby(["method", "reduced_to", "scenario"]):
        axis = axes[counts.index(count) * len(_COLOURS) + list(_COLOURS).index(method)]
        width = 0.6 + 4 * path["probability"].iloc[0]
        axis.plot(path["period"], path["error_mw"], color=_COLOURS[method], linewidth=width)
        axis.set_title(f"{method}, {count}", fontsize="medium")
    figure.supxlabel("Hour", fontsize="medium")
    figure.supylabel("Net load above the forecast (MW)", fontsize="medium")
    page.figure(figure, "The scenarios, and of plain samples the first. A wider line is likelier.")


def _plot_savings(page: Page, runs: pd.DataFrame) -> None:
    runs = runs[runs["compared"] & (runs["trial"] == 0)]
    cost = runs.pivot(index="scenario", columns=["method", "reduced_to"], values="total_usd")
    base, count = cost["deterministic", 1], runs["reduced_to"].max()
    figure, (axis,) = panels()
    for method, colour in _COLOURS.items():
        saved = np.sort((base - cost[method, count]) / 1000)
        axis.plot(
            100 * (np.arange(len(saved)) + 0.5) / len(saved), saved, color=colour, label=method
        )
    axis.axhline(0, color=GREY, linewidth=0.8)
    axis.set(xlabel="Held-out days, from the least saving to the most (%)", ylabel="Saving (k$)")
    log_beyond(axis, 10)
    axis.legend(frameon=False)
    page.figure(
        figure, f"What {count} scenarios save on each day against the deterministic commitment."
    )
