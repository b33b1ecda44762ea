"""`daily` and `evaluate` in a small trained project."""

import datetime as dt
import json
import shutil
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock
from numpy.testing import assert_allclose

from features.market_errors import market_errors
from flexmarket import (
    InputError,
    MarketRules,
    State,
    Timing,
    clear,
    daily,
    evaluate,
    explain,
    load_result,
    simulate,
)
from optimization.simulation.closed_loop import ClosedLoop
from optimization.simulation.day_ahead import Handover, clear_next_day
from pipeline.inputs.cases import read_history
from pipeline.policies.simple import none
from pipeline.project.creation import change_params
from pipeline.simulating.setting import make_world
from tests.builders import unit
from tests.resistive_feeder import export_mw
from tests.trained import METERS, train_small_project
from tests.worlds import history_of, random_world, steps

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("one_worker")]

DAY, SERIES = "2021-03-19", "data/systems/small/SourceData/{}.csv"
OUTAGES = pd.DataFrame(
    [
        ("oil", "2021-03-19 06:00", "2021-03-20 09:00", True),
        ("turbine", "2021-03-19 10:00", "2021-03-19 13:00", False),
        ("gas", "2021-03-20 15:00", "2021-03-20 16:00", False),
    ],
    columns=["unit", "start", "end", "planned"],
)
HOURLY = MarketRules(fifteen_minute=None, five_minute=Timing(minutes=60, intervals=2))


@pytest.fixture(scope="module")
def trained(tmp_path_factory, small_system, one_worker):
    return train_small_project(tmp_path_factory.mktemp("daily") / "project", small_system)


@pytest.fixture
def project(trained, tmp_path, monkeypatch):
    monkeypatch.chdir(folder := shutil.copytree(trained, tmp_path / "project"))
    return folder


@pytest.fixture(scope="module")
def first(trained):
    return daily(DAY, project=trained, out=trained.parent / "first")


def edit_series(run, change):
    table = pd.read_csv(SERIES.format(run))
    change(table).to_csv(SERIES.format(run), index=False)


def forecast_of(day, scale=1.0):
    table = pd.read_csv(SERIES.format("DAY_AHEAD")).query(f"Day == {day}")
    return (scale * table[["1", "wind", "roofs"]]).round().assign(hour=range(24))


def test_its_decisions_are_the_simulators(project, flexmarket):
    """Over two days, of which the second is a command of its own. Outages come to light between."""
    OUTAGES.to_csv("outages.csv", index=False)
    for date in (DAY, "2021-03-20"):
        code, _, errors = flexmarket(
            "daily", "--date", date, "--outages", "outages.csv", "--no-feeders"
        )
        assert code == 0, errors
    assert "The outages of gas are not marked planned" in errors
    days = [load_result(f"daily/{date}") for date in (DAY, "2021-03-20")]
    assert [each.summary["started_from"] for each in days] == [None, f"daily/{DAY}"]
    whole = simulate(
        "data/systems/small", DAY, 2, "learned", model="models", outages=OUTAGES, lead_in_days=0
    )
    for name in ("dispatch", "prices", "awards", "requirements", "batteries", "marginal"):
        ours = pd.concat([each.table(name) for each in days], ignore_index=True)
        pd.testing.assert_frame_equal(
            ours, whole.table(name, [("market", "==", "day-ahead")]), atol=1e-6
        )
    running = days[1].table("dispatch").groupby("unit")["on"].any()
    assert running["gas"] and not running["turbine"]


def test_a_handover_gives_the_closed_loops_next_day():
    """Slow starts, a battery, a budget and outages; and the handover goes through JSON."""
    history, outages = random_world(1, days=3)
    world, start = make_world(history, HOURLY, seed=0, outages=outages)[0], None
    for number, day in enumerate(ClosedLoop(world, HOURLY, {"none": none}).run(range(3))):
        run, (theirs,) = (
            clear_next_day(world, HOURLY, none, number, start),
            day["none"].runs["day-ahead"],
        )
        assert_allclose(run.result.power_mw, theirs.result.power_mw, atol=1e-6)
        start = Handover(**json.loads(json.dumps(vars(Handover.after(run)))))


def test_a_start_that_the_day_before_ordered_is_kept():
    """The steam unit needs 14 hours' notice, so only the earlier market could start it at 01:00."""
    units = [unit("steam", 10, 200, 10, start_up_h=14), unit("turbine", 0, 200, 90, must_run=True)]
    world = make_world(history_of(units, steps((0, 100), days=2)), HOURLY, seed=0, reserves=())[0]
    state = State(
        on=np.array([False, True]), power_mw=np.array([0, 100.0]), hours_in_state=np.full(2, 99)
    )
    for ahead, hour in ((np.array([[False, True]] + [[True, True]] * 3), 1), (None, 2)):
        run = clear_next_day(
            world, HOURLY, none, 1, Handover.of(world.history.system, state, ahead)
        )
        assert run.result.on[:, 0].argmax() == hour


