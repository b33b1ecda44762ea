"""Plants' offers, cost factors, links' losses, units that may not stop and one-way batteries."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from optimization import (
    Battery,
    FifteenMinuteMarket,
    InfeasibleError,
    InputError,
    Link,
    RampPolicy,
    Renewable,
    Scenarios,
    SolveOptions,
    audit,
    clear_day_ahead,
    clear_flexible_ramp,
    real_time_basis,
    result_tables,
)
from optimization.formulation.pools import Pools
from optimization.grid.conditions import Conditions
from optimization.grid.security import Checkpoint
from optimization.grid.tariffs import TariffRule
from optimization.markets.fast_start import FastStartPricing, Posed
from optimization.markets.price_tables import price_tables
from optimization.markets.self_schedule import SelfSchedules
from optimization.markets.settlement import settle
from optimization.markets.stochastic import commit_stochastic
from optimization.order_745.dispatch import least_response
from optimization.order_745.goal import Providers
from optimization.security.commitment import commit_secure
from optimization.security.corrective import secure_dispatch
from optimization.simulation.paper.rolling import held_to_schedule
from optimization.time_of_use.market import TimeOfUseMarket
from optimization.time_of_use.schedule import TimeOfUse
from tests.builders import case, edit, line, random_units, scenarios, state, unit

EXACT = SolveOptions(gap=0)
GAS = unit("gas", 0, 200, 30, must_run=True)


def column(*values):
    return np.array(values, dtype=float)[:, None]


def plant(offer, name="wind", **more):
    return Renewable(name=name, capacity_mw=100, offer_usd_per_mwh=offer, **{"bus": "a"} | more)


def link(**more):
    return Link(name="dc", from_bus="a", to_bus="b", **{"limit_mw": 100, "min_flow_mw": 0} | more)


def accounts(*markets, **options):
    return settle(*markets, **options).set_index("name")


def replayed(result, *demands):
    forecast, commitment = real_time_basis(held_to_schedule(result), result.on)
    market = FifteenMinuteMarket(forecast, commitment, options=EXACT)
    paths = scenarios(forecast, *demands or [forecast.demand_mw[:, -1]])
    return market.run(paths, prices=True)[0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: link(loss_mw=-1), "link dc: loss_mw"),
        (lambda: link(loss_mw=np.inf), "link dc: loss_mw"),
        (lambda: link(loss_share=1), "link dc: loss_share"),
        (lambda: link(loss_share=np.nan), "link dc: loss_share"),
        (lambda: plant(np.nan), "plant wind: offer_usd_per_mwh"),
        (lambda: unit("u", 5, 9, 1, stop_limit_mw=-1), "unit u: stop_limit_mw"),
        (lambda: unit("u", 5, 9, 1, stop_limit_mw=np.nan), "unit u: stop_limit_mw"),
        (lambda: case([GAS], [1], conditions=Conditions(cost_factor=column(-1))), "cost_factor"),
        (lambda: case([GAS], [1], conditions=Conditions(cost_factor=column(np.inf))), "cost_f"),
    ],
)
def test_a_figure_that_makes_no_sense_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


class TestAUnitThatMayNotStop:
    def day(self, field="stop_limit_mw", **more):
        stuck = unit("stuck", 20, 100, 50, **{field: 5})
        return case([GAS, stuck], [100] * 3, **{"initial": state([20, 80])} | more)

    @pytest.mark.parametrize("field", ["stop_limit_mw", "reserve_stop_limit_mw"])
    def test_it_runs_on_at_a_loss_and_forgoes_nothing(self, field):
        result = clear_day_ahead(self.day(field), options=EXACT)
        assert_allclose(result.power_mw[:, 1], 20)
        assert result.cost_usd == pytest.approx(3 * (80 * 30 + 20 * 50))
        assert_allclose(SelfSchedules().forgone_usd(result, commits=True)[0], 0, atol=1e-6)

    def test_once_started_it_stays(self):
        day = replace(self.day(initial=state([100, 0])), demand_mw=column(100, 250, 100))
        assert_array_equal(clear_day_ahead(day, options=EXACT).on[:, 1], [0, 1, 1])

    def test_an_outage_trips_it_from_any_output(self):
        caps = np.array([[20, 100], [200, 0], [200, 100]], dtype=float)
        result = clear_day_ahead(self.day(unit_cap_mw=caps), options=EXACT)
        assert_allclose(result.power_mw[:, 1], [80, 0, 0])
        served = replace(result, case=replace(result.case, unit_cap_mw=None))
        assert [(e.rule, e.period) for e in audit(served)] == [("stop limit", 1)]

    def test_a_commitment_that_stops_it_is_named(self):
        with pytest.raises(InfeasibleError, match=r"below minimum output \(period 2, unit stuck"):
            clear_day_ahead(self.day(), commitment=np.array([[1, 1], [1, 1], [1, 0]]))

    def test_the_fifteen_minute_market_that_starts_one_keeps_it(self):
        twins = [unit(name, 20, 100, 50, stop_limit_mw=0, fast_start=True) for name in "xy"]
        day = case([GAS, *twins], [100] * 3, initial=state([100, 0, 0]), lost_load_usd_per_mwh=999)
        result = replayed(clear_day_ahead(day), [100, 250, *[100] * 10])
        assert_array_equal(result.on[:, 1:].sum(axis=1), [0, *[1] * 11])


def test_a_derate_below_its_minimum_takes_out_a_unit_that_must_run():
    nuclear = unit("nuclear", 50, 60, 5, must_run=True)
    caps = np.array([[200, 60], [200, 40], [200, 60]], dtype=float)
    result = clear_day_ahead(case([GAS, nuclear], [100] * 3, unit_cap_mw=caps))
    assert_allclose(result.power_mw[:, 1], [60, 0, 60])
    assert_allclose(replayed(result).power_mw[:, 1], np.repeat([60, 0, 60], 4))


class TestAPlantsOffer:
    DAY = case(
        [GAS],
        [50, 130, 250],
        renewables=[plant(-20), plant(3, "hydro")],
        renewable_mw=np.full((3, 2), 100.0),
        lost_load_usd_per_mwh=1000,
    )
    COST = -20 * 250 + 3 * 130 + 30 * 50

    def test_the_plant_that_is_curtailed_sets_the_price(self):
        result = clear_day_ahead(self.DAY)
        assert_allclose(result.renewable_mw, [[50, 0], [100, 30], [100, 100]])
        assert_allclose(result.lmp[:, 0], [-20, 3, 30])
        assert result.cost_usd == pytest.approx(self.COST)
        marginal = price_tables(result)["marginal"]
        assert [*marginal["unit"]] == ["wind", "hydro", "gas"]
        assert_allclose(marginal["offer_usd_per_mwh"], [-20, 3, 30])

    def test_it_is_settled_at_the_price_or_as_bid(self):
        result = clear_day_ahead(self.DAY)
        wind = accounts(result).loc["wind"]
        assert wind["cost_usd"] == pytest.approx(-5000)
        assert wind["total_usd"] == pytest.approx(-20 * 50 + 3 * 100 + 30 * 100)
        as_bid = accounts(result, rule="pay-as-bid")["total_usd"]
        assert_allclose(as_bid[["wind", "hydro", "a"]], [-5000, 390, -self.COST])

    def test_a_stochastic_commitment_and_a_replay_pay_it(self):
        paths = scenarios(self.DAY, [50, 130, 250], [60, 130, 250])
        found = commit_stochastic(self.DAY, paths, options=EXACT)
        assert found.expected_usd == pytest.approx(self.COST - 20 * 5)
        result = replayed(clear_day_ahead(self.DAY), np.repeat([50, 130, 250], 4))
        assert result.cost_usd == pytest.approx(self.COST)

    def test_the_time_of_use_market_refunds_what_a_scenario_curtails(self):
        paths = scenarios(self.DAY, [50, 130, 250], [40, 110, 250])
        rule = TariffRule(band=np.arange(3), flat_usd_per_mwh=20, elasticity=np.zeros((3, 3)))
        problem = TimeOfUse(
            case=self.DAY, scenarios=paths, tariff=rule, emission_kg_per_mwh=np.zeros(1)
        )
        found = TimeOfUseMarket(problem, EXACT).cheapest()
        assert_allclose(found.scenario_usd, [self.COST, self.COST + 20 * 10 - 3 * 20])

    def test_demand_response_cuts_demand_until_it_sets_the_price(self):
        hour = case([GAS], [110], renewables=[plant(12)], renewable_mw=column(100))
        providers = Providers(max_mw=np.array([50.0]))
        found = least_response(hour, providers, 15)
        assert found.after.response_mw.sum() == pytest.approx(10, abs=0.1)
        assert found.after.average_lmp == pytest.approx(12)
        assert least_response(hour, providers, 5).status == "none"


class TestACostFactor:
    COAL = unit("coal", 10, 100, 20, idle=100, start=70)

    def day(self, **series):
        factor = np.c_[np.ones(3), [1.2, 3, 0]]
        terms = Conditions(cost_factor=factor, **series)
        return case([GAS, self.COAL], [80] * 3, initial=state([80, 0]), conditions=terms)

    def test_it_scales_the_curve_but_not_starts_and_the_adder_comes_after(self):
        adder = np.c_[np.zeros(3), [1, 1, 1]]
        result = clear_day_ahead(self.day(offer_adder_usd_per_mwh=adder), options=EXACT)
        assert_allclose(result.unit_cost_usd[:, 1], [70 + 1.2 * 1700 + 80, 0, 70 + 80])
        assert_allclose(result.energy_cost_usd[:, 1], [1.2 * 1600 + 80, 0, 80])
        assert_allclose(result.lmp[:, 0], [25, 30, 1])
        assert_allclose(price_tables(result)["marginal"]["offer_usd_per_mwh"], [25, 30, 1])
        unscaled = edit(result, "case.conditions.cost_factor", (0, 1), 1)
        assert [(e.rule, e.period) for e in audit(unscaled)] == [("cost", 0)]

    def test_a_unit_alone_sees_it_too(self):
        """At its own marginal cost, coal loses its starts and its no-load cost, and no more."""
        result = clear_day_ahead(self.day(), options=EXACT)
        lost, _ = SelfSchedules().forgone_usd(result, commits=True)
        assert lost[1] == pytest.approx(70 + 120 + 70)

    def test_it_scales_a_quadratic_cost(self):
        square = replace(GAS, quadratic_usd_per_mw2h=0.1)
        terms = Conditions(cost_factor=column(1, 2))
        result = clear_day_ahead(case([square], [100, 100], conditions=terms))
        assert_allclose(result.lmp[:, 0], [50, 100], rtol=1e-5)
        assert_allclose(result.unit_cost_usd[:, 0], [4000, 8000])

    def test_only_units_with_the_same_factors_are_pooled(self):
        twins = [unit(name, 10, 50, 20, fast_start=True) for name in "xyz"]
        day = case(twins, [120], conditions=Conditions(cost_factor=np.array([[2.0, 3, 2]])))
        assert Pools.alike(day).structure == ((0, 2), (1,))
        assert_allclose(clear_day_ahead(day).unit_cost_usd, [[2000, 1200, 2000]])

    def test_fast_start_pricing_scales_the_no_load_cost(self):
        turbine = unit("turbine", 40, 50, 40, idle=500, fast_start=True)
        day = case([GAS, turbine], [220], conditions=Conditions(cost_factor=np.array([[1.0, 2]])))
        result = clear_day_ahead(day)
        assert FastStartPricing()(result, Posed(result.case, ())).lmp == pytest.approx(2 * 50)

    def test_the_rolling_market_follows_it_from_run_to_run(self):
        result = replayed(clear_day_ahead(self.day(), options=EXACT))
        assert_allclose(result.lmp[:, 0], np.repeat([24, 30, 0], 4), atol=1e-9)
        assert result.cost_usd == pytest.approx(70 + 1.2 * 1700 + 2400 + 70)

    def test_the_dearest_offer_rises_with_it_and_with_a_plants(self):
        assert 60 <= self.day().dearest_usd_per_mwh < 75
        windy = case([GAS], [1], renewables=[plant(-45)], renewable_mw=column(1))
        assert windy.dearest_usd_per_mwh == 45


class TestALinksLosses:
    def day(self, demand, **more):
        units = [unit("far", 0, 500, 10, must_run=True), replace(GAS, bus="b")]
        lossy = [link(loss_mw=2, loss_share=0.2)]
        return case(units, demand, buses="ab", links=lossy, lost_load_usd_per_mwh=1000, **more)

    def test_they_raise_the_price_at_the_far_end_and_come_out_of_the_rent(self):
        result = clear_day_ahead(self.day([38, 100]))
        assert_allclose(result.power_mw, [[50, 0], [100, 22]], atol=1e-9)
        assert_allclose(result.lmp, [[10, 12.5], [10, 30]])
        assert_allclose(result_tables(result)["flows"]["loss_mw"], [12, 22])
        paid = accounts(result)["total_usd"]
        assert paid["dc"] == pytest.approx((38 * 12.5 - 500) + (78 * 30 - 1000))
        assert paid.sum() == pytest.approx(0, abs=1e-9)
        binding = price_tables(result)["constraints"]
        assert_allclose(binding[["period", "shadow_price"]], [[1, 0.8 * 30 - 10]])

    def test_the_audit_counts_them(self):
        result = clear_day_ahead(self.day([38]))
        lossless = edit(result, "case.system.links", None, (link(),))
        assert [(e.rule, round(e.excess)) for e in audit(lossless)] == [("power balance", 12)]

    def test_one_that_is_out_loses_nothing_in_any_market(self):
        terms = Conditions(link_cap_mw=column(0, 25, np.inf))
        ahead = clear_day_ahead(self.day([38] * 3, conditions=terms))
        assert_allclose(ahead.power_mw, [[0, 38], [25, 20], [50, 0]], atol=1e-9)
        assert_allclose(result_tables(ahead)["flows"]["limit_mw"], [0, 25, 100])
        later = replayed(ahead, [38] * 8 + [46] * 4)
        assert_allclose(later.link_loss_mw[::4, 0], [0, 7, 14])
        paid = accounts(ahead, later)["real_time_usd"]
        assert_allclose(paid[["far", "dc", "b"]], [100, 0, -100], atol=1e-9)

    def test_an_island_that_they_leave_short_is_named(self):
        firm = replace(self.day([290]), lost_load_usd_per_mwh=None)
        with pytest.raises(InfeasibleError, match=r"bus b: demand is 290 MW.* from -2 to 278 MW"):
            clear_day_ahead(firm)

    def test_a_deployment_makes_them_up(self):
        day = self.day([100] * 2)
        day = edit(day, "system.lines", None, (line("ab", 20),))
        forecast, on = real_time_basis((ahead := clear_day_ahead(day)).case, ahead.on)
        paths, none = scenarios(forecast, [110] * 8), np.zeros(8)
        policy = RampPolicy(up_mw=none, down_mw=none, deployments=paths)
        deployed = clear_flexible_ramp(forecast, on, policy).ramp.deployed
        assert_allclose(deployed.response_mw[:7, 0], [[0, 10]] * 7, atol=1e-6)

    def test_demand_response_refuses_them_by_name(self):
        hour = replace(self.day([38]), lost_load_usd_per_mwh=None)
        with pytest.raises(InputError, match=r"losses on links \(dc\)"):
            least_response(hour, Providers(max_mw=np.array([0, 5.0])), 5)


class TestABatteryGoesOneWay:
    CELL = Battery(
        name="cell", bus="a", charge_mw=20, discharge_mw=20, capacity_mwh=10, initial_mwh=10,
        charge_efficiency=0.5,
    )  # fmt: skip

    def day(self, demand, **more):
        wind = {"renewables": [plant(-40)], "renewable_mw": np.full((len(demand), 1), 100.0)}
        units = [GAS, replace(GAS, name="spare")]
        return case(units, demand, batteries=[self.CELL], **wind | more)

    @pytest.mark.parametrize(
        "commit", [clear_day_ahead, lambda *a, **k: commit_secure(*a, **k).result]
    )
    def test_it_empties_in_one_hour_to_take_twice_as_much_in_the_next(self, commit):
        """Both ways at once, it would burn 6.67 MW in each hour. Its net output is then zero."""
        result = commit(self.day([50, 50]), options=EXACT)
        assert_allclose(result.batteries.output_mw[:, 0], [10, -20])
        assert (result.status, result.objective_usd) == ("optimal", pytest.approx(-40 * 110))

    def test_a_full_one_stands_still_in_a_dispatch_with_squares_or_outages(self):
        hour = self.day([50], buses="ab", lines=[line("ab"), replace(line("ab"), name="twin")])
        secure = secure_dispatch(hour, [Checkpoint(0, np.full(2, 99.0))]).result
        square = replace(GAS, quadratic_usd_per_mw2h=0.1)
        plain = clear_day_ahead(edit(hour, "system.units", None, (square,)))
        assert_allclose([secure.objective_usd, plain.objective_usd], -40 * 50)

    def test_the_rolling_market_burns_nothing_either(self):
        assert not replayed(clear_day_ahead(self.day([50, 50]))).cycles_at_once

    @settings(max_examples=8)
    @given(st.lists(st.integers(0, 140), min_size=3, max_size=3), st.integers(0, 10))
    def test_it_costs_the_least_of_all_choices_of_direction(self, demand, held):
        day = self.day(demand, initial=replace(state([1, 1]), stored_mwh=np.array([1.0 * held])))
        costs = [
            clear_day_ahead(
                replace(day, charge_cap_mw=column(*ways), discharge_cap_mw=20 - column(*ways))
            ).objective_usd
            for ways in product([0, 20], repeat=3)
        ]
        assert clear_day_ahead(day, options=EXACT).objective_usd == pytest.approx(min(costs))


class TestHeldToSchedule:
    def day(self, **series):
        dam = unit("dam", 0, 100, 0, ramp=1, must_run=True)
        terms = Conditions(energy_limit_mwh=np.tile([np.inf, 100.0], (3, 1)), **series)
        units = [replace(GAS, curve_mw=(0, 100, 200), curve_usd_per_h=(0, 3000, 9000)), dam]
        more = {"initial": state([90, 70]), "lost_load_usd_per_mwh": 1000, "conditions": terms}
        return case(units, [110, 170, 120], **more)

    def test_a_budgeted_unit_cannot_overspend_and_can_follow_its_caps(self):
        ahead = clear_day_ahead(self.day(unit_min_mw=np.tile([5.0, 0], (3, 1))))
        held = held_to_schedule(ahead)
        assert held.conditions is None
        assert_allclose(held.cap_mw, [[200, 10], [200, 70], [200, 20]])
        assert_allclose(held.initial.power_mw, [90, 25])
        used = replayed(ahead, [190] * 12).power_mw[:, 1]
        assert_allclose(used, [10, 10, 10, 10, 25, 40, 50, 35, 20, 20, 20, 20])
        with pytest.raises(InputError, match=r"by period \(unit_min_mw, energy_limit_mwh\)"):
            FifteenMinuteMarket(*real_time_basis(ahead.case, ahead.on))

    def test_offers_that_hold_all_day_go_into_the_curves(self):
        steady = {"cost_factor": np.tile([2.0, 1], (3, 1))}
        ahead = clear_day_ahead(self.day(**steady, offer_adder_usd_per_mwh=np.ones((3, 2))))
        held = held_to_schedule(ahead)
        assert held.conditions is None
        assert [e.curve_usd_per_h for e in held.system.units] == [(0, 6100, 18200), (0, 100)]

    def test_a_budget_begins_anew_only_with_the_first_part_of_a_period(self):
        finer = self.day(new_day=np.array([True, False, True])).subdivided(2)
        assert_array_equal(finer.terms.new_day, [1, 0, 0, 0, 1, 0])


@st.composite
def days_with_everything(draw):
    """Three hours on a congested triangle. Offers may be negative, and one unit may not stop."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    units = draw(random_units(3))
    units[0] = replace(units[0], stop_limit_mw=1)
    units[1] = units[1].repriced(1, draw(st.sampled_from([0, -70])))
    terms = Conditions(
        cost_factor=random.choice([0, 0.6, 1, 2.5], (3, 3)),
        offer_adder_usd_per_mwh=random.choice([0.0, -5, 8], (3, 3)),
        link_cap_mw=random.choice([0, 10, np.inf], (3, 1)),
    )
    lossy = {"limit_mw": 40, "loss_mw": random.uniform(0, 1), "loss_share": random.uniform(0, 0.2)}
    return case(
        units,
        random.uniform(40, 180, 3),
        buses="abc",
        lines=[line("ab", 60), line("bc", 60), line("ac", 50)],
        links=[replace(link(**lossy), to_bus="c")],
        renewables=[plant(random.uniform(-30, 40)), plant(random.uniform(-30, 40), "s", bus="b")],
        renewable_mw=random.uniform(5, 90, (3, 2)),
        initial=state([units[0].curve_mw[0], 0, 0]),
        lost_load_usd_per_mwh=500,
        conditions=terms,
    )


