"""A feeder's four steps and `predict`, on a feeder whose true caps are known by hand."""

import datetime as dt
import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from optimization.errors import InputError
from pipeline import predict
from pipeline.capacity import steps
from pipeline.capacity.physics import Hour
from pipeline.capacity.qualifier import Qualifier
from pipeline.capacity.scores import capacity_scores
from pipeline.capacity.year import FeederYear
from pipeline.inputs.params_file import read_params
from pipeline.params import FeederParams
from pipeline.paths import FeederPlaces
from pipeline.project.layout import CODE_ROOT
from tests.resistive_feeder import MASTER, OHMS, SWITCHING, export_mw, import_mw, meters

pytestmark = pytest.mark.usefixtures("one_worker")

METERS = meters(days=34)
LOAD_MW = METERS.set_index("time").sum(axis=1) / 1000
TIED = pd.Timestamp("2021-04-02 10:00"), pd.Timestamp("2021-04-02 14:00")
SIZES = {
    "system": {"days": (dt.date(2021, 4, 2),)},
    "simulate_feeder": {"states": 400},
    "train_capacity": {"trees": 60, "risk": 0.05},
    "validate_capacity": {"days": None, "sampled_hours": 6},
}


def feeder_in(folder, series=METERS, **keys):
    folder.mkdir(exist_ok=True)
    (folder / "master.dss").write_text(MASTER)
    (folder / "states.csv").write_text(SWITCHING)
    (folder / "log.csv").write_text(f"time,state\n{TIED[1]},normal\n{TIED[0]},Tied\n")
    (folder / "sites.csv").write_text("aggregator,bus,phase,capacity_mw,import_mw\nx,end,abc,5,8\n")
    series.to_csv(folder / "meters.csv", index=False)
    usual = {
        **{"folder": str(folder), "master": "master.dss", "aggregators": "sites.csv", "pv": None},
        **{"series": "meters.csv", "switching": "states.csv", "switching_log": "log.csv"},
        **{"min_voltage_pu": 0.95, "max_voltage_pu": 1.05, "each_load_sigma": 0},
    }
    return FeederParams(**usual | {"split": "2021-03-30"} | keys)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    top, params = tmp_path_factory.mktemp("year"), read_params(CODE_ROOT / "params.yaml")
    sized = {name: getattr(params, name).model_copy(update=own) for name, own in SIZES.items()}
    params, feeder = params.model_copy(update=sized), feeder_in(top / "feeder")
    names = "runs", "model", "issued/caps.parquet", "validation", "shards"
    places = FeederPlaces(*(top / name for name in names))
    for step in (steps.simulate, steps.train, steps.walk, steps.validate):
        step(feeder, params, places)
    hours = pd.read_parquet(places.validation / "hours.parquet")
    return SimpleNamespace(feeder=feeder, params=params, places=places, hours=hours)


def true_caps(time, load_mw=None):
    time = pd.DatetimeIndex(time)
    load_mw = LOAD_MW[time].to_numpy() if load_mw is None else load_mw
    ohms = np.where((time >= TIED[0]) & (time < TIED[1]), OHMS["tied"], OHMS["normal"])
    return np.array([export_mw(load_mw, ohms), import_mw(load_mw, ohms)]).T


def caps_of(table):
    return table[["qualified_mw", "qualified_import_mw"]].to_numpy()


def day(load, **more):
    return pd.DataFrame(
        {"time": pd.date_range("2021-06-01", periods=24, freq="h"), "load": load, **more}
    )


def test_training_sees_only_early_days_but_states_and_loads_that_they_lack(run):
    states = pd.read_parquet(run.places.runs / "states.parquet")
    assert states["time"].max() < pd.Timestamp("2021-03-29")
    real, varied = states[~states["varied"]], states[states["varied"]]
    found = real[["qualified_mw:export:x", "qualified_mw:import:x"]].to_numpy()
    assert found == pytest.approx(true_caps(real["time"]), rel=2e-3)
    before = LOAD_MW[real["time"] - pd.Timedelta(days=2)].to_numpy()
    assert real["load_mw"].to_numpy() == pytest.approx(before)
    assert (real["state:tied"].sum(), 60 < varied["state:tied"].sum() < 140) == (0, True)
    assert varied["load_mw"].min() < 0.85 * real["load_mw"].min()


def test_every_method_is_judged_as_the_hand_calculation_would(run):
    caps = pd.read_parquet(run.places.validation / "caps.parquet")
    assert caps["method"].nunique() == 7
    truth = true_caps(caps["time"])
    over = (caps_of(caps) / truth).max(axis=1)
    unsafe = run.hours.merge(caps, on=["method", "time"], how="right")["unsafe"]
    assert unsafe[over > 1.002].all()
    assert not unsafe[over < 0.9999].any()
    hindsight = caps["method"] == "hindsight"
    assert caps_of(caps)[hindsight] == pytest.approx(truth[hindsight], rel=2e-3)