def test_a_policy_of_ones_own_is_given_no_error_that_was_not_measured():
    """Four midnights come before the fifth day's, and two of them before the actuals end."""
    history = history_of([unit("gas", 0, 200, 20)], steps((0, 100), days=5))
    whole = make_world(history, HOURLY, seed=0)[0]
    for world, runs in ((whole, 4), (replace(whole, measured_until=2 * 24 * 60), 2)):
        view = world.view("five-minute", HOURLY.five_minute, 4 * 24)
        assert len(view.past_errors_mw(9, 0)) == runs


def test_a_model_is_given_no_error_or_actual_that_was_not_measured():
    """The actuals end after two days, which are 48 hours and 576 steps of five minutes."""
    history = history_of([unit("gas", 0, 200, 20)], steps((0, 100), days=5))
    world = replace(make_world(history, HOURLY, seed=0)[0], measured_until=2 * 24 * 60)
    (series,) = market_errors(world, {"day-ahead": HOURLY.day_ahead}, range(4))["day-ahead"].zones
    assert np.flatnonzero(np.isfinite(series.error_mw["load"])).tolist() == list(range(48))
    assert len(series.actual_mw["load"].known) == 576


def test_nothing_after_the_markets_time_counts(project, first):
    def other_future(table):
        later = (table["Day"] > 18) | ((table["Day"] == 18) & (table["Period"] > 144))
        return table.assign(wind=table["wind"].where(~later, 3.0))

    edit_series("REAL_TIME", other_future)
    edit_series("DAY_AHEAD", lambda table: table[table["Day"] <= 19])
    known = METERS["time"] < "2021-03-18"
    METERS.assign(homes=METERS["homes"].where(known, 1.0)).to_csv(
        "data/feeders/plain/meters.csv", index=False
    )
    again = daily(DAY)
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(again.table(name), table, check_exact=True)


def test_the_aggregator_clears_within_caps_that_hold_by_hand(first):
    caps = first.table("capacity").set_index("time")["qualified_mw"]
    forecast_mw = METERS.set_index("time").sum(axis=1).shift(48)[caps.index] / 1000
    assert (caps <= export_mw(forecast_mw) + 1e-3).all() and (
        caps > 0.7 * export_mw(forecast_mw)
    ).all()
    given = first.table("dispatch").query("unit == 'x@main'").set_index("time")["power_mw"]
    assert (given <= caps + 1e-6).all() and given.sum() > 0.9 * caps.sum()


def test_a_further_feeder_has_its_own_forecast_and_table(project, flexmarket):
    """It is a copy of the main one, whose forecast is a tenth lower."""
    change_params(project / "params.yaml", {"feeders.north": {"substation_bus": "2"}})
    shutil.copytree("models/capacity", "models/feeders/north")
    lower = METERS.assign(time=METERS["time"] + pd.Timedelta(days=2))
    lower.assign(**(0.9 * lower[["homes", "works"]])).to_csv("north.csv", index=False)
    code, _, errors = flexmarket("daily", "--date", DAY, "--feeder-forecast", "north=north.csv")
    assert code == 0, errors
    result = load_result(f"daily/{DAY}")
    main, north = (result.table(e)["qualified_mw"].sum() for e in ("capacity", "capacity_north"))
    assert north < main and {"x@main", "x@north"} <= set(result.table("dispatch")["unit"])


def test_a_project_of_the_first_release_runs_a_day_with_what_it_has(released_project):
    notes = " ".join(daily(DAY, project=released_project).summary["notes"])
    assert "histogram is not tuned" in notes and "no aggregator clears" in notes


def test_clear_takes_each_prediction(project, first):
    tables = {name: first.folder / f"{name}.parquet" for name in first.tables}
    cleared = clear(
        "data/systems/small",
        date=DAY,
        requirement=tables["requirement"],
        response_factors=tables["response_factors"],
        qualified_capacity=tables["capacity"],
        aggregators="data/feeders/plain/sites.csv",
        substation=3,
        gap=0.02,
    )
    ours, theirs = (
        each.tables["requirements"].query("requirement == 'imbalance_reserve_up'")["need_mw"]
        for each in (cleared.day_ahead, first)
    )
    assert_allclose(ours, theirs)
    assert cleared.day_ahead.result.procurement.names == ["reserve", "imbalance_reserve_up"]
    net_load = [
        each.tables["balance"]["demand_mw"].sum()
        for each in (cleared.day_ahead, clear("data/systems/small", date=DAY))
    ]
    assert net_load[0] - net_load[1] == pytest.approx(
        first.table("requirement")["correction_mw"].sum()
    )
    assert ours.sum() > 0 and np.abs(cleared.result.ramp.policy.response_factors).max() > 0.1
    assert_allclose(
        cleared.day_ahead.result.case.cap_mw[:, -1], first.table("capacity")["qualified_mw"]
    )


