"""Plants' offers, cost factors, links' losses and units that may not stop, in closed loop."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from optimization import Link, MarketRules, Outage, Renewable
from optimization.grid.operations import UnitTerms
from optimization.simulation.closed_loop import ClosedLoop
from optimization.simulation.tables import day_tables
from pipeline.policies.simple import none
from pipeline.simulating.setting import make_world
from tests.builders import unit
from tests.worlds import EXACT, at, history_of, random_world, run, steps

pytestmark = pytest.mark.slow

LINK = Link(name="dc", from_bus="a", to_bus="b", limit_mw=100, min_flow_mw=0)


def with_factors(history, factor, rules=EXACT, **options):
    world, _ = make_world(history, rules, seed=0, **options)
    terms = UnitTerms(cost_factor=factor)
    world = replace(world, operations=replace(world.operations, terms=terms))
    loop = ClosedLoop(world, rules, {"none": none})
    return [days["none"] for days in loop.run(range(history.days), world.operations.initial)]


def test_a_day_with_all_four_costs_what_its_hours_do():
    """Wind serves 38 MW through a link that loses 2 MW and a fifth, while the link is in service.

    Steam is needed from 10:00, when it is out, and may not stop until it trips at 18:00. Its fuel
    costs double from noon.
    """
    steam = unit("steam", 8, 100, 30, bus="b", stop_limit_mw=1)
    history = history_of(
        [steam],
        steps((0, 38)),
        plants_mw=np.full((288, 1), 80.0),
        buses="ab",
        renewables=[Renewable(name="wind", bus="a", capacity_mw=80, offer_usd_per_mwh=-20)],
        links=[replace(LINK, loss_mw=2, loss_share=0.2)],
    )
    outages = [
        Outage(name="dc", start=at(10), end=at(11), planned=True),
        Outage(name="steam", start=at(18), end=at(19)),
    ]
    factor = np.repeat([1.0, 2.0], 12)[:, None]
    (day,) = with_factors(history, factor, reserves=(), outages=outages)
    actual = day.markets["actual"]
    assert_array_equal(np.flatnonzero(actual.on[:216, 0]), range(120, 216))
    assert not actual.on[216:228].any()
    hours = 12 * np.array([5, 10, 11, 14]) + 6
    assert_allclose(actual.power_mw[hours, 0], [0, 38, 8, 8], atol=1e-7)
    assert_allclose(actual.renewable_mw[hours, 0], [50, 0, 40, 40], atol=1e-7)
    assert_allclose(actual.lmp[hours, 1], [-25, 30, -25, -25])
    usd_per_h = 12 * (actual.unit_cost_usd + actual.plant_cost_usd)[hours, 0]
    assert_allclose(usd_per_h, [-1000, 38 * 30, 240 - 800, 480 - 800])
    assert day.figures["award_cost_usd"] == pytest.approx(0, abs=1e-6)
    assert sum(e["total_usd"].sum() for e in day.settlements.values()) == pytest.approx(0, abs=1e-6)


@pytest.mark.exhaustive
def test_what_the_dispatch_missed_curtails_the_dearer_plant_first():
    plants = [
        Renewable(name=name, bus="a", capacity_mw=50, offer_usd_per_mwh=usd)
        for name, usd in (("wind", -20), ("hydro", 3), ("sun", -5))
    ]
    history = history_of(
        [unit("gas", 0, 100, 30, must_run=True)],
        steps((0, 90), (12, 80)),
        steps((0, 90)),
        np.full((288, 3), 30.0),
        renewables=plants,
    )
    actual = run(history, {"none": none})[0]["none"].markets["actual"]
    assert_allclose(actual.renewable_mw[144], [30, 20, 30])


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(1, 5))
def test_random_days_with_all_four_and_negative_offers_pass_the_audit(seed):
    history, outages = random_world(seed)
    base, mid, turbine, engine, dam = history.system.units
    units = (
        base.repriced(1, -40),
        replace(mid, stop_limit_mw=0) if seed % 2 else mid,
        turbine.repriced(1, -100 * (seed % 3 == 0)),
        replace(engine, reserve_stop_limit_mw=0),
        dam,
    )
    system = replace(
        history.system,
        units=units,
        renewables=(replace(history.system.renewables[0], offer_usd_per_mwh=-30),),
        links=(replace(LINK, to_bus="c", limit_mw=30, loss_mw=0.5, loss_share=0.05),),
    )
    outages.append(Outage(name="dc", start=at(7.1), end=at(9)))
    factor = np.random.default_rng(seed).uniform(0, 3, (8, 5)).repeat(6, axis=0)
    history = replace(history, system=system.with_reserve_offers().with_ramp_offers())
    days = with_factors(history, factor, MarketRules(), outages=outages)
    engine_on = np.concatenate([day.markets["actual"].on[:, 3] for day in days])
    assert (np.diff(engine_on.astype(int)) >= 0).all()
    tables = day_tables(days[0], fast_start_pricing=True)
    assert tables["settlements"]["total_usd"].sum() == pytest.approx(0, abs=1e-4)
    assert (tables["uplift"].filter(like="lost_opportunity") >= 0).all(axis=None)
