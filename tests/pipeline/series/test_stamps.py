"""Rows are placed on the trading day, however their times are written."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from optimization.errors import InputError
from pipeline.inputs.clock import check_time_zone, on_clock
from pipeline.inputs.day_forecast import read_day_forecasts
from pipeline.inputs.error_series import read_error_series
from pipeline.inputs.series import is_dated, read_series
from pipeline.inputs.tables import Column, read_table

FAILING = Path(__file__).parents[1] / "cases/failing"
COLUMNS = {"load": Column(low=0), "wind": Column(low=0, high=500)}
MAY, CHICAGO = dt.date(2023, 5, 9), "America/Chicago"


def read(table, periods=(24, 96, 288), columns=COLUMNS, role="forecast", **options):
    return read_series(table, columns, periods=periods, role=role, **options)


def day(file, date=MAY, name="load"):
    return list(file.values[name][file.calendar.day(pd.Timestamp(date).date())[0]])


def series(first=MAY, days=1, minutes=60, zone=None):
    """Each row's load is its number."""
    last = pd.Timestamp(first) + pd.Timedelta(days=days)
    time = pd.date_range(first, last, freq=f"{minutes}min", tz=zone, inclusive="left")
    return pd.DataFrame({"time": time, "load": np.arange(len(time), dtype=float)})


@pytest.mark.parametrize(
    ("case", "date", "hours", "first"),
    [
        ("hour-ending-2400", "2023-05-09", range(24), 100),
        ("hour-ending-as-clock", "2024-11-03", [0, 1, *range(1, 24)], 90),
        ("partial-days-utc", "2023-05-09", range(24), 100),
        ("spring-hour-ending-1-3", "2024-03-10", [0, 1, *range(3, 24)], 90),
    ],
)
def test_the_stamps_of_public_bug_reports(case, date, hours, first):
    file = read(FAILING / case / "system/day_ahead.csv")
    rows, clock = file.calendar.day(dt.date.fromisoformat(date))
    assert (list(clock), file.values["load"][rows[0]]) == (list(hours), first)
    assert (np.diff(rows) == 1).all()


