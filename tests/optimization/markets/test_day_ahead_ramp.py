"""Hourly ramp, intra-hour ramp and regulation. Numbers in brackets are Ghaljehei's equations."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimization import (
    DayAheadRamp,
    FifteenMinuteMarket,
    InfeasibleError,
    InputError,
    ReserveRule,
    audit,
    clear_day_ahead,
    real_time_basis,
    result_tables,
    settle,
)
from tests.builders import case, edit, line, random_units, scenarios, state, unit


def up(*mw):
    return np.array(mw, dtype=float), np.zeros(len(mw))


def down(*mw):
    return up(*mw)[::-1]


def test_hourly_ramp_misses_a_fifteen_minute_step_that_intra_hour_ramp_covers():
    """Load steps from 100 to 130 MW at half past. The hours' means differ by 15 MW, which steam
    covers four times over. But it moves only 15 MW a quarter, and misses the other 15 once.
    """
    units = [unit("steam", 20, 200, 10, ramp=1), unit("quick", 10, 60, 30, idle=100, ramp=4)]
    day = case(units, [115, 130], initial=state([100, 0]), lost_load_usd_per_mwh=10_000)
    hourly = DayAheadRamp(hourly_mw=up(15, 0))
    found = []
    for ramp in (hourly, replace(hourly, intra_hour_mw=up(30, 0))):
        ahead = clear_day_ahead(day, ramp=ramp)
        forecast, commitment = real_time_basis(ahead.case, ahead.on)
        step = scenarios(forecast, [100, 100, *[130] * 6])
        (replay,) = FifteenMinuteMarket(forecast, commitment).run(step)
        found.append((ahead.on[:, 1].tolist(), ahead.cost_usd, replay.violation_mwh))
    assert found[0] == ([False, False], pytest.approx(2450), pytest.approx(15 / 4))
    # The quick unit idles for $100, and its 10 MW cost 20 $/MWh more than steam's.
    assert found[1] == ([True, False], pytest.approx(2450 + 100 + 200), pytest.approx(0, abs=1e-6))


def pair(demand=120, **more):
    """The dear unit reaches 60 MW in an hour, 15 MW in fifteen minutes and 10 MW in ten."""
    units = [
        unit("cheap", 0, 100, 10, must_run=True),
        unit("dear", 0, 100, 30, ramp=1, must_run=True),
    ]
    return case(units, [demand], **more)


@pytest.mark.parametrize(
    ("intra_hour_mw", "prices", "paid", "capacity", "rate"),
    [
        # The cheap unit holds the 10 MW beyond the dear one's hourly rate, and forgoes 20 $/MWh.
        (20, [20, 0], [200, 1200], [200, 0], [0, 1200]),
        # Now it holds the 15 MW beyond the dear one's fifteen-minute rate, which is hourly too.
        (30, [0, 20], [300, 300], [300, 0], [0, 300]),
    ],
)
def test_identity_4_57_by_hand(intra_hour_mw, prices, paid, capacity, rate):
    ramp = DayAheadRamp(hourly_mw=up(70), intra_hour_mw=up(intra_hour_mw))
    result = clear_day_ahead(pair(), ramp=ramp)
    bought = result.products
    assert bought.products == ("ramp_up", "ramp_down", "intra_hour_up", "intra_hour_down")
    assert bought.usd_per_mwh[0, [0, 2]] == pytest.approx(prices)
    award = bought.award_mw[0]
    assert (bought.capacity_usd_per_mwh[0] * award).sum(axis=0) == pytest.approx(capacity)
    assert (bought.rate_usd_per_mwh[0] * award).sum(axis=0) == pytest.approx(rate)
    assert settle(result)["ramp_usd"].tolist() == pytest.approx([*paid, -sum(paid)])  # (4.58)
    awards = result_tables(result)["awards"].groupby("unit")[["payment_usd", "opportunity_usd"]]
    assert awards.sum().to_numpy() == pytest.approx(np.array([paid, paid]).T)


def test_down_ramp_is_paid_for_running_out_of_merit():
    """The slow, cheap unit can shed 15 MW a quarter. The other 10 MW come from the dear one."""
    units = [unit("cheap", 0, 100, 10, ramp=1), unit("dear", 0, 100, 30)]
    ramp = DayAheadRamp(hourly_mw=down(30), intra_hour_mw=down(25))
    result = clear_day_ahead(case(units, [80]), ramp=ramp)
    assert result.power_mw[0] == pytest.approx([70, 10])
    assert settle(result)["ramp_usd"].tolist() == pytest.approx([15 * 20, 10 * 20, -500])  # (4.59)


def test_regulation_has_ten_minutes_and_shares_the_hourly_rate():
    """A tenth of 120 MW is 12 MW, of which the dear unit reaches 10 (4.39). With 55 MW of ramp,
    its 60 MW an hour leave 7 MW of the 67 to the cheap one (4.46).
    """
    alone = clear_day_ahead(pair(), ramp=DayAheadRamp(regulation_share=0.1))
    assert alone.power_mw[0] == pytest.approx([98, 22])
    assert settle(alone)["reserve_usd"].tolist() == pytest.approx([2 * 20, 10 * 20, -12 * 20])
    both = clear_day_ahead(pair(), ramp=DayAheadRamp(hourly_mw=up(55), regulation_share=0.1))
    assert both.power_mw[0] == pytest.approx([93, 27])


def test_awards_scale_with_the_period_and_keep_within_a_cap():
    """In half an hour the dear unit reaches 30 MW. The cheap one has 90 MW, and holds 10."""
    day = pair(period_hours=0.5, unit_cap_mw=np.array([[90.0, 100]]))
    result = clear_day_ahead(day, ramp=DayAheadRamp(hourly_mw=up(40)))
    assert result.power_mw[0] == pytest.approx([80, 40])
    assert settle(result)["ramp_usd"][:2].tolist() == pytest.approx([10 * 20 / 2, 30 * 20 / 2])
    assert result.products.opportunity_usd_per_h[0, 0] == pytest.approx([200, 600])


def test_a_requirement_out_of_reach_is_priced_or_named():
    ramp = DayAheadRamp(hourly_mw=up(90), shortfall_usd_per_mwh=500)
    result = clear_day_ahead(pair(), ramp=ramp)
    assert result.penalty_usd.sum() == pytest.approx(10 * 500)
    assert result_tables(result)["requirements"].iloc[0, 3:].tolist() == pytest.approx(
        [90, 10, 500]
    )
    with pytest.raises(InfeasibleError, match=r"product requirement \(period 0, product ramp_up\)"):
        clear_day_ahead(pair(), ramp=replace(ramp, shortfall_usd_per_mwh=None))


def test_identical_turbines_share_their_pools_award():
    turbines = [unit(name, 5, 30, 50, fast_start=True) for name in ("t1", "t2", "t3")]
    day = case([unit("base", 0, 100, 10, ramp=0), *turbines], [90])
    result = clear_day_ahead(day, ramp=DayAheadRamp(hourly_mw=up(50)))
    assert sorted(result.products.award_mw[0, 0]) == pytest.approx([0, 0, 25, 25])


@pytest.mark.slow
@given(
    units=random_units(3),
    demand=st.lists(st.integers(30, 110), min_size=2, max_size=2),
    needs=st.lists(st.integers(0, 25), min_size=8, max_size=8),
    regulation=st.sampled_from([0, 0.05]),
)
def test_identity_4_57_on_random_networks(units, demand, needs, regulation):
    lines = [line("ab"), line("bc", 50), line("ac", 40)]
    day = case(units, demand, buses="abc", lines=lines, lost_load_usd_per_mwh=2000)
    hourly, intra_hour = np.reshape(needs, (2, 2, 2)).astype(float)
    ramp = DayAheadRamp(
        hourly_mw=(*hourly,), intra_hour_mw=(*intra_hour,), regulation_share=regulation
    )
    bought = clear_day_ahead(day, ramp=ramp).products
    apart = bought.payment_usd_per_h - bought.opportunity_usd_per_h
    assert apart[:, :2] + apart[:, 2:4] == pytest.approx(0, abs=1e-5)
    assert apart[:, 4:] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("product", "holder", "mw", "rule"),
    [
        (0, 0, 50, "up awards beyond capacity"),
        (0, 1, 61, "up awards beyond ramp"),
        (1, 1, 50, "down awards beyond capacity"),
        (2, 1, 16, "intra-hour up award beyond ramp"),
        (2, 0, 90, "intra-hour up award beyond the hourly one"),
        (5, 1, 11, "regulation down beyond ramp"),
        (0, 1, 0, "ramp_up requirement"),
        (2, 1, 0, "intra_hour_up requirement"),
        (4, slice(None), 0, "regulation_up requirement"),
        (3, 0, -1, "negative award"),
    ],
)
def test_the_audit_finds_a_tampered_award(product, holder, mw, rule):
    ramp = DayAheadRamp(hourly_mw=up(60), intra_hour_mw=up(30), regulation_share=0.1)
    result = clear_day_ahead(pair(), ramp=ramp)
    tampered = edit(result, "products.award_mw", (0, product, holder), mw)
    assert rule in {finding.rule for finding in audit(tampered)}


def test_the_audit_finds_an_unpaid_shortfall():
    result = clear_day_ahead(pair(), ramp=DayAheadRamp(hourly_mw=up(90)))
    assert [each.rule for each in audit(edit(result, "penalty_usd", 0, 0))] == [
        "overload or shortfall penalty"
    ]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({}, "needs hourly_mw"),
        ({"intra_hour_mw": up(1), "regulation_share": 0.1}, "needs hourly_mw"),
        ({"hourly_mw": up(-1)}, "hourly_mw must be finite, and zero or more"),
        ({"hourly_mw": (np.ones(1), np.ones(2))}, "two equally long series"),
        ({"hourly_mw": up(1, 2)}, "ramp_up must have the case's 1 periods"),
        ({"regulation_share": np.nan}, "regulation_share must be finite"),
    ],
)
def test_a_senseless_rule_is_refused(fields, cause):
    with pytest.raises(InputError, match=cause):
        clear_day_ahead(pair(), ramp=DayAheadRamp(**fields))


def test_ramp_is_not_bought_from_the_headroom_that_reserve_holds():
    """The two units have 80 MW to spare, and 12 of them go to the dearer product."""
    reserve = ReserveRule(load_share=0.1, upward_only=True, shortfall_usd_per_mwh=2000)
    result = clear_day_ahead(pair(), reserve=reserve, ramp=DayAheadRamp(hourly_mw=up(75)))
    assert result.reserve.award_mw.sum() == pytest.approx(12)
    assert result.products.shortfall_mw[0, 0] == pytest.approx(75 - 68)
    required = result_tables(result)["requirements"].set_index("requirement")["need_mw"]
    assert required.to_dict() == {"ramp_up": 75, "ramp_down": 0, "reserve": 12}