@settings(max_examples=10)
@given(days_with_everything(), st.integers(0, 2))
def test_with_all_four_prices_are_slopes_and_the_books_balance(day, period):
    result = clear_day_ahead(day, options=EXACT)
    assert not audit(result)
    assert result.on[:, 0].all()
    step, usd = np.zeros((3, 3)), []
    step[period, 2] = 0.01
    for sign in (-1, 1):
        moved = replace(day, demand_mw=day.demand_mw + sign * step)
        usd.append(clear_day_ahead(moved, commitment=result.on).objective_usd)
    below, above = np.diff([usd[0], result.objective_usd, usd[1]]) / 0.01
    assert below - 1e-3 <= result.lmp[period, 2] <= above + 1e-3
    paid = settle(result)
    assert paid["total_usd"].sum() == pytest.approx(0, abs=1e-5)
    assert paid["cost_usd"].sum() == pytest.approx(result.cost_usd)
    # The two-stage program states the offers in its model, where day-ahead changes costs.
    twice = Scenarios(
        demand_mw=np.array([day.demand_mw] * 2), renewable_mw=np.array([day.renewable_mw] * 2)
    )
    expected = commit_stochastic(day, twice, options=EXACT).expected_usd
    assert expected == pytest.approx(result.objective_usd, abs=0.01)
