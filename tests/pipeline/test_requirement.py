"""`flexmarket requirement`, on made-up series and on measured ones."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from flexmarket import InputError, learn_requirement, predict
from pipeline.inputs.error_series import read_error_series
from tests.series import wind_table

TEST_FROM = "2021-02-15"


@pytest.fixture(scope="module")
def table():
    return wind_table(days=66, freq="30min", memory=0.9)


@pytest.fixture(scope="module")
def result(table):
    return learn_requirement(table, TEST_FROM)


def bands(result, method="learned"):
    rows = result.table("requirement")
    return rows[rows["method"] == method].set_index("time")[["up_mw", "down_mw"]]


def test_it_comes_near_the_true_band_and_beats_the_histogram(table, result):
    """Two steps on, an error keeps 0.81 of itself and has 0.586 of its deviation left."""
    methods, later = result.summary["methods"], table[table["time"] >= TEST_FROM]
    true_mw = 2 * 1.96 * 0.586 * (5 + later["wind_forecast"] / 10).mean()
    assert methods["learned"]["mw"] == pytest.approx(true_mw, rel=0.25)
    assert methods["learned"]["coverage"] == pytest.approx(0.95, abs=0.03)
    assert methods["histogram"]["learned_saves"]["low"] > 0.25
    assert list(methods) == ["learned", "linear", "mosaic", "histogram"]


def test_the_summary_is_that_of_the_table_and_less_wind_is_more_net_load(table, result):
    error = table.set_index("time").eval("wind_forecast - wind_actual")[TEST_FROM:]
    for method, scores in result.summary["methods"].items():
        band = bands(result, method)
        assert list(band.index) == list(error.index)
        beyond = (error - band["up_mw"]).clip(lower=0) + (-band["down_mw"] - error).clip(lower=0)
        assert scores["coverage"] == pytest.approx((beyond == 0).mean())
        assert scores["interval_score"] == pytest.approx((band.sum(axis=1) + 40 * beyond).mean())


@pytest.mark.slow
@pytest.mark.parametrize(("lead", "daily"), [(60, False), (1500, False), (1500, True)])
def test_changing_the_future_changes_no_requirement_before_it(table, lead, daily):
    now, other = pd.Timestamp("2021-03-01 13:00"), table.copy()
    until = now + pd.Timedelta(minutes=lead)
    other.loc[other["time"] > now, "wind_actual"] *= 3
    other.loc[other["time"] > (until.ceil("D") if daily else until), "wind_forecast"] += 200
    before, after = (
        learn_requirement(each, TEST_FROM, lead_minutes=lead, daily_forecasts=daily)
        for each in (table, other[:-50])
    )
    for method in before.summary["methods"]:
        assert bands(before, method)[:until].equals(bands(after, method)[:until])
    assert (bands(before) - bands(after))[until:].iloc[1].abs().sum() > 0


def test_the_stored_model_predicts_tomorrow_which_has_no_actuals(table, result):
    longer = wind_table(days=66, freq="30min")[:2].assign(
        wind_actual=np.nan, wind_forecast=[100, 900]
    )
    longer["time"] += pd.Timedelta(days=66)
    found = predict(result.folder / "model", pd.concat([table, longer]))
    assert list(found["in_training"][-3:]) == [True, False, False]
    calm, windy = found[["up_mw", "down_mw"]][-2:].sum(axis=1)
    assert 0 < calm < windy
    with pytest.raises(InputError, match="put the last 30 days in front"):
        predict(result.folder / "model", pd.concat([table[-9:], longer]))
    with pytest.raises(
        InputError, match="has the error of load, and the model learned from that of wind"
    ):
        predict(result.folder / "model", table.rename(columns=lambda e: e.replace("wind", "load")))


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 390])
def test_the_page_in_a_browser(browse, result, width):
    page, problems = browse(result.folder / "index.html", width)
    coverage = result.summary["methods"]["learned"]["coverage"]
    assert f"{coverage:.1%}" in page.locator(".finding").first.inner_text()
    assert (page.evaluate("document.documentElement.scrollWidth"), problems) == (width, [])


def test_the_command_on_a_download_with_its_own_quantiles(flexmarket, tmp_path):
    table = wind_table(days=24).assign(remark="x", load_actual=5)
    table["op_P10"], table["op_P90"] = table["wind_forecast"] - 70, table["wind_forecast"] + 30
    table.loc[500, "wind_actual"] = None
    table.sample(frac=1, random_state=0).to_csv(
        path := tmp_path / "wind.csv", sep=";", decimal=",", index=False
    )
    command = "requirement", path, "--test-from", "2021-01-20", "--coverage", 0.8, "--out", tmp_path
    estimator = "--estimator", "sklearn.linear_model.Ridge"
    code, output, notes = flexmarket(*command, *estimator)
    assert (code, "op: holds" in output) == (0, True), notes
    assert "Not used: remark, load_actual" in notes
    rows = pd.read_parquet(tmp_path / "requirement.parquet").query("method == 'op'")
    assert_allclose(rows[["up_mw", "down_mw"]], [[70, 30]] * 120)
    assert json.loads((tmp_path / "summary.json").read_text())["rows"] == 119
    assert flexmarket("predict", tmp_path / "model", path, "--out", tmp_path / "band.csv")[0] == 0
    assert flexmarket(*command)[0] == 0
    assert not list(tmp_path.rglob("*.skops"))


class Mine(Ridge):
    pass


def test_a_regressor_that_cannot_be_stored_is_still_scored():
    table = wind_table(days=24).eval("load_error = wind_actual - wind_forecast")[
        ["time", "load_error"]
    ]
    result = learn_requirement(table, "2021-01-20", estimator=Mine())
    assert "no model is stored" in result.summary["notes"][-1]
    assert not (result.folder / "model").exists()
    assert result.summary["methods"]["mosaic"]["coverage"] > 0.85


@pytest.mark.parametrize(
    ("estimator", "most"), [("linear", 330), ("sklearn.linear_model.Ridge", 600)]
)
def test_an_estimator_that_can_predict_a_negative_size_still_gives_a_sane_band(estimator, most):
    """The true band is 216 MW wide. An unscaled ridge overfits so few days, and pays in width."""
    result = learn_requirement(wind_table(days=50), "2021-02-10", estimator=estimator)
    assert 170 < result.summary["methods"]["learned"]["mw"] < most


@pytest.mark.slow
@pytest.mark.parametrize("freq", ["h", "15min"])
def test_a_forecast_beyond_any_before_does_not_wreck_the_linear_baseline(freq):
    table = wind_table(days=140, freq=freq)
    table.loc[table["time"] == "2021-05-12", ["wind_forecast", "wind_actual"]] = 3000
    methods = learn_requirement(table, "2021-05-11").summary["methods"]
    assert methods["linear"]["interval_score"] < methods["histogram"]["interval_score"]


@pytest.mark.slow
def test_months_of_hourly_noise_are_not_overfitted():
    """A Gaussian's own 95 % band has an interval score of 4.68 deviations."""
    table = wind_table(days=190, seed=1)
    best = 4.68 * (5 + table.loc[table["time"] >= "2021-05-11", "wind_forecast"] / 10).mean()
    methods = learn_requirement(table, "2021-05-11").summary["methods"]
    assert methods["learned"]["interval_score"] < 1.15 * best


