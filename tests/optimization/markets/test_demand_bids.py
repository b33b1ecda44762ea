"""Each kind of demand bid, in markets that are solved by hand."""

from dataclasses import replace

import numpy as np
import pytest

from optimization import (
    AdjustableBid,
    DayAheadRamp,
    ElasticBid,
    FifteenMinuteMarket,
    InputError,
    Requirement,
    ReserveRule,
    ShiftableBid,
    SolveOptions,
    StorageBid,
    audit,
    clear_day_ahead,
    result_tables,
    settle,
)
from tests.builders import case, edit, line, unit

EXACT = SolveOptions(gap=0)
ON_A = {"name": "bid", "bus": "a"}
STORE = {"charge_mw": 30, "discharge_mw": 30, "capacity_mwh": 100, "efficiency": 0.8}


def market(demand, *bids, **more):
    """100 MW at 10 $/MWh, and then 50."""
    units = [unit("cheap", 0, 100, 10, must_run=True), unit("dear", 0, 200, 50, must_run=True)]
    return case(units, demand, demand_bids=bids, **more)


def cleared(demand, *bids, **more):
    return clear_day_ahead(market(demand, *bids, **more), options=EXACT)


def load(result):
    return result.demand.load_mw[:, 0].tolist()


def elastic(periods, mw, usd, **more):
    blocks = {"mw": np.tile(mw, (periods, 1)), "usd_per_mwh": np.tile(usd, (periods, 1))}
    return ElasticBid(**ON_A | blocks | more)


def test_elastic_blocks_are_served_while_they_are_worth_the_price_and_may_set_it():
    result = cleared([50, 85, 120], elastic(3, [10, 10, 10], [30, 60, 5]))
    assert load(result) == pytest.approx([20, 15, 10])
    assert result.lmp[:, 0] == pytest.approx([10, 30, 50])
    assert result.objective_usd == pytest.approx((700 + 1000 + 2500) - (900 + 750 + 600))


@pytest.mark.parametrize("hours", [1, 0.5])
def test_adjustable_demand_moves_until_its_marginal_discomfort_is_the_price(hours):
    """20 + 2 x 1.5 x 10 MW is 50 $/MWh. In the cheap hour, more is worth 16 - 2 x 0.5 x 6 MW."""
    prices = {"down_usd_per_mwh": 20, "up_usd_per_mwh": -16}
    squares = {"down_usd_per_mw2h": 1.5, "up_usd_per_mw2h": 0.5}
    bid = AdjustableBid(**ON_A, usual_mw=30, max_mw=50, **prices, **squares)
    result = cleared([20, 120], bid, period_hours=hours)
    assert load(result) == pytest.approx([36, 20], abs=1e-4)
    assert result.demand.cost_usd[:, 0] / hours == pytest.approx([-96 + 18, 200 + 150], abs=1e-2)


def test_a_commitment_with_quadratic_bids_has_exact_prices_and_an_honest_gap():
    """Cutting 10 MW costs $100, and sets the price at 20. The turbine would cost $500 to start."""
    bid = AdjustableBid(**ON_A, usual_mw=30, max_mw=30, down_usd_per_mw2h=1)
    units = [unit("base", 0, 100, 10), unit("turbine", 5, 50, 12, idle=500)]
    result = clear_day_ahead(case(units, [80], demand_bids=(bid,)), options=EXACT)
    assert result.on.tolist() == [[True, False]]
    assert (result.objective_usd, result.lmp[0, 0]) == pytest.approx((1100, 20), abs=1e-3)
    # The nearest of 12 tangents touches at 30 x (6/11)^2 MW.
    assert result.gap_usd == pytest.approx((10 - 30 * (6 / 11) ** 2) ** 2, abs=1e-3)


def test_shiftable_demand_moves_only_within_its_window_and_its_limits():
    bid = ShiftableBid(**ON_A, usual_mw=20, min_mw=5, max_mw=32, window=np.array([0, 0, 1, 1]))
    result = cleared([120, 40, 70, 120], bid)
    assert load(result) == pytest.approx([8, 32, 30, 10])
    # In the second window it is indifferent, so both its hours have one price.
    assert result.lmp[:, 0] == pytest.approx([50, 10, 50, 50])


def test_storage_buys_low_and_sells_what_it_kept_even_before_it_buys():
    result = cleared([150, 20], StorageBid(**ON_A, **STORE))
    assert load(result) == pytest.approx([-24, 30])
    paid = settle(result).set_index("name")
    assert paid.at["bid", "total_usd"] == pytest.approx(24 * 50 - 30 * 10)
    assert paid["total_usd"].sum() == pytest.approx(0, abs=1e-6)