def test_the_learned_caps_keep_the_risk_that_exact_ones_on_the_forecast_do_not(run):
    scores = capacity_scores(run.hours.assign(feeder="main"), 0.05)
    methods = scores["methods"]
    assert methods["learned"]["unsafe_share"] <= 0.05 < 0.8 < methods["exact"]["unsafe_share"]
    assert methods["learned"]["hindsight_share"] > 0.85
    for rival in ("flat_margin", "seasonal"):
        assert methods[rival]["unsafe_hours"] == methods["learned"]["unsafe_hours"]
    truth = true_caps(LOAD_MW["2021-03-30":].index)
    assert methods["hindsight"]["qualified_mwh"] == pytest.approx(truth.sum() / 5, rel=2e-3)
    assert {month: own["learned"]["hours"] for month, own in scores["months"].items()} == {
        "2021-03": 48,
        "2021-04": 72,
    }
    assert sum(each["hours"] for each in scores["routes"].values()) == 120


def test_a_days_caps_adapt_to_errors_of_two_days_before_and_to_none_later(run):
    forecast = METERS[METERS["time"] >= "2021-03-30"]
    halved = forecast.assign(
        homes=forecast["homes"] * np.where(forecast["time"].dt.day == 31, 0, 1)
    )
    usual, adapted = (
        predict(run.places.model, forecast, actual=each).set_index("time")["qualified_mw"]
        for each in (forecast, halved)
    )
    assert usual[:"2021-04-01"].equals(adapted[:"2021-04-01"])
    assert (adapted["2021-04-02":] < 0.95 * usual["2021-04-02":]).all()


@pytest.mark.parametrize("state", OHMS)
@pytest.mark.parametrize("load", [0.7, 0.05, 2.0])
def test_a_forecast_in_total_gets_caps_that_hold_and_are_never_zero(run, state, load):
    caps = predict(run.places.model, day(load, state=state.upper())[:3])
    share = caps_of(caps) / [export_mw(load, OHMS[state]), import_mw(load, OHMS[state])]
    assert ((share > 0.6) & (share < 1)).all()
    assert set(caps["route"]) == {"learned" if load == 0.7 else "exact"}
    assert list(caps["out_of_range"]) == [load != 0.7] * 3


def test_hours_outside_training_adapt_too(run):
    time = pd.date_range("2021-06-01 12:00", periods=4, freq="D")
    forecast = pd.DataFrame({"time": time, "load": 2.0, "state": "normal"})
    caps = predict(run.places.model, forecast, actual=forecast.assign(load=0.4, state=""))
    assert set(caps["route"]) == {"exact"}
    assert list(caps["qualified_mw"] < export_mw(0.4) + 1e-3) == [False, False, True, True]


def test_an_hour_in_which_the_feeder_is_switched_holds_in_both_states(run):
    time = pd.date_range("2021-06-01", periods=8, freq="15min")
    state = ["normal", "tied", "tied", "tied", *["normal"] * 4]
    caps = predict(run.places.model, pd.DataFrame({"time": time, "load": 0.6, "state": state}))
    assert list(caps["qualified_mw"] < export_mw(0.6, OHMS["tied"])) == [True, False]


def test_caps_that_fail_their_check_are_repaired(run):
    qualifier = Qualifier.load(run.places.model)
    hours = FeederYear(run.feeder, 0).forecast(np.arange(2))
    issued = replace(qualifier, shares=2 * qualifier.shares).issue(hours)
    truth = true_caps(hours.time, LOAD_MW.to_numpy()[:2])
    assert list(issued.route) == ["repaired"] * 2
    assert ((issued.caps_mw[:, :, 0] < truth) & (issued.caps_mw[:, :, 0] > 0.9 * truth)).all()


@pytest.mark.parametrize("factor", [0, 0.3])
def test_a_model_that_calibrates_to_little_gives_way_to_the_exact_solve(run, factor):
    trained = Qualifier.load(run.places.model)
    qualifier = replace(trained, shares=factor * trained.shares)
    hours = FeederYear(run.feeder, 0).forecast(np.arange(2))
    issued, truth = qualifier.issue(hours), true_caps(hours.time, LOAD_MW.to_numpy()[:2])
    assert (list(issued.route), len(trained.notes)) == (["exact"] * 2, 0)
    assert ((issued.caps_mw[:, :, 0] < truth) & (issued.caps_mw[:, :, 0] > 0.9 * truth)).all()
    assert "every hour is solved exactly" in qualifier.notes[0]