def test_a_day_beyond_the_series_needs_only_its_forecasts(project):
    with pytest.raises(
        InputError, match=r"no day-ahead series of 1, wind, roofs for it; .*--forecast"
    ):
        daily("2021-04-20")
    with pytest.raises(InputError, match="has a forecast for 0 of the hours"):
        daily("2021-04-20", forecast=forecast_of(19))
    profile = pd.DataFrame({"hour": range(24), "load": 0.8, "pv": 0.0})
    late, soon = (
        daily(date, forecast=forecast_of(19, 0.9).assign(roofs=70), feeder_forecast=profile)
        for date in ("2021-04-20", "2021-03-22")
    )
    notes = " ".join(late.summary["notes"])
    assert "actuals end with 2021-03-21" in notes and "roofs is above its capacity" in notes
    assert (
        len(late.table("capacity")) == 24 and late.summary["inputs"]["tables"]["forecast"]["sha256"]
    )
    for market in ("day-ahead", "fifteen-minute"):  # days that were not measured are not exact ones
        width = [
            e.table("requirement", [("market", "==", market)])["band_down_mw"].mean()
            for e in (late, soon)
        ]
        assert width[0] > 0.6 * width[1] > 0


def test_a_forecast_table_is_as_good_as_the_cases_series(project):
    table = forecast_of(19, 0.9)
    quarters = table.loc[table.index.repeat(4)].drop(columns="hour")
    quarters["time"] = pd.date_range(DAY, periods=96, freq="15min")
    given = daily(DAY, forecast=quarters, feeders=False, out="given")
    columns = ["1", "wind", "roofs"]
    edit_series(
        "DAY_AHEAD", lambda own: own.assign(**own[columns].mask(own["Day"] == 19, table[columns]))
    )
    for name in ("requirement", "prices"):
        pd.testing.assert_frame_equal(
            daily(DAY, feeders=False).table(name), given.table(name), atol=1e-4
        )


def test_running_it_again_changes_nothing_until_an_input_does(project, flexmarket):
    command = "daily", "--date", DAY, "--no-feeders", "--policy", "histogram"

    def stamps():
        return {path: path.stat().st_mtime_ns for path in project.glob("daily/*/*")}

    assert flexmarket(*command, "--days", 2)[0] == 0
    before = stamps()
    assert (
        flexmarket(*command, "--days", 2)[1].count("Already up to date") == 2 and stamps() == before
    )
    (project / f"daily/{DAY}/prices.parquet").unlink()
    assert "Results are" in flexmarket(*command)[1]
    OUTAGES[:1].assign(unit="gas").drop(columns="planned").to_csv("outages.csv", index=False)
    _, text, notes = flexmarket(*command, "--outages", "outages.csv")
    assert "Results are" in text and "2021-03-20 did not start from this result" in notes
    gas = load_result(f"daily/{DAY}").table("dispatch").query("unit == 'gas'")
    assert not gas["on"][6:].any()


def test_one_folder_can_take_day_after_day(project):
    """Run again, a day keeps the start that it replaced, though another day before is at hand."""
    options = {"feeders": False, "policy": "none", "out": "latest"}
    daily(DAY, **options | {"out": None})
    daily(DAY, outages=OUTAGES[:1].assign(unit="coal"), **options)
    state = json.loads((project / "latest/state.json").read_text())["end"]
    for outages in (None, OUTAGES):
        assert daily("2021-03-20", outages=outages, **options).summary["started_from"] == "latest"
        assert json.loads((project / "latest/state.json").read_text())["start"] == state
    shutil.copytree("daily", "runs")
    later = daily("2021-03-20", **options | {"out": "runs"})
    assert (str(later.folder), later.summary["started_from"]) == ("runs/2021-03-20", f"runs/{DAY}")
    with pytest.raises(InputError, match="is the result of 2021-03-20, and not of the day before"):
        daily(DAY, previous="latest", **options | {"out": "other"})