def written(time, minutes, form):
    """The columns that place rows which start at these times, and what the user must add."""
    step, clock = pd.Timedelta(minutes=minutes), time.dt.tz_localize(None)
    date, end, utc = clock.dt.date, time + step, time.dt.tz_convert("UTC")
    until = (clock - clock.dt.normalize() + step).dt.total_seconds().astype(int) // 60
    hour = until.map(lambda minute: f"{minute // 60:02}:{minute % 60:02}")
    spelled, again = "%d.%m.%Y %H:%M", clock.duplicated()
    forms = {
        "offsets": lambda: {"Timestamp": time.astype("str")},
        "utc": lambda: {"datetime": utc.dt.strftime("%Y-%m-%dT%H:%MZ")},
        "utc in the header": lambda: {"Time (UTC)": utc.dt.tz_localize(None)},
        "ends with offsets": lambda: {"Interval End": end.astype("str")},
        "24:00 with a star": lambda: {
            "time": date.astype("str") + " " + hour + again * pd.Series("*", time.index, object)
        },
        "a flag": lambda: {"Date": date, "Hour Ending": hour, "DSTFlag": np.where(again, "Y", "N")},
        "a flag of summer": lambda: {
            "Date": date,
            "HE": hour,
            "DSTFlag": time.map(lambda each: bool(each.dst())),
        },
        "numbered on": lambda: {"date": date, "period": date.groupby(date).cumcount() + 1},
        "2X": lambda: {
            **{"Year": clock.dt.year, "Month": clock.dt.month, "Day": clock.dt.day},
            "Period": (until // minutes).astype("str") + np.where(again, "X", ""),
        },
        "clock": lambda: {"time": clock},
        "ends on the clock": lambda: {"interval_ending": end.dt.tz_localize(None)},
        "intervals": lambda: {"time": time.dt.strftime(spelled) + " - " + end.dt.strftime(spelled)},
        "date and time": lambda: {"date": date, "time": clock.dt.strftime("%I:%M %p")},
    }
    return pd.DataFrame(forms[form]())


UNORDERED = ("offsets", "utc", "utc in the header", "ends with offsets", "24:00 with a star")
UNORDERED += ("a flag", "a flag of summer", "numbered on", "2X")
CHANGES = [
    *((CHICAGO, "2024-03-10"), (CHICAGO, "2024-11-03"), ("Europe/London", "2023-10-29")),
    *(("Europe/Helsinki", "2023-03-26"), ("Australia/Sydney", "2024-04-07")),
]


@pytest.mark.parametrize(
    "seeds",
    [range(2), pytest.param(range(2, 40), marks=[pytest.mark.exhaustive, pytest.mark.slow])],
)
@pytest.mark.parametrize(
    "form", [*UNORDERED, "clock", "ends on the clock", "intervals", "date and time"]
)
def test_any_way_of_writing_time_gives_the_days_that_pandas_finds(form, seeds):
    for seed in seeds:
        random = np.random.default_rng(seed)
        (zone, date), minutes = CHANGES[seed % len(CHANGES)], int(random.choice([15, 60]))
        true = series(pd.Timestamp(date) - pd.Timedelta(days=1), 3, minutes, zone)
        table = written(true["time"], minutes, form).assign(load=true["load"], wind=1.0)
        gap = random.integers(2, 20)
        table = table.drop(index=gap)
        if random.random() < 0.5:
            table = table.melt(list(table.columns[:-2]), var_name="name")
        if form in UNORDERED:
            table = table.sample(frac=1, random_state=seed)
        file = read(table, time_zone=zone)
        days = dict(list(true.groupby(true["time"].dt.date))[1:])
        assert file.calendar.dates == list(days)
        for date, own in days.items():
            assert day(file, date) == list(own["load"]), (seed, date)
            assert file.calendar.times(date) == list(own["time"].dt.strftime("%Y-%m-%d %H:%M"))


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize(
    ("zone", "date"),
    [*CHANGES[:2], ("America/Sao_Paulo", "2018-02-17"), ("America/Havana", "2024-03-10")],
)
def test_a_days_times_read_back_as_that_day(zone, date, told):
    time = pd.date_range(date, periods=72, freq="h", tz="UTC").shift(-12).tz_convert(zone)
    options, date = {"time_zone": zone if told else None}, dt.date.fromisoformat(date)
    file = read(pd.DataFrame({"time": time, "load": range(72)}), **options)
    again = read(
        pd.DataFrame({"time": file.calendar.times(date), "load": day(file, date)}), **options
    )
    assert day(again, date) == list(np.flatnonzero(time.date == date))
    assert_array_equal(again.calendar.day(date)[1], time.hour[time.date == date])


def test_a_zone_sets_the_trading_day_and_utc_without_one_draws_a_note(capsys):
    table = series(days=2, zone="UTC")
    assert day(read(table)) == list(range(24))
    assert (
        "cut at midnight UTC; for the market's own day, set `time_zone`" in capsys.readouterr().err
    )
    assert day(read(table, time_zone=CHICAGO)) == list(range(5, 29))
    assert "UTC" not in capsys.readouterr().err


def test_a_zone_decides_which_days_are_short(capsys):
    """The United States change on this date, and Europe three weeks later."""
    table = series("2024-03-10").drop(index=2)
    assert (
        len(day(read(table), "2024-03-10"))
        == len(day(read(table, time_zone=CHICAGO), "2024-03-10"))
        == 23
    )
    with pytest.raises(InputError, match="2024-03-10 lacks 02:00"):
        day(read(table, time_zone="Europe/Berlin"), "2024-03-10")
    assert len(day(read(series("2024-03-10"), time_zone=CHICAGO), "2024-03-10")) == 24
    assert "the rows give 24 hours, which are taken as written" in capsys.readouterr().err
    with pytest.raises(InputError, match=r"row 3, .*repeats an earlier row \(2024-11-03, 01:00\)"):
        read(series("2024-11-03").iloc[[0, 1, *range(1, 24)]], time_zone="Europe/Berlin")


@pytest.mark.parametrize("zone", [CHICAGO, None])
@pytest.mark.parametrize("form", ["offsets", "clock", "numbered on"])
def test_a_long_day_with_a_gap_does_not_pass_for_an_ordinary_one(form, zone):
    true = series("2024-11-03", zone=CHICAGO)
    table = written(true["time"], 60, form).assign(load=1).drop(index=2 if form == "offsets" else 9)
    with pytest.raises(InputError, match="2024-11-03 lacks"):
        day(read(table, time_zone=zone), "2024-11-03")


def test_hour_25_stands_for_the_repeated_hour_only_in_its_place():
    table = pd.DataFrame(
        {"date": "2024-11-03", "hour": [1, 2, 25, *range(3, 25)], "load": range(25)}
    )
    assert day(read(table), "2024-11-03") == list(range(25))


def test_what_shows_that_stamps_are_ends(capsys):
    table = series(days=2)
    ends = table.assign(time=table["time"] + pd.Timedelta(hours=1))
    assert day(read(ends)) == list(range(24))
    assert (
        "run from 01:00 to 00:00, as periods' ends do, and are read as ends"
        in capsys.readouterr().err
    )
    assert day(read(ends, stamps="start"), "2023-05-10") == list(range(23, 47))
    assert day(read(table, stamps="end")) == list(range(1, 25))
    assert day(read(table.rename(columns={"time": "Interval Start"}), stamps="end")) == list(
        range(24)
    )
    same_date = table.assign(date=table["time"].dt.date, time=ends["time"].dt.strftime("%H:%M"))
    assert day(read(same_date)) == list(range(24))
    both = pd.DataFrame({"date": MAY, "time": [f"{hour}:00" for hour in range(25)], "load": 1})
    with pytest.raises(InputError, match=r"row 25, .*run from 00:00 to 24:00"):
        read(both)


@pytest.mark.parametrize("header", ["time", "Time (UTC)"])
def test_whole_days_of_utc_keep_their_side_in_any_zone(header):
    """In Berlin's winter their starts run from 01:00 to 00:00, as ends would."""
    utc = series("2023-01-09", days=3, zone="UTC" if header == "time" else None)
    ends = utc.assign(time=utc["time"] + pd.Timedelta(hours=1))
    local_ends = utc.assign(time=utc["time"] + pd.Timedelta(hours=7))
    for table, zone, first in (
        (utc, "Europe/Berlin", 23),
        (ends, CHICAGO, 30),
        (local_ends, CHICAGO, 24),
    ):
        file = read(table.rename(columns={"time": header}), time_zone=zone)
        assert day(file, "2023-01-10") == list(range(first, first + 24))


def test_an_hour_ending_of_zero_is_refused():
    table = pd.DataFrame({"date": MAY, "HE": [*range(1, 24), 0], "load": 1})
    with pytest.raises(InputError, match="row 24, column 'HE': '0' ends no period"):
        read(table)


def test_an_interval_with_no_spaces_is_not_taken_for_an_offset():
    time = [f"{MAY} {hour:02}:00-{hour + 1:02}:00" for hour in range(8, 18)]
    with pytest.raises(InputError, match=r"row 7, .*put spaces around its dash"):
        read_error_series(pd.DataFrame({"time": time, "solar_error": 1}), 60, 0.95)


def test_an_hour_ending_beside_quarter_hours_is_not_their_end():
    table = series(minutes=15).rename(columns={"time": "start"})
    hours = table["start"].dt.hour + 1
    for more in ({"HE": hours}, {"Hour Ending": hours.map("{:02}:00".format)}, {"end": MAY}):
        assert day(read(table.assign(**more))) == list(range(96))
    with pytest.raises(InputError, match="2023-05-09 has periods that overlap"):
        day(read(table.assign(end=table["start"].dt.floor("h") + pd.Timedelta(hours=1))))


@pytest.mark.parametrize("form", ["numbered on", "24:00 with a star", "ends", "utc in the header"])
def test_every_hour_takes_the_issue_of_the_morning_before_its_trading_day(form):
    time = series(zone=CHICAGO)["time"]
    table = written(time, 60, form.replace("ends", "ends on the clock"))
    table = table.rename(columns={"period": "HE", "interval_ending": "time"})
    column, at = ("Publish Time UTC", "14:00") if "utc" in form else ("Publish Time", "09:00")
    issues = [table.assign(**{column: f"2023-05-0{n} {at}", "load": n}) for n in (7, 8, 9)]
    assert day(read(pd.concat(issues), time_zone=CHICAGO)) == [8] * 24


@pytest.mark.parametrize(
    "more", [{"respondent": "ERCO"}, {"name": "farm", "MW": 100}, {"timestamp": "2020-01-01 00:00"}]
)
def test_other_columns_change_neither_the_times_nor_the_layout(more):
    table = series().assign(load_forecast=0, **more).rename(columns={"load": "load_actual"})
    errors = read_error_series(table.iloc[:, ::-1], 60, 0.95)
    assert (list(errors.time), list(errors.net_error_mw)) == (list(table["time"]), [*range(24)])


def test_a_header_that_gridstatus_uses_too_hides_no_misspelt_series(capsys):
    wide = series().assign(wnd=1).rename(columns={"time": "interval start"})
    for table in (wide.melt("interval start", var_name="name"), wide.assign(zone="A")):
        assert day(read(table)) == list(range(24))
        assert "'wnd' (did you mean 'wind'?)" in capsys.readouterr().err


def test_a_gap_blocks_only_its_own_day(tmp_path, capsys):
    series(days=5).drop(index=[29, 30, *range(72, 96)]).to_csv(
        path := tmp_path / "s.csv", index=False
    )
    file = read(path)
    calendar, values = file.calendar, file.values["load"]
    assert (
        "2 days are not whole, and cannot be used: 2023-05-10, 2023-05-12"
        in capsys.readouterr().err
    )
    assert ([each.day for each in calendar.dates], calendar.path) == ([9, 11, 13], path)
    with pytest.raises(InputError, match=r"s.csv: row 31, .*2023-05-10 lacks 05:00, 06:00"):
        calendar.whole_days(values, MAY, 3)
    with pytest.raises(InputError, match=r"s.csv: no rows for 2023-05-12"):
        day(file, "2023-05-12")
    hours = calendar.whole_days(values, MAY, 3, 24, gaps="nan")
    assert_array_equal(hours, [*range(29), np.nan, np.nan, *range(31, 72)])
    with pytest.raises(InputError, match=r"no day is whole; .* lacks 23:00"):
        _ = read(series()[:-1]).calendar.span


@pytest.mark.parametrize(
    ("minutes", "periods", "first", "note"),
    [
        (30, (24, 96), [0, 0, 1, 1], "30-minute values are repeated, to 15 minutes"),
        (30, (24,), [0.5, 2.5], "30-minute values are averaged, to 60 minutes"),
        (10, (24, 96), [1 / 3, 5 / 3, 10 / 3], "10-minute values are averaged, to 15 minutes"),
        (1, (288, 96, 24), [2, 7], "1-minute values are averaged, to 5 minutes"),
    ],
)
def test_another_step_is_resampled(minutes, periods, first, note, capsys):
    table = series("2024-11-03", minutes=minutes, zone=CHICAGO)
    file = read(table[::-1], periods)
    values = day(file, "2024-11-03")
    assert_allclose(values[: len(first)], first)
    assert (len(values), note in capsys.readouterr().err) == (25 * max(periods) // 24, True)
    assert np.mean(values) == pytest.approx(table["load"].mean())


def test_whole_days_at_any_count_of_periods():
    file = read(series(minutes=15))
    assert_array_equal(file.calendar.whole_days(file.values["load"], MAY, 1, 24)[:2], [1.5, 5.5])
    assert_array_equal(file.calendar.whole_days(file.values["load"], MAY, 1)[:4], [0, 0, 0, 1])


def test_the_role_chooses_of_a_pair_and_other_columns_draw_one_note(capsys):
    table = series().assign(Wind_Forecast=1, wind_actual=2, wnd=3, notes="x", solar=np.nan)
    columns = {f"load:{bus}": Column() for bus in range(20_000)} | {"solar": Column()} | COLUMNS
    for role, mw in (("forecast", 1), ("actual", 2)):
        file = read(table, columns=columns, role=role)
        assert (list(file.values), day(file, name="wind")) == (["load", "wind", "solar"], [mw] * 24)
        assert np.isnan(file.values["solar"]).all()
        assert capsys.readouterr().err.endswith(
            ": these columns are not known, and not used: 'wnd'\n"
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda t: t.assign(value=t["value"].mask(t.index == 30, 501)),
            "row 31, .*'501' is above 500",
        ),
        (
            lambda t: pd.concat([t, t[30:31]]),
            r"row 49, .*repeats an earlier row \(2023-05-09, 06:00",
        ),
        (lambda t: t.assign(time=t["time"].mask(t.index == 3)), "row 4, column 'time': is blank"),
        (lambda t: t.assign(time="noon"), "row 1, column 'time': 'noon' is not a date"),
        (lambda t: t.assign(time="9999-12-31 00:00"), "is not from 1900 to 2200"),
        (
            lambda t: t.assign(time=t["time"] + pd.Timedelta("30min")),
            "does not start a period of 60",
        ),
        (lambda t: t.rename(columns={"time": "tim"}), "'time' is missing; did you mean 'tim'"),
        (
            lambda t: t.assign(name=t["name"].map({"load": "wind MW", "wind": "wind (MW)"})),
            "each of",
        ),
        (lambda t: t.assign(name=t["name"] + "_actual"), "has no forecast .* load_actual"),
        (
            lambda t: pd.concat([t[24:], series(minutes=15).melt("time", var_name="name")]),
            "'wind' every 60 minutes and 'load' every 15 minutes",
        ),
    ],
)
def test_a_fault_of_a_long_table_is_named(change, message):
    with pytest.raises(InputError, match=message):
        read(change(series().assign(wind=7.0).melt("time", var_name="name")))


