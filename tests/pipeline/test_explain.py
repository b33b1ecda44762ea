"""`explain`: its parts against hand calculation, and against finite differences of the cost."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexmarket import (
    Battery,
    Constraint,
    Contingency,
    InputError,
    MarketRules,
    Outage,
    Product,
    Renewable,
    Timing,
    clear,
    clear_day_ahead,
    explain,
    simulate,
)
from optimization.formulation.pools import Pools
from optimization.grid.conditions import Conditions
from optimization.grid.network import load_share
from optimization.markets.compiled import CompiledMarket, Statuses
from pipeline.clearing.cleared import Cleared
from tests.builders import case, line, random_units, unit
from tests.worlds import at, history_of, random_world, run, steps

STEP_MW = 1e-3


def triangle(demand=150, limit=80, **more):
    """Two thirds of a MW from a to c cross the line ac, and one third of a MW from b."""
    units = [
        unit("cheap", 0, 200, 10, must_run=True),
        unit("dear", 0, 200, 40, bus="b", must_run=True),
    ]
    lines = [line("ab"), line("bc"), line("ac", limit)]
    return case(units, [demand], buses="abc", lines=lines, **more)


def spinning(mw, price=1000):
    return Product(name="spin", kind="spinning", need_mw=mw, shortfall_usd_per_mwh=price)


def parts(found):
    return found.energy, found.congestion, found.scarcity


def moves(found):
    return {name: (mw, offer) for name, mw, offer in found.marginal.itertuples(index=False)}


def test_a_congested_price_by_hand():
    """One more MW at c takes two from b and one off a: 2 x 40 - 10."""
    cleared = clear(triangle())
    assert parts(explain(cleared, "c", 0)) == pytest.approx((70, 0, 0))
    found = explain(cleared, "a", 0)
    assert (found.lmp, *parts(found)) == pytest.approx((10, 70, -60, 0))
    (limit,) = found.lines.itertuples()
    assert (limit.constraint, limit.level, limit.shadow_price) == (
        "ac",
        *map(pytest.approx, (80, 90)),
    )
    assert limit.shift_factor == pytest.approx(2 / 3)
    assert moves(found) == {"cheap": pytest.approx((-1, 10)), "dear": pytest.approx((2, 40))}
    assert not found.gap_could_account and "there is none" in str(found)


def test_a_reserve_shortage_is_named_and_is_the_scarcity_part(flexmarket, tmp_path):
    """400 MW less 350 of demand leave 50 of the 80 that are needed."""
    cleared = clear(triangle(350, np.inf, products=(spinning(80),)), out=tmp_path)
    assert cleared.summary["shortages"] == [
        {"name": "spin", "mwh": pytest.approx(30), "most_mw": pytest.approx(30), "periods": 1}
    ]
    assert "spin by 30.00 MWh" in cleared.report("")[1]
    code, text, _ = flexmarket("explain", tmp_path, "--bus", "b", "--time", "00:30")
    assert code == 0 and "spin: by 30.00 MW, at 1,000.00 $/MWh, adds 1,000.00 $/MWh" in text
    found = json.loads(flexmarket("explain", tmp_path, "--bus", "b", "--time", 0, "--json")[1])
    assert [found[e] for e in ("lmp", "energy", "congestion", "scarcity")] == pytest.approx(
        [1040, 40, 0, 1000]
    )


def test_shed_load_prices_at_the_value_of_lost_load():
    found = explain(clear(triangle(450, np.inf, lost_load_usd_per_mwh=5000)), "c", 0)
    assert parts(found) == pytest.approx((0, 0, 5000)) and found.marginal.empty
    assert list(found.shortages.iloc[0]) == ["unserved load", *map(pytest.approx, (50, 5000, 5000))]


def test_a_limit_after_an_outage_has_the_shift_factor_of_that_network():
    """With ac out, all of a's output crosses ab."""
    base = triangle(limit=np.inf)
    lines = (replace(base.system.lines[0], emergency_limit_mw=60), *base.system.lines[1:])
    system = replace(
        base.system, lines=lines, contingencies=(Contingency(name="x", lines=("ac",)),)
    )
    found = explain(clear(replace(base, system=system)), "a", 0)
    (limit,) = found.lines.itertuples()
    assert (limit.constraint, limit.lines_out) == ("ab", "ac")
    assert (limit.level, limit.shift_factor, limit.usd_per_mwh) == pytest.approx((60, 1, -30))


def test_quadratic_costs_make_every_unit_between_its_limits_marginal():
    found = explain(clear("case9"), "5", 0)
    assert found.marginal["offer_usd_per_mwh"].tolist() == pytest.approx([24.044] * 3, abs=1e-3)


