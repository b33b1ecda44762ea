"""The two models: scores beside their baselines, fit, calibration and importance."""

from typing import Any

import pandas as pd

from pipeline.pages.page import Page
from pipeline.pages.plots import BLUE, GREY, RED, brief, panels
from pipeline.report.run import Run
from training.evaluation import share_with_interval

_TOP_FEATURES = 8
_BINS = 10


def add_models_section(page: Page, run: Run) -> None:
    """Everything is on rows that the model has not seen."""
    page.heading("The response model")
    _add_response_scores(page, run)
    figure, (fit, calibration) = panels(1, 2)
    _draw_fit(fit, run.held_out["response"], "share of ramp")
    _draw_reliability(calibration, reliability(run.held_out["response"]))
    page.figure(
        figure,
        "Response factors on held-out rows. The model is calibrated if the mean of what happened, "
        "among rows that were predicted alike, lies on the diagonal. The band holds 80% of them.",
    )
    _add_importance(page, run.models["response"].importance())

    page.heading("The capacity model")
    _add_capacity_scores(page, run)
    figure, (fit, calibration) = panels(1, 2)
    _draw_fit(fit, run.held_out["capacity"], "MW")
    page.figure(figure, f"Caps as issued, on held-out states. {_draw_risk(calibration, run)}")
    _add_importance(page, run.models["capacity"].importance())


def reliability(pairs: pd.DataFrame) -> pd.DataFrame:
    """Equally wide bins of the prediction: its mean, and the actual mean and outer deciles."""
    bins = pairs.groupby(pd.cut(pairs["predicted"], _BINS), observed=True)
    ends = {"low": bins["actual"].quantile(0.1), "high": bins["actual"].quantile(0.9)}
    return bins.mean().assign(**ends).reset_index(drop=True)


def risk_curve(run: Run) -> pd.DataFrame:
    """By the scale of the caps, the share of fresh states that they can harm, and its interval."""
    shares = map(share_with_interval, run.risk["unsafe_states"], run.risk["states"])
    return pd.DataFrame(shares, index=run.risk["scale"]).rename(columns={"mean": "unsafe_share"})


def _add_response_scores(page: Page, run: Run) -> None:
    scores, name = run.models["response"].scores, run.models["response"].settings.estimator
    rows = [
        (name, scores["r2"]),
        *((f"{name}, {day}", r2) for day, r2 in scores["r2_by_day"].items()),
        ("linear baseline", scores["linear_r2"]),
    ]
    page.table(
        pd.DataFrame(rows, columns=["Predictor", "R²"]),
        f"Scores on held-out {'days' if run.params.system.one_model else 'scenarios'}. "
        "Zero is no better than each unit's mean for the interval.",
        {"R²": ".3f"},
    )


def _add_capacity_scores(page: Page, run: Run) -> None:
    model = run.models["capacity"]
    scores, name = model.scores, model.settings.estimator
    errors = [
        (f"{name}, as issued", scores["mae_mw"], scores["overprediction_share"]),
        (name, scores["uncalibrated_mae_mw"], scores["uncalibrated_overprediction_share"]),
        ("linear baseline", scores["linear_mae_mw"], None),
        ("each hour's mean", scores["hourly_mean_mae_mw"], None),
    ]
    page.table(
        pd.DataFrame(errors, columns=["Predictor", "Mean error (MW)", "Above the exact cap"]),
        f"Scores on held-out states. Caps are issued at {model.calibration['scale']:.3f} of the "
        f"estimate, calibrated on {model.calibration['states']} further states, and at zero for "
        f"the {scores['out_of_range_share']:.1%} that lie outside the training range.",
        {"Mean error (MW)": ".4f", "Above the exact cap": ".1%"},
    )


def _draw_fit(axis: Any, pairs: pd.DataFrame, unit: str) -> None:
    style = {"color": BLUE, "markersize": 2, "alpha": 0.3, "rasterized": True}
    axis.plot(pairs["actual"], pairs["predicted"], ".", **style)
    axis.axline((0, 0), slope=1, color=GREY, lw=1)
    axis.set(title="Predicted against actual", xlabel=f"Actual ({unit})")
    axis.set_ylabel(f"Predicted ({unit})")


def _draw_reliability(axis: Any, bins: pd.DataFrame) -> None:
    axis.fill_between(bins["predicted"], bins["low"], bins["high"], color=BLUE, alpha=0.2, lw=0)
    axis.plot(bins["predicted"], bins["actual"], "o-", color=BLUE, markersize=4)
    axis.axline((0, 0), slope=1, color=GREY, lw=1)
    axis.set(title="Calibration", xlabel="Predicted (share of ramp)")
    axis.set_ylabel("Actual (share of ramp)")


def _draw_risk(axis: Any, run: Run) -> str:
    """Gives its caption."""
    curve, stated = risk_curve(run), run.models["capacity"].calibration
    percent, issued = 100 * curve, curve.loc[stated["scale"]]
    axis.fill_between(curve.index, percent["low"], percent["high"], color=BLUE, alpha=0.2, lw=0)
    axis.plot(percent["unsafe_share"], "o-", color=BLUE, markersize=4)
    axis.axhline(100 * stated["risk"], color=RED, linestyle="--", lw=1, label="stated risk")
    axis.axvline(stated["scale"], color=GREY, linestyle=":", label="as issued")
    axis.set_yscale("symlog", linthresh=1, linscale=0.5)
    axis.yaxis.set_major_formatter("{x:g}")
    axis.set(title="Calibration", xlabel="Caps (share of the estimate)", ylim=(0, 110))
    axis.set_ylabel("States that can be harmed (%)")
    axis.legend(frameon=False, loc="lower right")
    return (
        f"Some dispatch within them does harm in {issued['unsafe_share']:.1%} of "
        f"{run.risk['states'].iloc[0]:,} fresh states (95% interval {issued['low']:.1%} to "
        f"{issued['high']:.1%}, the band), against a stated risk of {100 * stated['risk']:g}%. "
        "That risk holds on average over calibrations, so one may lie a little above it."
    )


def _add_importance(page: Page, shares: pd.Series) -> None:
    if not shares.any():
        page.text("No feature has any weight: the model predicts a constant.")
        return
    top = shares.head(_TOP_FEATURES)[::-1]
    figure, (axis,) = panels(height=2.2)
    axis.barh(range(len(top)), 100 * top, color=BLUE)
    axis.set_yticks(range(len(top)), [brief(name, 30) for name in top.index], fontsize="small")
    axis.set(xlabel="Importance (%)")
    page.figure(figure, f"The {len(top)} weightiest of {len(shares):,} features.")
