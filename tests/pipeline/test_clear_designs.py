"""The day-ahead ramp designs as `clear` offers them."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from optimization import Bid, InputError, Requirement
from pipeline import clear
from tests.builders import case, state, unit


def market(demand=(90, 90), **more):
    """Beyond the base unit, `cheap_idle` is cheaper to commit and `cheap_energy` to use."""
    units = [
        unit("base", 0, 100, 10),
        unit("cheap_idle", 0, 50, 90, idle=10),
        unit("cheap_energy", 0, 50, 20, idle=60),
    ]
    return case(units, demand, lost_load_usd_per_mwh=1000, **more)


def table(*paths):
    rows = [(s, t, mw) for s, path in enumerate(paths) for t, mw in enumerate(path)]
    return pd.DataFrame(rows, columns=["scenario", "period", "demand_mw:a"])


def needs(cleared):
    return cleared.tables["requirements"].groupby("requirement")["need_mw"].agg(list).to_dict()


RISE = table([90] * 8, [90, 95, 100, 105, 110, 115, 120, 120])


def test_hourly_and_intra_hour_requirements_come_from_the_forecast_error():
    cleared = clear(market(), design="intra-hour-frp", forecast_error=0.05, regulation=0.03)
    assert needs(cleared)["ramp_up"] == pytest.approx([1.96 * 0.1 * 90, 0])
    assert needs(cleared)["intra_hour_down"] == pytest.approx([1.96 * 0.05 * 90] * 2)
    assert needs(cleared)["regulation_up"] == pytest.approx([2.7, 2.7])
    assert cleared.result.on[:, 1].tolist() == [True, True]
    hourly = clear(market(), design="hourly-frp", forecast_error=0.05)
    assert (set(needs(hourly)), hourly.result.on[:, 1].tolist()) == (
        {"ramp_up", "ramp_down"},
        [1, 0],
    )
    assert set(needs(clear(market(), design="energy-only", regulation=0.03))) == {
        *("regulation_up", "regulation_down")
    }


def test_the_95_percent_rule_reaches_the_next_hours_band():
    cleared = clear(market((90, 100)), design="confidence-frp", forecast_error=0.1)
    assert needs(cleared) == {
        "ramp_up": pytest.approx([29.6, 0]),
        "ramp_down": pytest.approx([9.6, 0]),
    }


def test_kept_commitments_put_the_ramp_on_the_unit_that_is_cheap_to_deploy():
    """Yurdakul et al., (56). Either unit meets the 4 x 5 MW, but only one is cheap at 120 MW."""
    kept, free = (
        clear(market(), design=design, paths=RISE, gap=0)
        for design in ("stochastic-frp", "stochastic-frp-free")
    )
    assert needs(kept)["ramp_up"] == needs(free)["ramp_up"] == pytest.approx([20, 0])
    assert kept.result.on[1].tolist() == [True, False, True]
    assert free.result.on[1].tolist() == [True, True, False]
    # The first hour's extra 5 MW for a quarter cost less from the unit that idles cheaply.
    energy = 720 * 10 + (785 * 10 + 5 * 90 + 65 * 20)
    assert kept.summary["stochastic"]["expected_usd"] == pytest.approx(energy / 8 + 10 + 60)


def test_residual_commitment_adds_to_day_ahead_and_is_made_whole(tmp_path):
    cleared = clear(market(initial=state([90, 0, 0])), design="residual", paths=RISE, gap=0)
    assert cleared.day_ahead.result.on.sum() == 2
    assert cleared.result.on.tolist() == [[True, False, False], [True, False, True]]
    paid = cleared.tables["settlements"].set_index("name")["make_whole_usd"]
    assert paid["cheap_energy"] == pytest.approx(60)
    cleared.save(tmp_path)
    hourly = pd.read_parquet(tmp_path / "scenarios.parquet")["net_load_mw"]
    assert hourly.tolist() == [90, 90, 97.5, 116.25]
    later = clear(market(initial=state([90, 0, 0])), design="fmm", day_ahead=tmp_path)
    assert later.result.on[:, 2].tolist() == [False] * 4 + [True] * 4


@pytest.mark.parametrize(
    ("method", "net_load", "probability"),
    [
        ("derand", [70, 120], [2 / 3, 1 / 3]),
        (None, [80, 120], [2 / 3, 1 / 3]),
        ("forward-error", [80, 120], [2 / 3, 1 / 3]),
        ("forward-cost", [80, 120], [2 / 3, 1 / 3]),
    ],
)
def test_the_first_pass_takes_a_reduction(method, net_load, probability):
    paths = table([60] * 8, [80] * 8, [120] * 8)
    cleared = clear(market(), design="stochastic-frp", paths=paths, reduction=method, reduce_to=2)
    first = cleared.tables["scenarios"].query("period == 0")
    assert first["net_load_mw"].tolist() == pytest.approx(net_load)
    assert first["probability"].tolist() == pytest.approx(probability)


@pytest.mark.parametrize("method", ["forward-error", "forward-cost", "derand"])
def test_deployments_take_a_reduction(method):
    paths = table([85] * 8, [90] * 8, [98] * 8)
    cleared = clear(market(), deployments=paths, reduction=method, reduce_to=1)
    kept = cleared.result.ramp.policy.deployments.net_load_mw
    assert kept == pytest.approx(np.full((1, 8), 91 if method == "derand" else 90))


@pytest.mark.parametrize(
    "design", ["hourly-frp", "intra-hour-frp", "confidence-frp", "stochastic-frp"]
)
def test_no_load_is_shed_to_hold_ramp(design):
    tight = case([unit("only", 0, 100, 10)], [90, 99], lost_load_usd_per_mwh=1000)
    result = clear(tight, design=design, forecast_error=0.05).result
    assert result.violation_mwh == 0 < result.unmet_requirement_mwh
    assert result.penalty_usd.sum() == pytest.approx(300 * result.unmet_requirement_mwh)


def test_intra_hour_ramp_needs_no_case_that_a_replay_could_take():
    load = Bid(
        name="pump", bus="a", min_mw=np.full(2, -5), max_mw=np.zeros(2), usd_per_mwh=np.full(2, 99)
    )
    cleared = clear(market(bids=(load,)), design="intra-hour-frp")
    assert needs(cleared)["intra_hour_up"] == pytest.approx([1.96 * 0.025 * 90] * 2)


def test_a_first_pass_that_hit_its_limit_is_not_reported_as_optimal():
    cleared = clear(market(), design="residual", paths=RISE)
    stopped = tuple(replace(each, status="time_limit") for each in cleared.stochastic.results)
    limited = replace(cleared, stochastic=replace(cleared.stochastic, results=stopped))
    assert (cleared.summary["status"], limited.summary["status"]) == ("optimal", "time_limit")


def test_a_design_buys_its_own_products_in_place_of_the_cases():
    own = Requirement(name="spin", kind="spinning", need_mw=np.full(2, 5.0), units=("base",))
    for design in ("hourly-frp", "confidence-frp", "stochastic-frp-free"):
        assert "spin" not in needs(clear(market(requirements=(own,)), design=design))


def test_the_command_draws_other_days_real_errors(flexmarket, small_system, tmp_path):
    options = ["--design", "residual", "--errors", "history", "--reduce-to", 3, "--out", tmp_path]
    assert flexmarket("clear", small_system, "--date", "2021-03-05", *options)[0] == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["design"], summary["stochastic"]["scenarios"]) == ("residual", 3)
    drawn = pd.read_parquet(tmp_path / "scenarios.parquet")
    # Probabilities count all 20 other days' hours.
    assert 20 * 24 * drawn["probability"].to_numpy() == pytest.approx(
        (480 * drawn["probability"]).round()
    )
    assert flexmarket("clear", small_system, "--design", "hourly-frp", "--out", tmp_path)[0] == 0
    assert not (tmp_path / "scenarios.parquet").exists()


def test_drawn_scenarios_follow_the_seed():
    def drawn(**more):
        cleared = clear(market(), design="residual", scenarios=2, **more)
        return cleared.tables["scenarios"]["net_load_mw"].tolist()

    assert drawn() == drawn(seed=2020) != drawn(seed=0)
    assert drawn(forecast_error=0) == [90] * 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"design": "hourly"}, "no design 'hourly'.*hourly-frp"),
        ({"regulation": 0.03}, "--regulation is for energy-only, hourly-frp, intra-hour-frp, not"),
        ({"design": "hourly-frp", "scenarios": 3}, "--scenarios is for stochastic-frp"),
        ({"design": "hourly-frp", "regulation": 3}, "share from 0 to below 1, not 3"),
        ({"design": "hourly-frp", "errors": "history"}, "gaussian or nodal here"),
        ({"design": "residual", "errors": "real"}, "no kind of errors 'real'"),
        ({"design": "residual", "errors": "history"}, "needs rts-gmlc, or a folder"),
        ({"design": "residual", "errors": "history", "forecast_error": 0.1}, "takes no --forecast"),
        ({"design": "residual", "scenarios": 0}, "--scenarios is a whole number from 1"),
        ({"design": "residual", "seed": 1.5}, "--seed is a whole number from 0"),
        ({"design": "residual", "paths": RISE, "scenarios": 3}, "--paths takes no"),
        ({"design": "residual", "paths": RISE, "reduction": "derand"}, "5: there are only 2"),
        ({"design": "stochastic-frp", "day_ahead": "."}, "makes its own commitment"),
        ({"design": "fmm", "seed": 2}, "no use for --seed"),
        ({"design": "fmm", "reduce_to": 2}, "nothing to reduce"),
        ({"deployments": RISE, "response_factors": RISE, "reduce_to": 1}, "whole deployments"),
    ],
)
def test_an_option_is_never_passed_over(options, cause):
    with pytest.raises(InputError, match=cause):
        clear(market(), **options)