def test_a_second_run_waits_for_the_first(project):
    done = []
    second = threading.Thread(target=lambda: done.append(daily(DAY, feeders=False, policy="none")))
    with FileLock(".dvc/tmp/flexmarket-daily.lock"):
        second.start()
        second.join(2)
        assert not done and not (project / "daily").exists()
    second.join()
    assert done[0].summary["date"] == DAY


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--policy", "perfect"), "needs the future"),
        (("--days", 0), "--days is a whole number from 1"),
        (("--model", "nowhere"), "no models are there"),
        (("--model", "data"), "holds no trained policy"),
        (("--feeder-forecast", "north=x.csv"), "there is no feeder 'north'"),
        (("--previous", "data"), "is no result of `daily`"),
        (("--forecast", "data/feeders/plain/meters.csv"), "has no column of a series"),
    ],
)
def test_bad_input_leaves_nothing(project, flexmarket, arguments, message):
    code, _, errors = flexmarket("daily", "--date", DAY, *arguments)
    assert (code, message in errors, (project / "daily").exists()) == (2, True, False), errors


def test_the_briefing_and_its_prices(first, browse):
    page, problems = browse(first.folder / "index.html", 390, 844)
    text, models = page.inner_text("body"), first.summary["models"]
    assert f"${first.summary['policies']['learned']['cost_usd']:,.0f}" in text
    assert [each["trained_until"] for each in models.values()] == ["2021-03-16", "2021-03-15"]
    assert all(each["sha256"][:12] in text for each in models.values())
    assert (page.evaluate("document.documentElement.scrollWidth"), problems) == (390, [])
    price = first.table("prices").query("bus == '3'")["lmp"].iloc[18]
    assert explain(first, 3, "18:00").lmp == price


def test_a_policy_carries_over_to_an_edited_fleet_and_says_so(project, small_system):
    path = project / SERIES.format("gen")
    pd.read_csv(path).query("`GEN UID` != 'oil'").to_csv(path, index=False)
    notes = " ".join(daily(DAY, feeders=False).summary["notes"])
    assert "has not seen this fleet (units: oil gone, 670 MW in place of 750)" in notes
    history = read_history(small_system)
    with pytest.raises(
        InputError, match="learned the errors of load, solar, wind, and this system"
    ):
        simulate(history, DAY, 1, "learned", model="models", changes={"retire": "roofs"})
    units = tuple(replace(each, name=f"other {each.name}") for each in history.system.units)
    with pytest.raises(InputError, match="the model is for the system"):
        simulate(
            replace(history, system=replace(history.system, units=units)),
            DAY,
            1,
            "learned",
            model="models",
        )


def test_evaluate_keeps_a_project_in_which_nothing_has_changed(project, flexmarket, browse):
    code, text, errors = flexmarket("evaluate", "models", "--start", DAY, "--days", 1)
    assert code == 0 and "Policy: Keep it." in text and "Feeder main: Keep it." in text, errors
    summary = load_result("results").summary
    (ours,) = summary["parts"]["policy"]["models"].values()
    total = load_result("results").table("days").set_index("model")["total_usd"]
    plain = summary["parts"]["policy"]["baselines"][total.index[1]]
    assert plain["less_incumbent"]["total_usd"]["mean"] == pytest.approx(total.diff().iloc[1])
    assert (summary["verdict"], ours["closed_loop"]["total_usd"]) == ("keep", total["models"])
    page, problems = browse(project / "results/index.html", 390, 844)
    assert page.locator(".finding").count() == 2
    assert (page.evaluate("document.documentElement.scrollWidth"), problems) == (390, [])
    with pytest.raises(InputError, match="was trained on days up to 2021-03-16"):
        evaluate("models/policy", "2021-03-16", 3)


def test_evaluate_finds_that_a_feeders_load_has_left_its_model(project):
    """From 20 March the load is a third, which training never saw."""
    late = (METERS["time"] >= "2021-03-20").to_numpy()[:, None]
    loads = METERS[["homes", "works"]]
    kept = evaluate("models/capacity", dt.date(2021, 3, 25), 7)
    METERS.assign(**loads.mask(late & loads.notna(), loads / 3)).to_csv(
        "data/feeders/plain/meters.csv", index=False
    )
    stale = evaluate("models/capacity", "2021-03-25", 2)
    assert (kept.summary["verdict"], stale.summary["verdict"]) == ("keep", "retrain")
    assert (
        stale.table("drift")["shift_sd"].abs().max()
        > 2
        > kept.table("drift")["shift_sd"].abs().max()
    )
    true_mwh = export_mw(
        METERS.set_index("time").sum(axis=1)["2021-03-25":"2021-03-31"] / 1000
    ).sum()
    assert kept.table("feeder_days")["hindsight_mwh"].sum() == pytest.approx(true_mwh, rel=1e-2)