def test_the_exact_solve_over_errors_keeps_more_back_when_they_are_larger(run):
    physics = Qualifier.load(run.places.model).physics
    hours = FeederYear(run.feeder, 0).forecast(np.array([0, 12]))
    kept = [
        export_mw(LOAD_MW.iloc[12 * row])
        - physics.sampled(Hour(hours[[row]], hours.offered_mw[row]))[0, 0]
        for row in (0, 1)
    ]
    assert 0 < kept[0] < 0.2 < kept[1] < 0.9  # errors reach 0.04 MW at midnight, and 0.64 at noon


def test_an_hour_with_no_power_flow_gets_zero_and_says_so(run):
    caps = predict(run.places.model, day(1e4)[:1])
    assert (list(caps["route"]), caps_of(caps).any()) == (["unsolved"], False)


def test_each_form_of_one_forecast_gives_like_caps(run, tmp_path, flexmarket):
    wide = METERS[-24:].assign(state="tied")
    long = wide.melt(["time", "state"], var_name="load", value_name="kw")
    by_load, total = predict(run.places.model, wide), LOAD_MW.to_numpy()[-24:]
    assert by_load.equals(predict(run.places.model, long))
    dated = predict(run.places.model, wide[["time", "state"]].assign(load=total))
    assert caps_of(dated) == pytest.approx(caps_of(by_load), rel=0.15)
    profiles = pd.DataFrame({"Hour": range(1, 25), "load": total, "pv": 0, "State": "tied"})
    profiles.to_csv(tmp_path / "day.csv", index=False)
    moved = shutil.copytree(run.places.model, tmp_path / "model")
    assert not (moved / "feeder/meters.csv").exists()
    for _ in range(2):
        assert (
            flexmarket("predict", moved, tmp_path / "day.csv", "--out", tmp_path / "caps.csv")[0]
            == 0
        )
    undated = pd.read_csv(tmp_path / "caps.csv")
    assert list(undated["hour"]) == list(range(24))
    assert (caps_of(undated) <= caps_of(dated) + 1e-6).all()


def test_the_stored_first_day_is_a_forecast_that_predict_takes(run):
    table = pd.read_parquet(run.places.runs / "forecast.parquet")
    assert table["load"].to_numpy() == pytest.approx(LOAD_MW["2021-03-28"].to_numpy())
    assert len(predict(run.places.model, table)) == 24


@pytest.mark.parametrize(
    ("table", "more", "message"),
    [
        (day(1, state="tide"), {}, "there is no state 'tide'; did you mean 'tied'"),
        (
            day(1).assign(time=lambda t: t["time"].dt.tz_localize("UTC")),
            {},
            "series has no offsets",
        ),
        (day(1, state=["tied"] + [""] * 23), {}, "'state': is blank in some rows"),
        (day(1, hour=range(24)), {}, "has both 'time' and 'hour'"),
        (day(1), {"actual": METERS}, "none of its times is in the forecast"),
        (day(1), {"day_ahead": "x"}, "takes no day-ahead"),
        (day(1).drop(columns="load"), {}, "expected 'load'"),
    ],
)
def test_a_forecast_that_cannot_be_meant_is_refused(run, table, more, message):
    with pytest.raises(InputError, match=message):
        predict(run.places.model, table, **more)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("history.npz", lambda data: data[:-9], "not the file that was saved"),
        ("feeder/sites.csv", lambda data: data.replace(b"end", b"a"), "no longer the feeder"),
        ("feeder/sites.csv", lambda data: data.replace(b"x,", b"y,"), "no longer the feeder"),
        ("models.json", lambda data: data.replace(b'"risk"', b'"r"'), "not a readable model"),
        ("models.json", lambda data: data.replace(b'"risk": 0.05', b'"risk": 5'), "not a readable"),
    ],
)
def test_a_damaged_model_is_refused(run, tmp_path, name, change, message):
    path = shutil.copytree(run.places.model, tmp_path / "model") / name
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        predict(tmp_path / "model", day(1))


