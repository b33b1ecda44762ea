"""`study demand-bids` and `study pay-as-bid` on markets that are solved by hand."""

import numpy as np
import pandas as pd
import pytest

from optimization import SolveOptions
from pipeline.studies.demand_bids.paper_bids import with_paper_bids
from pipeline.studies.pay_as_bid.rivals import Scenario, equilibria, with_twin
from pipeline.studies.pay_as_bid.worked_examples import worked_examples
from tests.builders import case, one_bus, state, unit

DAY = "--date", "2021-03-05"


def test_lius_examples_of_section_3_4():
    """GEN1 is accepted up to 13, 13 and 17 $/MWh. The paper's LMP rule pays the start on top."""
    found = list(worked_examples().values())
    assert [each["highest_offer_usd_per_mwh"] for each in found] == pytest.approx([13, 13, 17])
    expected = [
        {"pay-as-bid": 300, "uniform-plus-commitment": 500, "uniform": 300},
        {"pay-as-bid": -100, "uniform-plus-commitment": 100, "uniform": -100},
        {"pay-as-bid": 700},
    ]
    assert [each["profit_usd"] for each in found] == [pytest.approx(each) for each in expected]


def test_each_kinds_saving_and_their_joint_one(study, tmp_path):
    """The dear hour has 25 MW above the cheap unit, and each kind can take 10 MW of that."""
    day = one_bus(tmp_path / "day.json", [40, 125], cheap=(100, 10), dear=(200, 50))
    (bids := tmp_path / "bids.csv").write_text(
        "bid,kind,in_demand,mw,usd_per_mwh,mwh,max_mw,charge_mw,capacity_mwh,efficiency\n"
        "mill,elastic,yes,10,30,,,,,\ncars,shiftable,yes,,,20,20,,,\ntank,storage,,,,,,20,99,0.5\n"
    )
    sweep = "--sizes", 2, "--largest-storage", 1, "--efficiency", 0.8
    summary, table, page = study("demand-bids", "--case", day, "--bids", bids, *sweep)
    held = summary["commitment_held"]
    # Together, shifting saves 40 a MW and storage 30, so only half of the mill's 10 MW go.
    savings = {"fixed": 0, "elastic": 200, "shiftable": 400, "storage": 300}
    savings |= {"all but storage": 600, "all": 400 + 300 + 100}
    assert {name: own["saving_usd"] for name, own in held.items()} == pytest.approx(savings)
    assert held["fixed"]["social_cost_usd"] == pytest.approx(400 + 1000 + 1250)
    assert table("system").query("mix == 'all'")["lmp"].tolist() == pytest.approx([10, 30])
    # The larger storage could sell more than the 25 MW, so the price falls to its cost.
    storage = table("storage")
    assert storage["capacity_mwh"].tolist() == pytest.approx([82.5, 165])
    assert storage["storage_profit_usd"].tolist() == pytest.approx([16.5 * 30, 0], abs=1e-6)
    assert storage["saving_usd"].tolist() == pytest.approx([16.5 * 30, 25 * (50 - 12.5)])
    assert "They save $800" in page
    assert "It earns most, $495, at 50.00%" in page


def test_the_papers_bids_replace_their_share_of_demand():
    given = case([unit("g", 0, 999, 1)], np.arange(100, 340, 10))
    bidding = with_paper_bids(given, 0.01, mean_lmp=30.1)
    elastic, adjustable, shiftable, storage = bidding.demand_bids
    assert bidding.usual_demand_mw == pytest.approx(given.demand_mw)
    assert elastic.usd_per_mwh[0].tolist() == pytest.approx(range(99, -1, -11))
    assert (adjustable.down_usd_per_mwh, adjustable.down_usd_per_mw2h) == (30.1, 0.1)
    assert np.bincount(shiftable.window).tolist() == [8, 8, 8]
    assert (storage.capacity_mwh, storage.charge_mw) == pytest.approx((51.6, 10.32))


@pytest.mark.slow
def test_the_papers_bids_on_a_network_never_cost_welfare(study, small_system):
    more = "--gap", 0.03, "--share", 0.05, "--sizes", 2, "--efficiency", 0.9
    summary, table, page = study("demand-bids", "--case", small_system, *DAY, *more)
    saved = {name: own["saving_usd"] for name, own in summary["commitment_held"].items()}
    assert saved["all"] > saved["all but storage"] > max(saved["elastic"], saved["shiftable"]) > 0
    assert all(
        summary["recommitted"][name]["saving_usd"] > usd - 0.01 for name, usd in saved.items()
    )
    ramp = summary["ramp"]
    assert ramp["recommitted"]["saving_usd"] >= ramp["offers"]["saving_usd"] > 0
    assert set(table("demand_bids")["bus"]) == {"2", "3"}
    assert "Ramp from demand" in page