def test_blanks_in_own_quantiles_are_noted():
    table = wind_table(days=22).assign(a_p10=np.nan, a_p90=np.nan, b_p10=0.0, b_p90=900.0)
    table.loc[:500, "b_p10"] = np.nan
    summary = learn_requirement(table, "2021-01-20", coverage=0.8).summary
    assert ([*summary["methods"]][4:], summary["rows"]) == (["b"], 27)
    assert "of a are blank in 72 tested rows, and are not compared" in summary["notes"][0]
    assert "of b are blank in 45 tested rows" in summary["notes"][1]


@pytest.mark.parametrize(
    "change",
    [
        {"shape": []},
        {"coverage": 95},
        {"coverage": "x"},
        {"lead_minutes": 0.5},
        {"forecasts": None},
    ],
)
def test_a_damaged_model_is_refused(table, result, tmp_path, change):
    path = shutil.copytree(result.folder / "model", tmp_path / "model") / "models.json"
    card = json.loads(path.read_text())
    path.write_text(json.dumps(card | {"facts": card["facts"] | change}))
    with pytest.raises(InputError, match="not a readable model folder"):
        predict(path.parent, table)


def test_a_forecast_that_is_never_wrong_needs_nothing():
    table = wind_table(days=30).eval("wind_actual = wind_forecast")
    for scores in learn_requirement(table, "2021-01-25").summary["methods"].values():
        assert scores["mw"] < 1e-3