@pytest.mark.parametrize(("gap_usd", "could"), [(2900, False), (3100, True)])
def test_a_gap_can_hardly_account_for_a_shortage_that_costs_ten_times_as_much(gap_usd, could):
    cleared = clear(triangle(350, np.inf, products=(spinning(80),)))
    margins = np.array([replace(cleared.result.margins[0], gap_usd=gap_usd)])
    found = explain(replace(cleared, result=replace(cleared.result, margins=margins)), "a", 0)
    assert (found.shortage_usd, found.gap_could_account) == (pytest.approx(30_000), could)
    assert ("could account" in str(found)) == could


def slopes(cost, more_mw):
    """The changes in a cost for a little less demand, and for a little more."""
    here = np.asarray(cost(0 * more_mw))
    return [(cost(way * STEP_MW * more_mw) - here) / (way * STEP_MW) for way in (-1, 1)]


@settings(max_examples=12)
@given(units=random_units(3), seed=st.integers(0, 999))
def test_the_parts_match_finite_differences_on_congested_and_short_cases(units, seed):
    random = np.random.default_rng(seed)
    most = sum(each.curve_mw[-1] for each in units)
    market = case(
        units,
        [0] * 3,
        buses="abc",
        lines=[line("ab", 15), line("bc", 25, 0.2), line("ac", 20)],
        renewables=[Renewable(name="wind", bus="a", capacity_mw=40)],
        batteries=[
            Battery(
                name="cell",
                bus="b",
                charge_mw=5,
                discharge_mw=5,
                capacity_mwh=8,
                charge_efficiency=0.9,
            )
        ],
        renewable_mw=random.uniform(0, 40, (3, 1)),
        lost_load_usd_per_mwh=5000,
        products=(replace(spinning(0.25 * most), steps=((7.0, 200),)),),
        conditions=Conditions(line_cap_mw=np.array([[np.inf] * 3, [0, np.inf, 12], [np.inf] * 3])),
    )
    market = replace(market, demand_mw=random.uniform(0.1, 0.45, (3, 3)) * most)
    result = clear_day_ahead(market)
    cleared, period, bus = Cleared(result, "as-given"), seed % 3, seed // 3 % 3
    found = explain(cleared, "abc"[bus], period)

    def costs(more_mw):
        moved = replace(market, demand_mw=market.demand_mw + more_mw)
        again = clear_day_ahead(moved, commitment=result.on)
        return np.array([again.cost_usd, again.penalty_usd.sum()])

    here, everywhere = np.zeros((2, 3, 3))
    here[period, bus], everywhere[period] = 1, load_share(market.demand_mw)[period]
    low, high = (each.sum() for each in slopes(costs, here))
    assert low - 1e-2 <= sum(parts(found)) <= high + 1e-2
    low, high = slopes(costs, everywhere)
    if np.allclose(low, high, atol=1e-2):
        assert (found.energy, found.scarcity) == pytest.approx(high, abs=1e-2)
    if (result.lmp[period] < 5000).all():
        assert found.other_congestion == pytest.approx(0, abs=1e-6)


COARSE = MarketRules(
    fifteen_minute=Timing(minutes=60, intervals=3, first_binding=1, forecast_age_minutes=20),
    five_minute=Timing(minutes=30, intervals=2, forecast_age_minutes=5),
)


@pytest.mark.slow
def test_a_real_time_runs_parts_match_finite_differences():
    """With ramp on a demand curve, outages, a battery and an energy budget."""
    history, outages = random_world(3, days=1)

    def ramp(view):
        return Product(
            name="up",
            kind="ramp",
            need_mw=60.0,
            minutes=30,
            steps=((20.0, 30),),
            shortfall_usd_per_mwh=300,
        )

    ((day,),) = (each.values() for each in run(history, {"ramp": ramp}, COARSE, outages=outages))
    checked = scarce = 0
    for each in day.runs["five-minute"][::3]:
        posed, on = each.detail, each.result.on
        market = CompiledMarket(
            *(posed.case, Pools(history.system), posed.products, None),
            fixed=True,
            capped=np.ones(on.shape[1], dtype=bool),
            refill_usd_per_mwh=posed.refill_usd_per_mwh,
        )

        def costs(more_mw, posed=posed, market=market, on=on):
            moved = replace(posed.case, demand_mw=posed.case.demand_mw + more_mw)
            again = market.clear(moved, Statuses(on, on), posed.products)
            short = again.procurement.shortfall_mw
            usd = (30 * short.clip(max=20) + 300 * (short - 20).clip(min=0)).sum()
            lost = again.shortfall_mw + again.surplus_mw
            return np.array(
                [usd + 10_000 * lost.sum(), again.objective_usd / 0.5, again.shortfall_mw[0].sum()]
            )

        more = np.zeros(posed.case.demand_mw.shape)
        more[0, -1] = 1
        low, high = slopes(costs, more)
        if np.allclose(low, high, atol=1e-2):
            margin, checked, scarce = (
                each.result.margins[0],
                checked + 1,
                scarce + (abs(high[0]) > 1),
            )
            ours = sum(margin.scarcity_usd_per_mwh.values()), each.result.lmp[0, -1]
            unserved = 1 - sum(move.mw for move in margin.moves)
            assert [*ours, unserved] == pytest.approx(high.tolist(), abs=1e-2)
    assert checked >= 10 and scarce >= 3