@pytest.mark.slow
def test_paid_as_bid_a_unit_marks_up_to_its_rivals_offer(study, tmp_path):
    """`one` sells 40 MW while it offers under 28, where `two` is marginal and `peak` costs 50."""
    units = {"one": (40, 10), "two": (99, 28), "peak": (200, 50)}
    day = one_bus(tmp_path / "day.json", [60], **units)
    grid = "--highest-markup", 3, "--markups", 5, "--scenarios", 2, "--spread", 0, "--gap", 0
    named = "--unit", "one", "--rival", "two"
    summary, table, page = study("pay-as-bid", "--case", day, *named, *grid)
    alone = table("expected").query("rival_markup == 1").set_index("rule")["profit_usd"]
    assert alone["pay-as-bid"].tolist() == pytest.approx([0, 200, 400, 600, 0])
    assert alone["uniform"].tolist() == pytest.approx([720] * 4 + [0])
    as_bid, uniform = summary["rules"]["pay-as-bid"], summary["rules"]["uniform"]
    assert (as_bid["unit"]["best_markup"], uniform["unit"]["best_markup"]) == (2.5, 1)
    # At 42 $/MWh `two` still undercuts the peaker, and `one` may then ask its highest.
    assert [(each["markup"], each["rival_markup"]) for each in as_bid["equilibria"]] == [(3, 1.5)]
    assert as_bid["equilibria"][0]["demand_pays_usd"] == pytest.approx(40 * 30 + 20 * 42)
    assert "a mark-up of 2.5 earns $600" in page


@pytest.mark.parametrize(("demand", "shed", "price"), [(100.001, 0, 50), (301, 1, 1000)])
def test_demand_is_shed_only_if_it_cannot_be_served(demand, shed, price):
    """To shed the last kWh would cost $1, and to start `peak` $500."""
    units = [unit("one", 0, 50, 10), unit("two", 0, 50, 20), unit("peak", 0, 200, 50, idle=500)]
    day = case(units, [demand], lost_load_usd_per_mwh=1000)
    runs = Scenario(day, ("one", "two"), [1, 2], SolveOptions(gap=0), 0, 0).run(0)
    runs = runs[runs["rule"] == "uniform"]
    assert runs["violation_mwh"].tolist() == pytest.approx([shed] * 4)
    assert runs["profit_usd"].tolist() == pytest.approx([50 * (price - 10)] * 4)


@pytest.mark.exhaustive
@pytest.mark.slow
def test_random_demand_repeats_with_its_seed(study, small_system):
    small = "pay-as-bid", "--case", small_system, *DAY, "--markups", 2, "--scenarios", 2
    summary, table, _ = study(*small)
    first = table("runs")
    assert summary["rival"] == f"{summary['unit']} twin"
    assert first.groupby(["rule", "markup", "rival_markup"])["true_cost_usd"].nunique().min() == 2
    pd.testing.assert_frame_equal(study(*small)[1]("runs"), first)


def test_a_twin_has_the_units_state_and_a_tenth_of_its_commitment_costs():
    units = [unit("g", 10, 50, 20, idle=90, start=400), unit("g twin", 0, 9, 1)]
    twinned, name = with_twin(case(units, [30], initial=state([25, 0])), "g")
    twin = twinned.system.units[-1]
    assert (name, twinned.initial.power_mw.tolist()) == ("g twin'", [25, 0, 25])
    assert (*twin.curve_usd_per_h, twin.start_costs[0][1]) == pytest.approx((209, 1009, 40))


def test_equilibria_of_two_textbook_games():
    prisoner = np.array([[3, 0], [5, 1]])
    assert np.argwhere(equilibria(prisoner, prisoner.T)).tolist() == [[1, 1]]
    pennies = np.array([[1, -1], [-1, 1]])
    assert not equilibria(pennies, -pennies).any()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("demand-bids", "--share", 0.5), "--share is above 0 and at most a third"),
        (("demand-bids", "--share", 0.1, "--bids", "b.csv"), "does not go with --bids"),
        (("demand-bids", "--efficiency", 75), "--efficiency is above 0 and at most 1"),
        (("pay-as-bid", "--unit", "cole"), "no unit 'cole'; did you mean 'coal'?"),
        (("pay-as-bid", "--unit", "gas", "--rival", "gas"), "two different units"),
        (("pay-as-bid", "--highest-markup", 1), "--highest-markup is from 1.001"),
        (("pay-as-bid", "--spread", "nan"), "--spread is a share"),
    ],
)
def test_bad_options_are_refused(flexmarket, small_system, tmp_path, arguments, cause):
    code, _, errors = flexmarket(
        "study", *arguments, "--case", small_system, "--out", tmp_path / "o"
    )
    assert (code, cause in errors, (tmp_path / "o").exists()) == (2, True, False)