@pytest.mark.parametrize("offsets", [True, False])
def test_the_hour_that_a_clock_repeats(offsets):
    time = pd.date_range("2021-11-07", periods=8, freq="30min", tz="America/Los_Angeles")
    table = pd.DataFrame(
        {"time": time if offsets else time.tz_localize(None), "load_error": range(8)}
    )
    read = read_error_series(table, 30, 0.95)
    assert sorted(read.net_error_mw) == [*range(8)]
    # With no offsets, the second pass teaches nothing, since its stamps would let the first see it.
    kept = [*range(8)] if offsets else [0, 1, 2, 3, 6, 7]
    assert list(read.series.net_error_mw) == kept
    assert list(read.series.hour) == list(time.hour[kept])
    assert read.time.iloc[-1] == table["time"].iloc[-1]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda t: t.rename(columns={"wind_forecast": "wind_forcast"}),
            {},
            "did you mean 'wind_forecast'",
        ),
        (lambda t: t.drop(columns="time"), {}, "column 'time' is missing"),
        (lambda t: pd.concat([t, t[5:6]]), {}, "row 481, column 'time': repeats an earlier"),
        (
            lambda t: t.eval("wind_error = wind_forecast - wind_actual"),
            {},
            "is not wind_actual less",
        ),
        (
            lambda t: t.assign(time=[f"{t['time'][0]}Z", *map(str, t["time"][1:])]),
            {},
            "no UTC offset",
        ),
        (
            lambda t: t.assign(wind_actual=t["wind_actual"][:430]),
            {},
            "no row from 2021-01-19 on has an actual",
        ),
        (lambda t: t.assign(solar_error=np.nan), {}, "column 'solar_error' is blank in every row"),
        (None, {"test_from": "2021-01-09"}, "errors of 8 days are known by then"),
        (None, {"test_from": "2020-01-09"}, "0 errors of 0 days"),
        (None, {"test_from": "2022-01-01"}, "after the last row, 2021-01-20 23:00"),
        (None, {"lead_minutes": 0}, "--lead is whole minutes from 1"),
        (None, {"coverage": 95}, "--coverage is a share"),
        (None, {"daily_forecasts": True}, "needs a --lead of 1440"),
        (None, {"estimator": "xgboost"}, "the estimator xgboost"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(InputError, match=message):
        learn_requirement(
            (change or pd.DataFrame)(wind_table(days=20)), **{"test_from": "2021-01-19"} | options
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "test_from", "lead", "saving"),
    [
        pytest.param("elia-2018-2020", "2020-01-01", 2880, 0.08, marks=pytest.mark.exhaustive),
        pytest.param("bpa-2011-2014", "2014-01-01", 60, 0.40, marks=pytest.mark.exhaustive),
    ],
)
def test_a_measured_year(reference, name, test_from, lead, saving):
    result = learn_requirement(reference / f"series/{name}.parquet", test_from, lead_minutes=lead)
    methods, groups = result.summary["methods"], result.table("coverage")
    assert 0.94 <= methods["learned"]["coverage"] <= 0.96
    assert groups.loc[groups["method"] == "learned", "coverage"].min() >= 0.9
    assert methods["histogram"]["learned_saves"]["mean"] >= saving
    assert methods["linear"]["learned_saves"]["low"] > 0


def test_a_time_zone_sets_the_hours_and_stays_with_the_model(flexmarket, tmp_path):
    """So times in UTC with a zone give what that zone's own times give."""
    table = wind_table(days=17)
    table["time"] = table["time"].dt.tz_localize("Asia/Tokyo")
    table.to_csv(local := tmp_path / "local.csv", index=False)
    table.assign(time=table["time"].dt.tz_convert("UTC")).to_csv(utc := tmp_path / "utc.csv")
    options = "--test-from", "2021-01-17", "--estimator", "sklearn.linear_model.Ridge"
    code, _, notes = flexmarket(
        "requirement", utc, *options, "--time-zone", "Asia/Tokyo", "--out", tmp_path
    )
    assert (code, "midnight UTC" in notes) == (0, False), notes
    tested = pd.read_parquet(tmp_path / "requirement.parquet")["time"]
    assert (tested.min(), tested.nunique()) == (pd.Timestamp("2021-01-16 15:00Z"), 24)
    assert list(read_error_series(utc, 60, 0.95, time_zone="Asia/Tokyo").series.hour[:2]) == [0, 1]
    assert "give --time-zone" in read_error_series(utc, 60, 0.95).notes[0]
    for path in (utc, local):
        flexmarket("predict", tmp_path / "model", path, "--out", path.with_suffix(".parquet"))
    bands = [pd.read_parquet(path.with_suffix(".parquet")) for path in (utc, local)]
    pd.testing.assert_frame_equal(*bands)


def test_times_from_01_00_to_midnight_stay_the_starts_that_the_last_day_had():
    """A table of the last 30 days runs so once a day."""
    table = wind_table(days=3)[1:49]
    read = read_error_series(table, 60, 0.95)
    assert list(read.time) == list(table["time"])
    assert "are read as starts; name the column" in read.notes[0]
