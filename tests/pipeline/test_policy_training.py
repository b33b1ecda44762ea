"""Monte Carlo runs, training, tuning and validation, on a small system with coarse clocks."""

import datetime as dt
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from features.unit_response import KEYS, TARGET
from flexmarket import InputError, MarketRules, Timing, simulate
from pipeline.execution import ShardStore
from pipeline.inputs.cases import open_dated
from pipeline.inputs.params_file import read_params
from pipeline.pages.page import Page
from pipeline.params import ClosedLoopParams
from pipeline.policies import named_policy
from pipeline.policies.buying import Multipliers
from pipeline.policies.trained import Trained
from pipeline.project.layout import CODE_ROOT
from pipeline.report.closed_loop_section import add_closed_loop_sections
from pipeline.report.loop_findings import loop_cautions, loop_findings, pays
from pipeline.report.run import ClosedLoopRun
from pipeline.simulating.blocks import Block, spread_blocks
from pipeline.simulating.setting import make_world
from pipeline.simulating.training import Tuning, train_policy
from pipeline.simulating.training_runs import monte_carlo, with_other_errors
from pipeline.simulating.validation import Validation, validate
from pipeline.stages._common import closed_loop
from tests.builders import with_other_future
from training import Model
from training.estimators import Settings

pytestmark = pytest.mark.usefixtures("one_worker")

RULES = MarketRules(
    fifteen_minute=Timing(minutes=60, intervals=3, first_binding=1, forecast_age_minutes=20),
    five_minute=Timing(minutes=30, intervals=2, forecast_age_minutes=5),
)
START = Multipliers(day_ahead_price=1, real_time_bias=1)
SPLIT = 17
PARAMS = read_params(CODE_ROOT / "params.yaml")


def world_of(history):
    return make_world(history, RULES, seed=0)[0]


def train(history, folder):
    """As the stages do it."""
    setting = closed_loop.Setting(
        world=world_of(history), rules=RULES, later=range(SPLIT, 21), notes=[]
    )
    world, store = setting.training_world, ShardStore(folder / "shards")
    table, zones = monte_carlo(world, RULES, [Block(14, range(14, 16))], START, 0, store)
    features = [name for name in table if name not in ("day", *KEYS, TARGET)]
    response = Model.fit("response", table, features, [TARGET], Settings(trees=10))
    tuning = Tuning(start=START, tuned=["real_time_size"], rounds=[[Block(14, range(14, 16))]])
    trained, trials = train_policy(world, RULES, Settings(), zones, response, tuning, store)
    trained.save(folder / "models/policy")
    return trials