def test_anyones_caps_are_judged_and_a_gap_in_them_is_refused(run, tmp_path):
    places = run.places._replace(caps=tmp_path / "own.parquet", validation=tmp_path / "judged")
    own = day(1).assign(time=METERS["time"][-24:].to_numpy(), aggregator="x", qualified_mw=2.4)
    own.to_parquet(places.caps)
    steps.validate(run.feeder, run.params, places)
    hours = pd.read_parquet(places.validation / "hours.parquet").query("method == 'learned'")
    assert list(hours["unsafe"]) == list(true_caps(own["time"])[:, 0] < 2.4)
    assert (0 < hours["unsafe"].sum() < 24, set(hours["route"])) == (True, {""})
    own.drop(index=5).to_parquet(places.caps)
    with pytest.raises(InputError, match="no row is for 2021-04-03 05:00 and aggregator x"):
        steps.validate(run.feeder, run.params, places)
    pd.concat([own, own.assign(time=own["time"] + pd.Timedelta("15min"))]).to_parquet(places.caps)
    with pytest.raises(InputError, match="2021-04-03 00:15 starts none of"):
        steps.validate(run.feeder, run.params, places)


def test_offers_follow_the_forecast_and_never_the_hours_own_sun(tmp_path):
    sun = np.random.default_rng(0).random(len(METERS)).round(3)
    feeder = feeder_in(tmp_path, METERS.assign(pv=sun))
    (tmp_path / "sites.csv").write_text(
        "aggregator,bus,phase,capacity_mw,availability\nx,end,abc,1,pv"
    )
    year, rows = FeederYear(feeder, 0), np.arange(24)
    for hours in (year.forecast(rows), year.actual(rows)):
        assert hours.offered_mw[:, 0, 0] == pytest.approx(sun[:24])
    assert year.actual(rows).pv_output[:, 0] == pytest.approx(sun[48:72])


def test_hours_go_by_the_clock_as_written_and_a_day_with_a_gap_still_validates(tmp_path):
    feeder = feeder_in(tmp_path, METERS.assign(time=METERS["time"].astype(str) + "-06:00"))
    (tmp_path / "log.csv").write_text("time,state\n2021-04-02 10:05,tied\n2021-04-02 12:00,normal")
    year, switched = FeederYear(feeder, 0), dt.date(2021, 4, 2)
    hours = year.actual(year.rows_of(switched))
    assert hours.total(year.rated_mw) == pytest.approx(LOAD_MW[hours.time].to_numpy())
    assert (len(hours), list(hours.time.hour[hours.state == 1])) == (23, [11])
    assert (switched in year.later_days, switched in year.whole_days) == (True, False)
    assert "switched within 1 hours" in "".join(year.check())
    (tmp_path / "log.csv").write_text("time,state\n2021-04-02 16:00Z,tied")
    with pytest.raises(InputError, match=r"at UTC\+0, but the feeder's series is at UTC-6"):
        FeederYear(feeder, 0)


def test_a_model_is_not_validated_on_days_that_it_saw(run):
    earlier = run.feeder.model_copy(update={"split": dt.date(2021, 3, 25)})
    with pytest.raises(InputError, match="trained on days up to 2021-03-28"):
        steps.walk(earlier, run.params, run.places)
    assert json.loads((run.places.validation / "model.json").read_text())["until"] < "2021-03-29"


def test_a_markets_day_is_its_own_date_or_that_day_of_the_series_year(run):
    year = FeederYear(run.feeder, 0)
    assert (
        year.day_of(dt.date(2020, 4, 1)) == year.day_of(dt.date(2021, 4, 1)) == dt.date(2021, 4, 1)
    )
    for date in (dt.date(2021, 3, 20), dt.date(2020, 7, 1)):
        with pytest.raises(InputError, match="from 2021-03-30 to 2021-04-03"):
            year.day_of(date)


def test_quarter_hours_count_as_their_mean_and_a_total_forecast_is_divided_as_usual(tmp_path):
    time = pd.date_range("2021-03-01", periods=96 * 34, freq="15min")
    quarters = pd.DataFrame({"time": time, "homes": np.resize([0, 200, 400, 600], len(time))})
    feeder = feeder_in(tmp_path, quarters.assign(works=400), forecast="total.csv", split=None)
    METERS[["time"]][24:].assign(load=1.4).to_csv(tmp_path / "total.csv", index=False)
    year, first = FeederYear(feeder, 0), np.arange(1)
    assert year.actual(first).load_scale[0] == pytest.approx([0.5, 1])
    assert year.forecast(first).load_scale[0] == pytest.approx([1, 2])
    assert (year.time[0], year.split) == (pd.Timestamp("2021-03-02"), dt.date(2021, 3, 23))
    assert "lacks 24 hours of the series" in "".join(year.check())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"split": "2021-03-16"}, "has 12 days with a forecast to train on"),
        ({"split": "2021-04-04"}, "no whole day with a forecast from the split"),
        ({"switching": None}, "log.csv, column 'state': there is no state 'Tied'"),
    ],
)
def test_a_year_that_cannot_train_and_validate_is_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        FeederYear(feeder_in(tmp_path, **keys), 0)