@pytest.fixture(scope="module")
def simulated():
    """From 06:00, ab is out, so that all of a's output crosses ac."""
    system = triangle().system
    history = history_of(system.units, steps((0, 100), (12, 150)), buses="abc", lines=system.lines)

    def capped(view):
        return Constraint(name="own", output={"cheap": 1}, at_most=95)

    outage = Outage(name="ab", start=at(6), end=at(24), planned=True)
    policies = {"capped": capped, "none": "none"}
    return simulate(
        history, "2021-03-01", 1, policies, rules=COARSE, outages=[outage], reserves=[spinning(280)]
    )


def test_a_simulated_price_is_found_by_policy_market_and_time(simulated):
    found = explain(simulated.folder, "a", "2021-03-01 13:40")
    assert (found.policy, found.market, found.time) == ("none", "five-minute", "2021-03-01 13:30")
    assert (found.lmp, *parts(found)) == pytest.approx((1010, 40, -30, 1000))
    assert list(found.lines.iloc[0])[:3] == ["ac", "line", "ab"]
    assert found.lines["shift_factor"].item() == pytest.approx(1)
    assert explain(simulated, "a", "13:40", market="day-ahead").time == "2021-03-01 13:00"
    early = explain(simulated, "c", "03:00", policy="capped")
    assert (early.lmp, *early.lines.iloc[0][["constraint", "shadow_price"]]) == (40, "own", 30)


def test_a_simulations_summary_names_its_shortages(simulated):
    (short,) = simulated.summary["shortages"]["none"]["day-ahead"]
    assert short == {
        "name": "spin",
        "mwh": pytest.approx(360),
        "most_mw": pytest.approx(30),
        "periods": 12,
    }
    assert "spin" in (simulated.folder / "index.html").read_text()


def test_load_that_is_shed_after_the_dispatch_is_named_though_no_price_shows_it():
    """No forecast has the step at 12:10, and there is no reserve."""
    history = history_of(
        [unit("gas", 0, 500, 20, must_run=True)],
        steps((0, 100), (12 + 1 / 6, 130)),
        steps((0, 100)),
    )
    found = explain(
        simulate(history, "2021-03-01", 1, "none", rules=COARSE, reserves=()),
        "a",
        "12:15",
        market="actual",
    )
    assert (found.lmp, found.missed_mw) == (20, {"unserved load": pytest.approx(30)})
    assert "left 30.00 MW of unserved load" in str(found)


@pytest.mark.parametrize("design", ["n-1-lines", "n-1-base", "corrective"])
def test_a_secure_designs_congestion_is_listed_or_laid_on_its_outages(design):
    cleared = clear("case5", design=design)
    for bus in "1234":
        found = explain(cleared, bus, 0)
        assert sum(parts(found)) == pytest.approx(cleared.result.lmp[0, int(bus) - 1])
        if design == "n-1-lines":
            assert found.lines["lines_out"].any() and abs(found.other_congestion) < 1e-6
        elif abs(found.other_congestion) > 0.01:
            assert f"the outages that bind: {cleared.summary['binding_outages'][0]}" in str(found)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bus": "z"}, "no bus 'z'"),
        ({"time": "25:00"}, "write it as YYYY-MM-DD HH:MM"),
        ({"time": "2021-03-02 01:00"}, "runs from 2021-03-01 to 2021-03-01"),
        ({"policy": "nome"}, "no policy 'nome'; did you mean 'none'"),
        ({"market": "residual"}, "no market 'residual'"),
    ],
)
def test_what_a_result_lacks_is_refused(simulated, arguments, message):
    with pytest.raises(InputError, match=message):
        explain(simulated, **{"bus": "a", "time": "01:00"} | arguments)


def test_a_result_of_the_first_release_must_be_cleared_again(released_project):
    (folder,) = (released_project / "data/day_ahead").glob("20*")
    with pytest.raises(InputError, match="has no table price_parts"):
        explain(folder, "1", 0)