def test_storage_sells_only_the_energy_that_it_is_said_to_begin_with():
    result = cleared([150, 20], StorageBid(**ON_A, **STORE, initial_mwh=8))
    assert load(result) == pytest.approx([-8, 10])
    assert result.demand.stored_mwh[:, 0] == pytest.approx([0, 8])


def test_storage_idles_where_the_spread_does_not_pay_for_its_losses():
    assert load(cleared([150, 20], StorageBid(**ON_A, **STORE | {"efficiency": 0.19}))) == [0, 0]


def test_at_a_negative_price_storage_cannot_run_both_ways_for_the_whole_period():
    """It charges for 1 / 1.8 of the hour, and loses a fifth of that."""
    paid_to_run = case([unit("wind", 0, 100, -20, must_run=True)], [10])
    result = clear_day_ahead(replace(paid_to_run, demand_bids=(StorageBid(**ON_A, **STORE),)))
    assert load(result) == pytest.approx([0.2 * 30 / 1.8])


def test_a_bid_behind_a_full_line_sets_its_own_bus_price():
    bid = elastic(1, [40], [35], bus="b")
    result = cleared([30], bid, buses="ab", lines=[line("ab", 50)])
    assert (load(result), result.lmp[0].tolist()) == (pytest.approx([20]), pytest.approx([10, 35]))


def test_reserve_and_regulation_do_not_shrink_when_demand_bids():
    bidding = market([60], elastic(1, [40], [5]))
    held = clear_day_ahead(bidding, reserve=ReserveRule(load_share=4)).reserve
    assert held.award_mw.sum() + held.shortfall_mw.sum() == pytest.approx(400)
    tables = result_tables(clear_day_ahead(bidding, ramp=DayAheadRamp(regulation_share=0.1)))
    assert tables["requirements"]["need_mw"].tolist() == pytest.approx([10, 10])


def with_ramp(bid, up, down=0.0, demand=(100, 100, 100), **more):
    """The unit cannot move, so only the bid can meet the requirement; a shortfall costs 7."""
    day = case([unit("stuck", 0, 400, 10, must_run=True, ramp=1e-9)], demand, demand_bids=(bid,))
    need = np.full(len(demand), up), np.full(len(demand), down)
    ramp = DayAheadRamp(hourly_mw=need, shortfall_usd_per_mwh=7, **more)
    return clear_day_ahead(day, ramp=ramp, options=EXACT)


def awards(result):
    return result.demand.ramp_mw[..., 0].T.round(4).tolist()


def test_demand_sells_ramp_at_its_offer_and_is_paid_for_it():
    result = with_ramp(elastic(3, [30], [99], ramp_mw=20, ramp_usd_per_mwh=3), up=15)
    assert awards(result) == [[15] * 3, [0] * 3]
    assert result.products.usd_per_mwh[:, 0] == pytest.approx([3] * 3)
    assert settle(result).set_index("name").at["bid", "ramp_usd"] == pytest.approx(3 * 45)
    table = result_tables(result)["awards"].query("unit == 'bid' and requirement == 'ramp_up'")
    assert table[["award_mw", "payment_usd"]].sum().tolist() == pytest.approx([45, 135])


def test_ramp_from_demand_is_within_its_offer_and_this_and_the_next_periods_load():
    mw = np.array([[30], [12], [30]])
    bid = ElasticBid(**ON_A, mw=mw, usd_per_mwh=np.full((3, 1), 99), ramp_mw=20)
    assert awards(with_ramp(bid, up=50, demand=(100, 118, 100)))[0] == [12, 12, 20]


def test_shiftable_demand_sells_only_ramp_that_it_can_make_up_for_later():
    bid = ShiftableBid(**ON_A, usual_mw=20, max_mw=26, ramp_mw=50)
    assert awards(with_ramp(bid, up=50))[0] == [6, 0, 0]


def test_storage_sells_only_ramp_that_it_has_the_energy_or_the_room_for():
    bid = StorageBid(
        **ON_A, **STORE | {"capacity_mwh": 20, "efficiency": 1}, initial_mwh=8, ramp_mw=50
    )
    assert awards(with_ramp(bid, up=50, down=50)) == [[8] * 3, [12] * 3]