def test_a_series_that_lacks_its_first_rows_shifts_no_other():
    table = series().assign(wind=range(24)).melt("time", var_name="name")
    file = read(table[1:])
    assert (day(file, name="wind"), np.isnan(day(file)[0])) == (list(range(24)), True)
    table = series("2024-11-03", zone=CHICAGO).assign(wind=range(25))
    table = table.assign(time=table["time"].dt.tz_localize(None)).melt("time", var_name="name")
    assert day(read(table[1:]), "2024-11-03", "wind") == list(range(25))


def test_which_tables_have_dates(tmp_path):
    series().set_index("time").rename_axis(None).to_csv(unnamed := tmp_path / "s.csv")
    assert day(read(unnamed)) == list(range(24))
    assert is_dated(unnamed) and is_dated(written(series(zone="UTC")["time"], 60, "2X"))
    for header in ("period", "hour", "time"):
        assert not is_dated(pd.DataFrame({header: range(2000, 2024), "load": 1}))


def test_a_days_forecast_may_have_only_hours_or_be_in_utc():
    hours = pd.DataFrame({"hour": range(1, 25), "load": range(24)})
    assert list(read_day_forecasts(hours, ["load"], MAY)[MAY]["load"]) == list(range(24))
    utc = series(days=2, minutes=30, zone="UTC")
    forecasts = read_day_forecasts(utc, ["load"], MAY, time_zone=CHICAGO)
    assert (list(forecasts), forecasts[MAY]["load"][0]) == ([MAY], 10.5)
    with pytest.raises(InputError, match="2023-05-09 lacks 5"):
        read_day_forecasts(hours.drop(index=4), ["load"], MAY)
    with pytest.raises(InputError, match="'load' is blank at 2023-05-09 04:00"):
        read_day_forecasts(hours.replace({"load": {4: np.nan}}), ["load"], MAY)


