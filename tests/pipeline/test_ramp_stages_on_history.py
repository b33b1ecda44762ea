"""The ramp stages with real errors and one model for unseen days, on the three-bus system."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipeline.inputs.params_file import read_params
from pipeline.stages._common.ramp_day import RampDay
from pipeline.stages._common.ramp_draws import RampDraws, donor_days
from tests.small_system import recorded_dispatch

STAGES = [
    "day_ahead",
    "simulate_ramp",
    "train_response",
    "draw_deployments",
    "predict_response",
    *(
        f"{stage} {group}"
        for stage in ("clear_ramp", "replay_ramp")
        for group in ("baseline", "learned")
    ),
]
TRAINING_DAYS = (
    "training_days: null",
    "training_days: [2021-03-02, 2021-03-09, 2021-03-12, 2021-03-19]",
)
RECORDED = ("recorded_dispatch: null", "recorded_dispatch: data/systems/ours.csv")


@pytest.fixture
def project(flexmarket, small_system, tmp_path, monkeypatch):
    """Gives a function that edits params.yaml and runs stages until one fails."""
    flexmarket("init", tmp_path, "--preset", "quick")
    shutil.copytree(small_system, tmp_path / "data/systems/small")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FLEXMARKET_WORKERS", "1")

    def run(*changes, stages=STAGES):
        text = Path("params.yaml").read_text()
        for old, new in [
            ("case: rts-gmlc", "case: data/systems/small"),
            ("2020-07-10", "2021-03-15"),
            ("errors: gaussian", "errors: history"),
            ("scenarios: 30", "scenarios: 2"),
            ("draw_deployments:\n  scenarios: 3", "draw_deployments:\n  scenarios: 2"),
            *changes,
        ]:
            assert old in text
            text = text.replace(old, new)
        Path("params.yaml").write_text(text)
        outcomes = (flexmarket("stage", *stage.split()) for stage in stages)
        return next((error for code, _, error in outcomes if code), None)

    return run


def replay_cost():
    runs = pd.concat(map(pd.read_parquet, Path("data/ramp_replay").iterdir()))
    assert set(runs["status"]) == {"optimal"}
    return runs.groupby("policy")["cost_usd"].mean()


@pytest.mark.slow
def test_a_model_of_other_days_serves_a_day_that_it_has_not_seen(project):
    assert project(TRAINING_DAYS, ("shortfall_steps: []", "shortfall_steps: [[0.1, 50]]")) is None
    assert "2021-03-15" not in set(pd.read_parquet("data/ramp_runs/response.parquet")["day"])
    scores = json.loads(Path("models/response/model.json").read_text())["scores"]
    assert list(scores["r2_by_day"]) == ["2021-03-19"] and scores["r2"] > 0.2
    cost = replay_cost()
    assert cost["learned"] < cost["proxy"]

    params = read_params(Path("params.yaml"))
    draws = [("2021-03-15", "validation"), ("2021-03-15", "deployment")]
    draws += [(str(day), "training") for day in params.system.training_days]
    errors = []
    for name, purpose in draws:
        day = RampDay.load(params, name)
        errors += list(
            (
                RampDraws(params, day, purpose).scenarios(range(2)).demand_mw
                - day.forecast.demand_mw
            )[..., 2]
        )
    assert len(np.unique(np.round(errors, 6), axis=0)) == 12  # no two share a donor


@pytest.mark.exhaustive
@pytest.mark.slow
def test_recorded_dispatch_trains_the_model_with_no_simulation(project, history):
    recorded_dispatch(history, range(7, 17)).to_csv("data/systems/ours.csv", index=False)
    assert project(RECORDED) is None
    assert pd.read_parquet("data/ramp_runs/runs.parquet").empty
    trained_on = set(pd.read_parquet("data/ramp_runs/response.parquet")["day"])
    donors = donor_days(read_params(Path("params.yaml")), history)
    barred = {str(history.date(day)) for day in [14, *donors["validation"], *donors["deployment"]]}
    assert trained_on == {f"2021-03-{day:02}" for day in range(8, 18)} - barred
    assert 2 <= len(trained_on) < 9
    cost = replay_cost()
    assert cost["learned"] < cost["proxy"]


def test_deployments_can_be_reduced_from_more_candidates(project, flexmarket):
    def deployed():
        assert flexmarket("stage", "draw_deployments")[0] == 0
        series, features = (pd.read_parquet(f"data/deployments/{n}.parquet") for n in names)
        assert features[["scenario", "period"]].equals(series[["scenario", "period"]])
        return series.filter(like="_mw").to_numpy().reshape(series["scenario"].nunique(), -1)

    names = "series", "features"
    five = "draw_deployments:\n  scenarios: 2", "draw_deployments:\n  scenarios: 5"
    assert project(("errors: history", "errors: gaussian"), five, stages=STAGES[:1]) is None
    candidates, text = deployed(), Path("params.yaml").read_text()
    text = text.replace(*five[::-1]).replace("candidates: 30", "candidates: 5")
    for method in ("forward-cost", "forward-error", "sample"):
        Path("params.yaml").write_text(text.replace("reduction: null", f"reduction: {method}"))
        assert (deployed()[:, None] == candidates).all(axis=2).sum(axis=1).tolist() == [1, 1]
    Path("params.yaml").write_text(text.replace("reduction: null", "reduction: derand"))
    low, high = deployed()
    share = np.dot(candidates.mean(axis=0) - low, high - low) / np.dot(high - low, high - low)
    assert low + share * (high - low) == pytest.approx(candidates.mean(axis=0))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            [("simulate_ramp:\n  scenarios: 2", "simulate_ramp:\n  scenarios: 40")],
            "simulate_ramp.scenarios: with system.errors: history",
        ),
        (
            [("reduction: null", "reduction: derand"), ("candidates: 30", "candidates: 1")],
            "as many",
        ),
        ([TRAINING_DAYS, RECORDED], "not both"),
        ([TRAINING_DAYS, ("2021-03-02", "2021-03-15")], "2021-03-15 is in both"),
        ([("recorded_dispatch: null", "recorded_dispatch: ours.csv")], "must lie inside"),
        ([("shortfall_steps: []", "shortfall_steps: [[0.1, 50], [0.1, 5]]")], "must rise in price"),
    ],
)
def test_what_cannot_work_is_refused(project, changes, message):
    assert message in project(*changes)
