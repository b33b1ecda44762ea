"""`clear` with anyone's qualified capacities and response factors."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from optimization import InputError
from pipeline import clear, read_aggregators
from pipeline.storage import write_csv
from tests.builders import case, line, state, unit

OFFERS = pd.DataFrame(
    {
        "aggregator": ["=roofs", "cars"],
        "bus": "7",
        "phase": 1,
        "capacity_mw": [8, 5],
        "energy_offer_usd_per_mwh": [1, 25],
    }
)
CAPS = pd.DataFrame(
    {"hour": [1, 1, 0, 0], "aggregator": ["=roofs", "cars"] * 2, "qualified_mw": [9, 4, 3, 4]}
)


def market():
    """Energy costs 10 $/MWh in the first hour, and 30 in the second."""
    units = [unit("cheap", 0, 100, 10, ramp=2), unit("dear", 0, 200, 30, ramp=4)]
    return case(units, [80, 150], buses="ab", lines=[line("ab")], initial=state([80, 0.001]))


def with_caps(caps=CAPS, **more):
    return clear(
        market(), **{"aggregators": OFFERS, "qualified_capacity": caps, "substation": "b"} | more
    )


class TestQualifiedCapacity:
    @pytest.mark.parametrize("caps", [CAPS, CAPS.assign(day="2020-07-10", out_of_range="no")])
    def test_an_aggregator_gives_its_cap_or_its_capacity_when_it_is_in_the_money(self, caps):
        assert_allclose(with_caps(caps).result.power_mw, [[77, 0, 3, 0], [100, 38, 8, 4]])

    def test_the_caps_hold_in_the_fifteen_minute_market(self):
        cleared = with_caps(design="fmm")
        assert_allclose(cleared.result.power_mw[:, 2], [3] * 4 + [8] * 4)
        assert (cleared.summary["periods"], cleared.day_ahead.summary["periods"]) == (8, 2)
        assert cleared.tables["settlements"]["real_time_usd"].abs().sum() > 0

    def test_hours_may_run_from_1_or_be_left_out_as_qualify_does(self):
        by_hour = pd.DataFrame(
            {"hour": range(1, 25), "aggregator": "x", "qualified_mw": range(1, 25)}
        )
        assert_allclose(with_caps(by_hour, aggregators=None).result.power_mw[:, 2], [1, 2])
        steady = with_caps(CAPS[2:].drop(columns="hour")).result
        assert_allclose(steady.power_mw[:, 2], [3, 3])

    def test_of_caps_by_time_an_hour_takes_its_lowest(self):
        time = pd.date_range("2020-07-10", periods=4, freq="30min")
        caps = pd.DataFrame({"time": time, "aggregator": "x", "qualified_mw": [3, 2, 4, 5]})
        assert_allclose(with_caps(caps, aggregators=None).result.power_mw[:, 2], [2, 4])
        assert_allclose(with_caps(caps[:1], aggregators=None).result.power_mw[:, 2], [3, 3])
        with pytest.raises(InputError, match="no row is for 2020-07-10 01:00 and aggregator x"):
            with_caps(caps[:2], aggregators=None)
        with pytest.raises(InputError, match="holds several days, but the case has no date"):
            with_caps(caps.assign(time=pd.date_range(time[0], periods=4)), aggregators=None)

    def test_availability_caps_them_too(self):
        profiles = pd.DataFrame({"hour": range(24), "load": 1, "pv": np.resize([0.25, 0.5], 24)})
        offers = OFFERS.assign(availability=["pv", None])
        assert_allclose(
            with_caps(aggregators=offers, profiles=profiles).result.power_mw[:, 2], [2, 4]
        )
        with pytest.raises(InputError, match="give them with --profiles"):
            with_caps(None, aggregators=offers)

    def test_predictions_for_aggregators_elsewhere_on_a_feeder_are_refused(self):
        caps = CAPS.assign(system_id=f"feeder-a-{read_aggregators(OFFERS).fingerprint}")
        assert with_caps(caps).summary["status"] == "optimal"
        with pytest.raises(InputError, match="predicted for another system"):
            with_caps(caps, aggregators=OFFERS.assign(bus="8"))

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            ({"caps": CAPS[1:]}, "no row is for hour 1 and aggregator =roofs"),
            ({"caps": CAPS[1::2]}, "no row is for aggregator =roofs"),
            ({"caps": CAPS.replace("cars", "car")}, "row 2.*'car' is none of the aggregators"),
            ({"caps": CAPS.replace(9, -9).assign(hour=[1, 0, 0, 0])}, "below 0\n.*row 4.*repeats"),
            ({"caps": CAPS.assign(day=["2020-01-01", "2020-01-02"] * 2)}, "holds several days"),
            (
                {"caps": CAPS.assign(day="2020-01-01"), "date": "2020-01-02"},
                "no row is for 2020-01-02",
            ),
            ({"caps": CAPS.assign(Date="2020-01-01"), "date": "2020-01-02"}, "no row is for 2020"),
            ({"caps": CAPS[2:].rename(columns={"hour": "hour_ending"})}, "did you mean 'hour'"),
            ({"caps": CAPS.replace({"hour": {1: 30}})}, "'30' fits neither 0-23 nor 1-24"),
            ({"substation": None}, "say with --substation"),
            ({"substation": "z"}, "'z' is not a bus"),
            ({"caps": None, "aggregators": None}, "are for aggregators"),
        ],
    )
    def test_a_fault_is_named(self, arguments, message):
        with pytest.raises(InputError, match=message):
            with_caps(**arguments)


class TestResponseFactors:
    FACTORS = pd.DataFrame(
        {"scenario": [5, 2], "period": 5, "unit": "dear", "response_factor": [0.5, -0.25]}
    )

    def awards(self, factors=FACTORS, **more):
        cleared = clear(market(), response_factors=factors, forecast_error=0, **more)
        ramp = cleared.result.ramp
        return ramp.up_mw[5, 1], ramp.down_mw[5, 1]

    def deployments(self, first, second):
        keys = pd.MultiIndex.from_product([[2, 5], range(8)], names=["scenario", "period"])
        demand = np.repeat([first, second], 8)
        return pd.DataFrame({"demand_mw:b": demand}, keys)

    def test_a_factor_is_a_floor_on_the_award_as_a_share_of_the_ramp(self):
        assert self.awards(None) == pytest.approx((8.75, 0))  # the forecast's own move
        assert self.awards() == pytest.approx((0.5 * 60, 0.25 * 60))

    def test_with_deployments_it_counts_only_in_its_scenarios_direction(self):
        # The forecast of period 5 is 141.25 MW.
        assert self.awards(deployments=self.deployments(140, 150)) == pytest.approx((30, 15))
        up, down = self.awards(deployments=self.deployments(150, 140))
        assert (up, down <= 1.25 + 1e-6) == (pytest.approx(8.75), True)

    @pytest.mark.parametrize(
        ("change", "more", "message"),
        [
            ({"unit": "gone"}, {}, "'gone' is no unit of the system"),
            ({"period": 8}, {}, "'8' is beyond the day's periods, 0 to 7"),
            ({"response_factor": 50}, {}, "'50' is above 1.5"),
            ({"system_id": "grid-0"}, {}, r"predicted for another system \(grid-0\)"),
            ({}, {"design": "day-ahead"}, "is for fmm, not for day-ahead"),
            ({}, {"design": "fm"}, "did you mean 'fmm'"),
        ],
    )
    def test_a_fault_is_named(self, change, more, message):
        with pytest.raises(InputError, match=message):
            self.awards(self.FACTORS.assign(**change), **more)

    def test_a_scenario_must_be_among_the_deployments(self):
        with pytest.raises(InputError, match="'9' is none of the deployment scenarios"):
            self.awards(
                self.FACTORS.replace({"scenario": {2: 9}}), deployments=self.deployments(1, 2)
            )


def test_the_command_keeps_an_earlier_commitment_and_reads_our_own_csv(
    flexmarket, small_system, tmp_path
):
    ahead, out = tmp_path / "ahead", tmp_path / "out"
    assert flexmarket("clear", small_system, "--date", "2021-03-05", "--out", ahead)[0] == 0
    dispatch = pd.read_parquet(ahead / "dispatch.parquet")
    assert not dispatch.query("unit == 'turbine'")["on"].all()
    dispatch.assign(on=True).to_parquet(ahead / "dispatch.parquet")
    write_csv([CAPS[2:].drop(columns="hour")], tmp_path / "caps.csv")
    options = ["--qualified-capacity", tmp_path / "caps.csv", "--substation", 3, "--out", out]
    assert flexmarket("clear", small_system, "--day-ahead", ahead, *options)[0] == 0
    dispatch = pd.read_parquet(out / "dispatch.parquet")
    assert dispatch.query("unit == 'turbine'")["on"].all()
    assert dispatch.query("unit == '=roofs'")["available_mw"].tolist() == [3] * 24
    assert json.loads((out / "summary.json").read_text())["date"] == "2021-03-05"

    for other, arguments in (
        ("day", [small_system, "--date", "2021-03-06"]),
        ("system", ["rts-gmlc", "--date", "2020-03-05"]),
    ):
        code, _, error = flexmarket("clear", *arguments, "--day-ahead", ahead, "--out", out)
        assert (code, f"was cleared for another {other}" in error) == (2, True)


def test_a_result_replaces_an_earlier_one_and_nothing_else(tmp_path):
    clear(market(), design="fmm", date="2020-01-01").save(tmp_path)
    clear(market(), design="day-ahead").save(tmp_path)
    assert not list(tmp_path.glob("day_ahead/*"))
    (tmp_path / "mine.parquet").write_text("")
    assert (tmp_path / "awards.parquet").exists()
    clear(market(), design="energy-only").save(tmp_path)
    assert not (tmp_path / "awards.parquet").exists()
    assert (tmp_path / "mine.parquet").exists()