def test_demand_counts_within_the_hour_but_not_for_regulation_or_reserve():
    bid = elastic(3, [30], [99], ramp_mw=20, ramp_usd_per_mwh=1)
    quick = {"intra_hour_mw": (np.full(3, 50.0), np.zeros(3)), "regulation_share": 0.1}
    result = with_ramp(bid, up=5, **quick)
    held = dict(zip(result.requirement_kinds, np.array(awards(result))[:, 0], strict=True))
    assert (held["ramp_up"], held["intra_hour_up"], held["regulation_up"]) == (20, 20, 0)

    needs = [
        Requirement(name=kind, kind=kind, need_mw=np.full(3, 9), units=(), shortfall_usd_per_mwh=7)
        for kind in ("spinning", "ramp_up")
    ]
    assert awards(cleared([50] * 3, bid, requirements=tuple(needs))) == [[0, 0, 0], [9, 9, 0]]


@pytest.fixture(scope="module")
def every_kind():
    offer = {"bus": "a", "ramp_mw": 4.0, "ramp_usd_per_mwh": 1.0}
    bids = (
        elastic(3, [10], [30], name="elastic", **offer),
        AdjustableBid(name="adjustable", **offer, usual_mw=9, max_mw=9, down_usd_per_mwh=20),
        ShiftableBid(name="shiftable", **offer, usual_mw=10, max_mw=20),
        StorageBid(name="storage", **offer, **STORE),
    )
    need = np.ones(3), np.ones(3)
    ramp = DayAheadRamp(hourly_mw=need, intra_hour_mw=need, regulation_share=0.01)
    return clear_day_ahead(market([20, 180, 20], *bids), ramp=ramp, options=EXACT)


@pytest.mark.parametrize(
    ("field", "place", "value", "rule", "bid"),
    [
        ("load_mw", (0, 0), 11, "demand bid's range", "elastic"),
        ("load_mw", (0, 0), 9, "cost", "elastic"),
        ("cost_usd", (1, 1), 0, "cost", "adjustable"),
        ("load_mw", (1, 2), 1, "shifted energy", "shiftable"),
        ("charge_mw", (1, 3), 20, "storage power", "storage"),
        ("stored_mwh", (1, 3), 55.5, "stored energy", "storage"),
        ("stored_mwh", (0, 3), 101, "storage capacity", "storage"),
        ("ramp_mw", (0, 0, 0), -1, "negative award", "elastic"),
        ("ramp_mw", (2, 0, 0), 5, "up awards beyond the offer", "elastic"),
        ("ramp_mw", (0, 0, 0), 1, "up awards beyond capacity", "elastic"),
        ("ramp_mw", (2, 1, 2), 1, "down awards beyond capacity", "shiftable"),
        ("ramp_mw", (2, 2, 0), 1, "intra-hour up award beyond the hourly one", "elastic"),
        ("ramp_mw", (2, 4, 0), 1, "reserve from demand", "elastic"),
    ],
)
def test_the_audit_finds_a_broken_award(every_kind, field, place, value, rule, bid):
    assert audit(every_kind) == []
    found = audit(edit(every_kind, f"demand.{field}", place, value))
    assert (rule, bid) in {(each.rule, each.element) for each in found}


def test_the_audit_counts_bids_in_the_balance_and_misses_no_awards(every_kind):
    more = edit(every_kind, "demand.load_mw", (1, 0), 3)
    assert any("balance" in each.rule for each in audit(more))
    assert audit(replace(every_kind, demand=None))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ElasticBid(**ON_A, mw=np.ones(2), usd_per_mwh=np.ones(2)), "by period and block"),
        (lambda: elastic(2, [-1], [5]), "mw must be zero or more, in period 0"),
        (lambda: elastic(2, [1], [np.nan]), "usd_per_mwh must be finite"),
        (lambda: elastic(2, [1], [5], ramp_mw=np.ones(3)), "equally long"),
        (lambda: AdjustableBid(**ON_A, usual_mw=5, max_mw=[9, 4]), "min_mw to max_mw, in period 1"),
        (lambda: AdjustableBid(**ON_A, usual_mw=5, max_mw=9, up_usd_per_mwh=-1), "sum to zero"),
        (lambda: StorageBid(**ON_A, **STORE | {"efficiency": 80}), "at most 1"),
        (lambda: StorageBid(**ON_A, **STORE, initial_mwh=101), "does not fit"),
        (lambda: market([1, 1], elastic(3, [1], [5])), "the case's 2 periods"),
        (lambda: market([1], elastic(1, [1], [5], bus="z")), "there is no bus z"),
        (lambda: market([1], elastic(1, [1], [5], name="dear")), "dear appears 2 times"),
    ],
)
def test_a_bid_that_makes_no_sense_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_a_rolling_market_refuses_demand_bids():
    day = market([50] * 8, elastic(8, [1], [5]), period_hours=0.25)
    with pytest.raises(InputError, match="demand bids"):
        FifteenMinuteMarket(day, np.ones((8, 2), dtype=bool))
