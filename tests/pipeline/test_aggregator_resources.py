"""Aggregators with a commitment or with stored energy, in their table and in `clear`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from optimization import InputError, audit
from pipeline import clear, read_aggregators
from pipeline.aggregator_market import market_notes, with_aggregators
from tests.builders import case, unit
from tests.pipeline.test_clear_with_predictions import market, with_caps

SITE = {"aggregator": "x", "bus": "7", "phase": 1, "capacity_mw": 5}
BATTERY = {
    "import_mw": 5,
    "storage_mwh": 8,
    "initial_storage_mwh": 0,
    "round_trip_efficiency": 0.81,
}


def offers(**columns):
    return pd.DataFrame([SITE | columns])


def caps(export_mw, import_mw=None):
    table = pd.DataFrame({"hour": range(len(export_mw)), "aggregator": "x"})
    table["qualified_mw"] = export_mw
    return table if import_mw is None else table.assign(qualified_import_mw=import_mw)


class TestTheTable:
    def test_energy_adds_up_over_sites_and_the_rest_is_the_aggregators(self):
        rows = [
            {"bus": "1", "import_mw": 5, "storage_mwh": 8, "round_trip_efficiency": 0.9},
            {"bus": "2", "import_mw": 5, "storage_mwh": 2, "initial_storage_mwh": 2},
            {"bus": "3", "aggregator": "y"},
            {"bus": "4", "aggregator": "y", "min_output_mw": 7, "min_up_h": 2},
        ]
        whole = read_aggregators(pd.DataFrame([SITE | row for row in rows])).whole()
        assert whole.storage_mwh.tolist() == [10, 0]
        assert whole.initial_storage_mwh.tolist() == [4 + 2, 0]
        assert whole.round_trip_efficiency.tolist() == [0.9, 1]
        assert (whole.min_output_mw.tolist(), whole.min_up_h.tolist()) == ([0, 7], [0, 2])
        assert (whole.is_battery.tolist(), whole.is_committed.tolist()) == ([1, 0], [0, 1])

    @pytest.mark.parametrize(
        ("columns", "message"),
        [
            ({"min_output_mw": 6}, "'6' is more than its aggregator can export"),
            ({"start_cost_usd": -1}, "'-1' is below 0"),
            ({"storage_mwh": 4}, "needs capacity_mw and import_mw above zero"),
            ({"initial_storage_mwh": 1}, "'1' is more than the row's storage_mwh"),
            (BATTERY | {"initial_storage_mwh": 9}, "'9' is more than the row's storage_mwh"),
            (BATTERY | {"round_trip_efficiency": 85}, "'85' is above 1"),
            (BATTERY | {"round_trip_efficiency": 0}, "may not be zero"),
            (BATTERY | {"storage_mwh": "big"}, "'big'"),
            (BATTERY | {"min_up_h": 1}, "a battery is never started or stopped"),
            (BATTERY | {"energy_offer_usd_per_mwh": -2}, "a battery's offer may not be"),
        ],
    )
    def test_what_no_market_could_honour_is_told_once(self, columns, message):
        with pytest.raises(InputError, match=message) as error:
            read_aggregators(offers(**columns))
        assert len(str(error.value).splitlines()) == 1

    def test_a_value_that_is_not_used_draws_a_note(self):
        (note,) = read_aggregators(offers(**BATTERY, ramp_mw_per_min=1)).notes
        assert "'ramp_mw_per_min' is not used" in note
        (note,) = read_aggregators(offers(import_mw=5, storage_kwh=8000)).notes
        assert "did you mean 'storage_mwh'" in note

    def test_the_dissertations_market_keeps_them_always_on_and_says_so(self):
        table = pd.concat([offers(**BATTERY), offers(aggregator="y", min_output_mw=2)])
        given = read_aggregators(table.reset_index(drop=True))
        system = with_aggregators(market(), given, "b", np.ones((2, 2))).system
        assert [(e.name, e.must_run, e.curve_mw) for e in system.units[2:]] == [
            ("x", True, (0, 5)),
            ("y", True, (0, 5)),
        ]
        assert [note[-1] for note in market_notes(given)] == ["x", "x", "y"]


class TestABattery:
    """Energy costs 10 $/MWh in the first hour and 30 in the second, and 81 % of it comes back."""

    @pytest.mark.parametrize(
        ("export_mw", "import_mw", "expected"),
        [
            ([9, 9], [9, 9], [-5, 4.05]),
            ([9, 9], [2, 9], [-2, 1.62]),
            ([9, 0.81], [9, 0], [-1, 0.81]),
        ],
    )
    def test_each_hours_caps_limit_it_both_ways(self, export_mw, import_mw, expected):
        result = with_caps(caps(export_mw, import_mw), aggregators=offers(**BATTERY)).result
        assert_allclose(result.batteries.output_mw[:, 0], expected, atol=1e-6)

    @pytest.mark.parametrize("import_mw", [None, [np.nan, 3]])
    def test_an_import_that_was_not_qualified_is_not_cleared(self, import_mw, capsys):
        result = with_caps(caps([9, 9], import_mw), aggregators=offers(**BATTERY)).result
        assert_allclose(result.batteries.output_mw, 0, atol=1e-6)
        assert ("no battery may charge" in capsys.readouterr().err) == (import_mw is None)

    def test_caps_by_time_take_each_hours_lowest(self):
        times = ["2020-07-10 00:00", "2020-07-10 00:30", "2020-07-10 01:00"]
        table = caps([9, 9, 9], [4, 2, 9]).drop(columns="hour").assign(time=times)
        result = with_caps(table, aggregators=offers(**BATTERY)).result
        assert_allclose(result.batteries.output_mw[:, 0], [-2, 1.62], atol=1e-6)

    @pytest.mark.parametrize("more", [{"design": "fmm"}, {"design": "residual", "scenarios": 2}])
    def test_the_caps_hold_in_later_markets(self, more):
        result = with_caps(caps([1, 1], [2, 0]), aggregators=offers(**BATTERY), **more).result
        parts = result.case.periods // 2
        assert result.batteries.discharge_mw.max() == pytest.approx(1)
        assert (result.batteries.charge_mw[:, 0] <= np.repeat([2, 0], parts) + 1e-6).all()

    def test_the_audit_sees_a_cap_that_is_passed(self):
        result = with_caps(caps([9, 9], [2, 9]), aggregators=offers(**BATTERY)).result
        tighter = replace(result.case, charge_cap_mw=np.ones((2, 1)))
        assert "battery cap" in {each.rule for each in audit(replace(result, case=tighter))}


class TestACommitment:
    """At 25 $/MWh, each MW gains $5 in the second hour and loses $15 in the first."""

    @pytest.mark.parametrize(
        ("columns", "cap_mw", "expected"),
        [
            ({"start_cost_usd": 19}, 4, [0, 4]),
            ({"start_cost_usd": 21}, 4, [0, 0]),
            ({"min_output_mw": 3}, 4, [0, 4]),
            ({"min_output_mw": 3}, 2.9, [0, 0]),
            ({"min_output_mw": 1, "ramp_mw_per_min": 0.2}, 4, [0, 15 * 0.2]),
        ],
    )
    def test_it_runs_if_that_pays_and_its_cap_allows(self, columns, cap_mw, expected):
        table = offers(energy_offer_usd_per_mwh=25, **columns)
        result = with_caps(caps([4, cap_mw]), aggregators=table, gap=0).result
        assert_allclose(result.power_mw[:, 2], expected, atol=1e-6)

    def test_it_does_not_start_if_a_cap_would_cut_its_minimum_time_short(self):
        table = offers(min_output_mw=3, min_up_h=2)
        assert with_caps(caps([4, 2]), aggregators=table, gap=0).result.power_mw[:, 2].max() == 0

    def test_it_is_committed_beside_an_earlier_result_that_lacks_it(self, tmp_path):
        clear(market(), out=tmp_path)
        table = offers(energy_offer_usd_per_mwh=25, min_output_mw=3)
        result = with_caps(caps([4, 4]), aggregators=table, day_ahead=tmp_path).result
        assert_allclose(result.power_mw[:, 2], [0, 4], atol=1e-6)


@settings(max_examples=6)
@given(st.lists(st.tuples(*[st.integers(0, 6)] * 2), min_size=4, max_size=4), st.integers(0, 3))
def test_a_battery_keeps_any_caps_and_a_lower_cap_never_saves_money(hours, cut):
    units = [unit("cheap", 0, 100, 10), unit("dear", 0, 200, 30)]
    day, (export_mw, import_mw) = case(units, [80, 150, 70, 160]), np.transpose(hours)
    costs = []
    for share in (1, np.arange(4) != cut):
        table = caps(export_mw * share, import_mw * share)
        result = clear(day, aggregators=offers(**BATTERY), qualified_capacity=table).result
        output = result.batteries.output_mw[:, 0]
        assert (output <= export_mw * share + 1e-6).all()
        assert (-output <= import_mw * share + 1e-6).all()
        costs.append(result.objective_usd)
    assert costs[0] <= costs[1] + 1e-6
