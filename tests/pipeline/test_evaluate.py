"""`evaluate`'s verdict on policies, in a world whose errors are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from flexmarket import InputError, MarketRules, Model, Timing, evaluate
from pipeline.evaluating.verdict import judge
from pipeline.execution import ShardStore
from pipeline.policies.buying import Multipliers
from pipeline.simulating.setting import make_world
from pipeline.simulating.training import Tuning, train_policy
from tests.builders import unit
from tests.worlds import history_of
from training.drift import drift_table
from training.estimators import Settings

pytestmark = pytest.mark.usefixtures("one_worker")

RULES = MarketRules(
    fifteen_minute=None, five_minute=Timing(minutes=30, intervals=2, forecast_age_minutes=5)
)
DAYS, CHANGE, START = 84, 35, "2021-05-10"


def world(changed, seed=0):
    """Load errs by 3 MW. After the change, it errs by 30 in the six hours from noon."""
    hour = (np.arange(288 * DAYS) + 0.5) / 12
    planned = 300 - 80 * np.cos(2 * np.pi * hour / 24)
    noise = pd.Series(np.random.default_rng(seed).standard_normal(len(hour))).ewm(alpha=0.2).mean()
    sigma = np.where(changed & (hour > 24 * CHANGE) & (hour % 24 // 6 == 2), 30, 3)
    return history_of(
        [unit("gas", 0, 900, 20, must_run=True)], planned + sigma * noise / noise.std(), planned
    )


def train(history, first, end, folder):
    series = {
        "day_ahead_mw": history.day_ahead_mw[24 * first :],
        "actual_mw": history.actual_mw[288 * first :],
    }
    days = replace(history, first_day=history.date(first), **series).until(end - first)
    known = make_world(days, RULES, seed=0)[0]
    tuning = Tuning(start=Multipliers(), tuned=(), rounds=())
    train_policy(known, RULES, Settings(), (), None, tuning, ShardStore(folder))[0].save(folder)
    return folder


@pytest.fixture(scope="module")
def models(tmp_path_factory, one_worker):
    folder = tmp_path_factory.mktemp("models")
    spans = {"stale": (0, CHANGE), "fresh": (CHANGE, 70)}
    return [train(world(True), *span, folder / name) for name, span in spans.items()]


def verdict(models, changed, days=14):
    result = evaluate(models, START, days, case=world(changed), rules=RULES, closed_loop=False)
    return result.summary["parts"]["policy"], result


@pytest.fixture(autouse=True)
def in_no_project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_it_says_keep_when_nothing_has_changed(models):
    part, _ = verdict([models[0]] * 2, False)
    assert (part["verdict"], part["by"]) == ("keep", None)
    own = next(iter(part["models"].values()))["requirements"]["day-ahead"]
    assert own["coverage"]["mean"] > 0.92
    # The mean of an hour's twelve steps errs by 0.73 sigma, and 95 % of that lie within 1.96.
    assert own["mw"]["mean"] == pytest.approx(2 * 1.96 * 0.73 * 3, rel=0.3)


@pytest.mark.slow
def test_it_tells_a_stale_model_from_a_fresh_one(models):
    stale, fresh = models
    alone, result = verdict(stale, True)
    assert alone["verdict"] == "retrain" and "times as large as it expects" in " ".join(
        alone["reasons"]
    )
    assert "size" in result.table("drift").query("inputs == 'five-minute'")["feature"].iloc[0]
    assert any("With the plain rule histogram, the day-ahead" in e for e in result.summary["notes"])
    both, result = verdict([stale, fresh], True)
    assert (result.summary["verdict"], both["by"]) == ("replace", str(fresh))
    assert f"Replace it by {fresh}." in (result.folder / "index.html").read_text()
    assert verdict([fresh, stale], True)[0]["verdict"] == "keep"


def test_what_is_no_model_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds neither a trained policy nor"):
        evaluate(tmp_path, START, 7, case="rts-gmlc")
    with pytest.raises(InputError, match="is in no project"):
        evaluate(tmp_path, START, 7)


def figure(mean, half=0.0):
    return {"mean": mean, "low": mean - half, "high": mean + half}


def policy(coverage=(0.95,), saved=(0,), extra_usd=(0,), ratio=1):
    bands = {
        "coverage": figure(*coverage),
        "error_ratio": figure(ratio),
        "score_saved": figure(*saved),
    }
    return {
        "requirements": {"day-ahead": bands},
        "closed_loop": {"total_usd": 1e6, "day_ahead_gap_usd": 900, "real_time_gap_usd": 100},
        "less_incumbent": {"total_usd": figure(*extra_usd)},
    }


def caps(unsafe=(0.005,), gained=(0,)):
    shares = {"unsafe_share": figure(*unsafe), "exact_share": figure(0)}
    return {"risk": 0.01, "mwh_gained": figure(*gained), **shares}


@pytest.mark.parametrize(
    ("part", "incumbent", "challenger", "expected"),
    [
        ("policy", policy(), policy(saved=(0.1, 0.2)), "keep"),
        ("policy", policy(), policy(saved=(0.01, 0.001)), "keep"),
        ("policy", policy(), policy(saved=(0.1, 0.02)), "replace"),
        ("policy", policy(), policy(saved=(0.1, 0.02), extra_usd=(5000, 100)), "keep"),
        ("policy", policy(), policy(extra_usd=(-900, 10)), "keep"),
        ("policy", policy(), policy(extra_usd=(-5000, 100)), "replace"),
        ("policy", policy(), policy((0.8, 0.01), saved=(0.1, 0.02)), "keep"),
        ("policy", policy((0.8, 0.2)), policy((0.8, 0.2)), "keep"),
        ("policy", policy((0.8, 0.01)), policy((0.8, 0.01)), "retrain"),
        ("policy", policy((0.8, 0.01)), policy(), "replace"),
        ("policy", policy(ratio=2), policy(ratio=0.2), "retrain"),
        ("policy", policy(ratio=2), policy(ratio=0.2, saved=(0.1, 0.02)), "replace"),
        ("feeder main", caps(), caps(gained=(0.1, 0.01)), "replace"),
        ("feeder main", caps(), caps((0.03, 0.03), (0.1, 0.01)), "keep"),
        ("feeder main", caps((0.1, 0.02)), caps(gained=(-0.2, 0.01)), "replace"),
        ("feeder main", caps((0.1, 0.02)), caps((0.08, 0.02)), "retrain"),
    ],
)
def test_only_a_clear_difference_that_matters_decides(part, incumbent, challenger, expected):
    assert judge(part, {"old": incumbent, "new": challenger}).verdict == expected


def test_drift_is_in_trainings_standard_deviations():
    table = pd.DataFrame({"a": [1.0, 3.0] * 10, "b": 5.0, "y": range(20)})
    model = Model.fit("part", table, ["a", "b"], ["y"], Settings(estimator="linear"))
    now = pd.DataFrame({"a": [3.0, 7.0], "b": [5.0, 5.0]})
    found = drift_table([model], now).set_index("feature")
    assert list(found.loc["a"]) == [2, 5, 3, 0.5] and np.isnan(found.at["b", "shift_sd"])
    older = drift_table([replace(model, feature_mean=[], feature_sd=[])], now)
    assert older["shift_sd"].isna().all() and older["outside_share"].iloc[0] == 0.5