def test_times_on_a_zones_clock():
    cells = ["2024-07-01T03:00Z", "7/13/2024 12 a.m. EDT", "2024-12-31 24:00", None]
    table = pd.DataFrame({"id": 1, "at": cells})
    times = read_table(table, {"id": Column(), "at": Column("time", required=False)})["at"]
    for zone, hours in ((CHICAGO, ["06-30 22", "07-12 23"]), (None, ["07-01 03", "07-13 00"])):
        expected = [*(f"2024-{each}:00" for each in hours), "2025-01-01 00:00", None]
        assert on_clock(times, zone).tolist() == list(pd.to_datetime(expected))


@pytest.mark.parametrize("name", ["America/Chicgo", "chicago", "CST", "Central"])
def test_a_zone_that_does_not_exist_gets_a_suggestion(name):
    with pytest.raises(InputError, match="is not a time zone; did you mean 'America/Chicago'"):
        check_time_zone(name)
    assert check_time_zone(" america/new york") == "America/New_York"


@pytest.mark.parametrize(("zone", "date"), CHANGES[:2])
def test_without_a_zone_a_period_starts_on_the_clock_on_which_the_last_one_ended(zone, date):
    true = series(date, zone=zone)
    file = read(written(true["time"], 60, "ends with offsets").assign(load=true["load"]))
    assert_array_equal(file.calendar.day(dt.date.fromisoformat(date))[1], true["time"].dt.hour)