@pytest.fixture(scope="module")
def folder(history, tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    train(history, folder).to_parquet(folder / "trials.parquet")
    return folder


@pytest.fixture(scope="module")
def validated(history, folder):
    blocks = [Block(18, range(18, 20))]
    plan = Validation(
        days=range(SPLIT, 21), blocks=blocks, base="mosaic", parts=True, frontier=[0.001], seed=0
    )
    trained = Trained.load(folder / "models/policy")
    return validate(world_of(history), RULES, trained, plan, ShardStore(folder / "shards"))


def simulated(history, folder, *policies, start="2021-03-19", days=2, rules=RULES):
    return simulate(
        history, start, days, policies, model=folder / "models", rules=rules, lead_in_days=0
    )


def test_sampled_days_keep_their_forecast_and_take_a_nearby_days_errors(history):
    other = with_other_errors(history, np.random.default_rng(0))
    planned = history.plan_mw(range(21), 12)
    own, taken = ((e.actual_mw - planned)[:, 2].reshape(21, 288) for e in (history, other))
    donors = np.abs(taken[:, None] - own).max(axis=2).argmin(axis=1)
    assert_allclose(taken, own[donors], atol=1e-9)
    assert set(np.abs(donors - np.arange(21))) <= set(range(3, 11))


def test_blocks_lie_in_the_middle_of_equal_parts():
    assert [e.days for e in spread_blocks(range(100, 130), 3, 2, 1)] == [
        range(n, n + 2) for n in (104, 114, 124)
    ]
    assert [day for e in spread_blocks(range(5, 12), None, 3, 1) for day in e.days] == [
        *range(5, 12)
    ]


@pytest.mark.slow
def test_every_rule_is_tuned_alike_and_the_line_that_binds_makes_a_zone(folder):
    trials = pd.read_parquet(folder / "trials.parquet")
    tried = trials.groupby("method")["real_time_size"].agg(list).to_dict()
    assert tried == dict.fromkeys(("histogram", "learned", "mosaic"), pytest.approx([1.25, 0.8]))
    trained = Trained.load(folder / "models/policy")
    assert (trained.zones[0].line, "1" in trained.zones[0].buses) == ("C", False)
    assert trained.until == dt.date(2021, 3, 17)


@pytest.mark.slow
def test_changing_the_future_changes_no_model_and_no_tuning(history, folder, tmp_path):
    """From the noon at which the first validation day is cleared, and even from that morning."""
    trials = train(with_other_future(history, 24 * (SPLIT - 1)), tmp_path)
    assert trials.equals(pd.read_parquet(folder / "trials.parquet"))
    files = [path.relative_to(folder) for path in (folder / "models").rglob("*.*")]
    assert len(files) > 50
    assert [e for e in files if (folder / e).read_bytes() != (tmp_path / e).read_bytes()] == []


@pytest.mark.slow
def test_changing_the_future_changes_no_requirement_and_no_award(history, folder):
    """The second day's markets have been calibrated on the first."""
    now = pd.Timestamp("2021-03-20 09:00")
    before, after = (
        simulated(each, folder, "learned", "mosaic", "histogram")
        for each in (history, with_other_future(history, 24 * 19 + 9))
    )
    for name in ("requirements", "awards"):
        one, other = before.table(name), after.table(name)
        known = [
            e[(e["time"] <= now) | (e["market"] == "day-ahead")].reset_index(drop=True)
            for e in (one, other)
        ]
        pd.testing.assert_frame_equal(*known, check_exact=True)
        assert not one.equals(other)


@pytest.mark.slow
def test_simulate_runs_the_very_policy_that_was_validated(history, folder, validated):
    result = simulated(history, folder, "learned", "mosaic")
    for name, totals in result.summary["policies"].items():
        assert totals["total_usd"] / 2 == pytest.approx(validated[0]["policies"][name]["total_usd"])
    bought = result.table("requirements").groupby("policy")["requirement"].agg(set)
    assert bought["learned"] - bought["mosaic"] == {"flexible_ramp_up_beyond_C"}
    assert "imbalance_reserve_up" in bought["mosaic"]
    assert any("outside training's range" in note for note in result.summary["notes"])
    assert not any("prove nothing" in note for note in result.summary["notes"])


@pytest.mark.slow
def test_the_summary_is_that_of_the_days(validated):
    summary, days = validated
    total = days.groupby("policy")["total_usd"].mean()
    best = total[["histogram", "mosaic"]].idxmin()
    assert summary["best_plain"] == best
    share = (total[best] - total["learned"]) / (total[best] - total["perfect"])
    assert summary["share_removed"][best]["mean"] == pytest.approx(share)
    for part, own in summary["parts"].items():
        assert own["total_usd"]["mean"] == pytest.approx(total[f"only_{part}"] - total["mosaic"])
    means = days.groupby("policy").mean()
    reserve = means["imbalance_reserve_mw"]
    assert reserve["only_day_ahead"] == reserve["learned"] != reserve["mosaic"]
    assert reserve["only_requirement"] == reserve["only_response"] == reserve["mosaic"]
    assert reserve["none"] == reserve["real_time_only"] == 0
    assert means.at["learned_x0.001", "ramp_up_mw"] < means.at["learned", "ramp_up_mw"]
    parts = means[
        ["energy_payment_usd", "reserve_payment_usd", "ramp_payment_usd", "make_whole_usd"]
    ]
    assert_allclose(parts.sum(axis=1), means["payment_usd"])
    assert summary["requirements"]["day-ahead"]["rows"] == 4 * 24


@pytest.mark.slow
def test_the_report_quotes_the_summary_and_warns_of_the_range(folder, validated, tmp_path):
    summary, days = validated[0] | {"notes": []}, validated[1]
    saving = summary["learned_minus"][summary["best_plain"]]["total_usd"]["mean"]
    assert (
        f"${abs(saving):,.0f} a day" in loop_findings(summary)["Does learning pay in closed loop?"]
    )
    outside = summary["requirements"]["five-minute"]
    assert f"{outside['out_of_range']} of 192 five-minute" in loop_cautions(summary, PARAMS)[0]
    card = json.loads((folder / "models/policy/policy.json").read_text())
    trials, page = pd.read_parquet(folder / "trials.parquet"), Page("")
    add_closed_loop_sections(
        page, ClosedLoopRun(summary=summary, days=days, card=card, trials=trials)
    )
    page.write(tmp_path / "page.html")
    assert (
        f"{summary['policies']['perfect']['total_usd']:,.0f}"
        in (tmp_path / "page.html").read_text()
    )


@pytest.mark.parametrize(
    ("total", "unserved", "answer"),
    [
        ((-9, -1), (-1, 1), "Yes."),
        ((-9, -1), (1, 2), "In part."),
        ((-9, 1), (-2, -1), "Not clearly."),
        ((1, 9), (-2, -1), "No."),
    ],
)
def test_learning_pays_only_if_the_interval_says_so(total, unserved, answer):
    ends = {"total_usd": total, "unserved_mwh": unserved}
    difference = {name: {"low": low, "high": high} for name, (low, high) in ends.items()}
    assert (pays(difference, 60), pays(difference, 59)) == (answer, "Too few days to tell.")


@pytest.mark.slow
def test_a_model_says_what_it_is_not_for(history, folder):
    notes = simulated(history, folder, "learned", start="2021-03-10", days=1).summary["notes"]
    assert "Days up to 2021-03-17 prove nothing, since training knew of them." in notes
    with pytest.raises(InputError, match="not trained for this clock of the fifteen-minute"):
        simulated(history, folder, "learned", rules=MarketRules())
    other = replace(history, system=replace(history.system, units=history.system.units[:1]))
    with pytest.raises(InputError, match="the model is for the system"):
        simulated(other, folder, "mosaic")


@pytest.mark.parametrize(
    ("own", "outcome"),
    [
        (None, "no section closed_loop"),
        ({}, "10 days with actual series come before validation, and training needs 15"),
        ({"split": "2021-03-17"}, range(16, 21)),
        ({"split": "2021-03-17", "first_days": 18}, range(16, 18)),
    ],
)
def test_where_training_ends(small_system, monkeypatch, own, outcome):
    monkeypatch.setattr(
        closed_loop, "open_dated", lambda *_, **more: open_dated(str(small_system), **more)
    )
    params = PARAMS.model_copy(
        update={"closed_loop": None if own is None else ClosedLoopParams(**own)}
    )
    setting = closed_loop.read_setting(params)
    assert outcome in setting if isinstance(outcome, str) else setting.later == outcome
    with pytest.raises(InputError, match=r"closed_loop\.split: 2021-04-01 is outside the series"):
        closed_loop.read_setting(
            PARAMS.model_copy(update={"closed_loop": ClosedLoopParams(split="2021-04-01")})
        )


def test_the_closed_loop_takes_its_day_ahead_gap_from_params(small_system, monkeypatch):
    monkeypatch.setattr(
        closed_loop, "open_dated", lambda *_, **more: open_dated(str(small_system), **more)
    )
    own = ClosedLoopParams(split="2021-03-17", day_ahead_gap=0.03)
    rules = closed_loop.read_setting(PARAMS.model_copy(update={"closed_loop": own})).rules
    assert (rules.day_ahead_options.gap, rules.real_time_options.gap) == (0.03, 0.002)


@pytest.mark.slow
def test_by_default_the_first_half_of_the_year_trains():
    setting = closed_loop.read_setting(PARAMS)
    assert [setting.world.history.date(setting.later[at]).isoformat() for at in (0, -1)] == [
        "2020-07-01",
        "2020-12-31",
    ]
    assert setting.world.outages_in(setting.later)


def test_proxy_matched_follows_the_papers_policy_and_not_the_trained_one(tmp_path):
    assert named_policy("proxy_matched", seed=0, models=tmp_path).follows == "learned"
    (tmp_path / "policy.json").touch()
    assert named_policy("proxy_matched", seed=0, models=tmp_path).follows == "learned_floors"
