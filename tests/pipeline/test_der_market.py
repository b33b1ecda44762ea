"""Aggregators on several feeders in the simulated markets, and their dispatch on the feeders."""

import datetime as dt
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from optimization import InputError, Product, Timing
from optimization.grid.operations import USUAL_RESERVES
from optimization.markets.tables import long_table
from optimization.simulation.closed_loop import ClosedLoop
from optimization.simulation.day_ahead import run_day_ahead
from optimization.simulation.loop import run_markets
from pipeline import paths, read_aggregators
from pipeline.der_market.comparison import compare_policies
from pipeline.der_market.parts import POLICIES, FeederOffers, envelopes_of, read_caps, with_feeders
from pipeline.der_market.world import market_rules, market_world
from pipeline.execution import shard_store
from pipeline.inputs.cases import open_dated
from pipeline.pages.page import Page
from pipeline.params import Params
from pipeline.policies.simple import none
from pipeline.project.layout import CODE_ROOT
from pipeline.report.der_market_part import MarketPart
from pipeline.report.der_market_section import add_market_sections
from pipeline.simulating.setting import make_world
from pipeline.stages import clear_der, replay_feeder
from pipeline.storage import write_table
from tests.builders import unit
from tests.optimization.distribution.oracle import ROUND_KV, resistor, write_feeder
from tests.worlds import FIRST_DAY, history_of, steps

# One real-time market, which knows its own half hour, keeps a day short.
RULES = replace(
    market_rules(10_000, 0),
    fifteen_minute=None,
    five_minute=Timing(minutes=30, intervals=1, foresight=True),
)
UNITS = [unit("cheap", 0, 100, 10, must_run=True), unit("dear", 0, 200, 30, must_run=True)]


def feeder(name, rows, **caps_mw):
    table = pd.DataFrame([{"bus": "7", "phase": 1} | row for row in rows])
    return FeederOffers(
        feeder=name, bus="a", aggregators=read_aggregators(table).whole(), caps_mw=caps_mw
    )


def capped_world(history, feeders, rules, reserves=()):
    """Under the feeders' first policy."""
    world = with_feeders(make_world(history, rules, seed=0, reserves=reserves)[0], feeders)
    envelopes = envelopes_of(feeders, next(iter(feeders[0].caps_mw)), history, [FIRST_DAY])
    return replace(world, operations=replace(world.operations, envelopes=envelopes))


def simulated(rows, caps_mw, rules=RULES, reserves=()):
    """One day under caps by side, hour and aggregator. Energy costs 10 $/MWh, and 30 from noon."""
    history = history_of(UNITS, steps((0, 80), (12, 150)))
    feeders = [feeder("f", rows, own=np.array(caps_mw, dtype=float)[:, None])]
    world = capped_world(history, feeders, rules, reserves)
    return next(ClosedLoop(world, rules, {"a": none}).run(range(1)))["a"]


def test_a_unit_comes_down_at_its_ramp_before_a_cap_falls_and_rises_at_it_after():
    """It moves 0.1 MW in five minutes. A dispatch of 15 takes the lowest cap of its three."""
    rules = replace(RULES, five_minute=Timing(minutes=15, intervals=1, foresight=True))
    caps = np.ones((2, 24, 1))
    caps[0, 6] = 0
    day = simulated([{"aggregator": "x", "capacity_mw": 1, "ramp_mw_per_min": 0.02}], caps, rules)
    told = day.markets["five-minute"].power_mw[20:32, 2]
    assert_allclose(told, [1, 0.7, 0.4, 0.1, 0, 0, 0, 0, 0.1, 0.4, 0.7, 1], atol=1e-6)
    assert day.markets["actual"].power_mw[72:84, 2].max() == 0


def test_aggregators_join_a_system_whose_units_have_terms():
    """The cheap unit is derated to 60 MW, so an offer of 20 $/MWh displaces the dear one."""
    terms = {"unit": UNITS[0].name, "start": "2021-03-01", "end": "2021-03-02", "max_mw": 60}
    history = history_of(UNITS, steps((0, 80)))
    world, _ = make_world(history, RULES, seed=0, reserves=(), unit_terms=pd.DataFrame([terms]))
    offer = {"aggregator": "x", "capacity_mw": 2, "energy_offer_usd_per_mwh": 20}
    world = with_feeders(world, [feeder("f", [offer])])
    assert_allclose(run_day_ahead(world, RULES, range(1))[0].power_mw[0], [60, 18, 2])


def test_the_first_state_leaves_time_to_come_down_to_the_second_hours_cap():
    """The fifteen-minute market chooses it, 13 steps of 0.05 MW before a cap of 0.1 MW."""
    caps = np.full((2, 1, 24, 1), 0.1)
    caps[0, 0, 0] = 1
    feeders = [
        feeder("f", [{"aggregator": "x", "capacity_mw": 1, "ramp_mw_per_min": 0.01}], a=caps)
    ]
    rules = market_rules(10_000, 0)
    world = capped_world(history_of(UNITS, steps((0, 80))), feeders, rules)
    loop = ClosedLoop(world, rules, {"a": none})
    runs = run_markets(loop.markets["a"], world, loop.begin(0, None)["a"].board, 65)
    actual_mw = [each.result.power_mw[0, 2] for each in runs if each.market == "actual"]
    assert_allclose(actual_mw, np.linspace(0.7, 0.1, 13), atol=1e-6)


@pytest.mark.slow
@settings(max_examples=2)
@given(st.integers(0, 10_000))
def test_no_market_and_no_real_dispatch_passes_a_cap_even_with_its_reserve(seed):
    random = np.random.default_rng(seed)
    slow = {"capacity_mw": 4, "ramp_mw_per_min": random.choice([0.02, 0.1])}
    rows = [
        {"aggregator": "plain", **slow},
        {"aggregator": "engine", **slow, "min_output_mw": 1.5, "min_up_h": 2, "start_cost_usd": 3},
        {"aggregator": "cell", "capacity_mw": 4, "import_mw": 4, "storage_mwh": 10},
    ]
    caps = random.choice([0, 1, 2, 4, 4], (2, 24, 3))
    reserves = (*USUAL_RESERVES, Product(name="ramp", kind="ramp", need_mw=2.0, minutes=10))
    day = simulated(rows, caps, reserves=reserves)
    for result in day.markets.values():
        output = np.hstack([result.power_mw, result.batteries.output_mw])[:, 2:]
        export_mw, import_mw = caps.repeat(len(output) // 24, axis=1)
        up = down = 0
        if bought := result.procurement:
            is_up = np.array([each.direction == "up" for each in bought.products])
            up, down = (bought.award_mw[:, each, 2:].sum(axis=1) for each in (is_up, ~is_up))
        assert (output + up <= export_mw + 1e-5).all()
        assert (down - output <= import_mw + 1e-5).all()
        assert (output.max(axis=0) > 0).all()
        assert (output[result.on[:, 3], 1] >= 1.5 - 1e-6).all()


@pytest.mark.slow
def test_costs_and_earnings_on_two_days_in_reverse_order(tmp_path):
    """An offer of 4 $/MWh gains 6 until noon and 26 after, which is $384 a MW a day.

    The battery buys 2 MWh at 10 $/MWh and sells them at 30, if it may import that much.
    """
    history = history_of(UNITS, np.tile(steps((0, 80), (12, 150)), 2))
    offer = {"aggregator": "acme", "capacity_mw": 2, "energy_offer_usd_per_mwh": 4}
    cell = {"aggregator": "cell", "capacity_mw": 1, "import_mw": 1, "storage_mwh": 4}
    north, south = np.full((2, 2, 24, 1), 2.0), np.ones((2, 2, 24, 2))
    north_capped, south_capped = north * np.reshape([0.5, 0.25], (2, 1, 1)), south.copy()
    south_capped[1] = 1 / 12
    feeders = [
        feeder("north", [offer], unqualified=north, learned=north_capped),
        feeder("south", [cell, offer], unqualified=south, learned=south_capped),
    ]
    dates = [FIRST_DAY + dt.timedelta(days=1), FIRST_DAY]
    world, _ = make_world(history, RULES, seed=0, reserves=())
    with shard_store(tmp_path) as store:
        tables = compare_policies(world, RULES, feeders, dates, store)

    days = tables["days"].set_index(["day", "policy"])
    saved = 12 * (800 + 2500) - days[["day_ahead_usd", "actual_usd"]]
    for day, capped_mw in (("2021-03-02", 1 + 1), ("2021-03-01", 0.5 + 1)):
        expected = [0, 384 * 3 + 40, 384 * capped_mw + 20]
        assert_allclose(saved.loc[day].T, [expected] * 2, atol=1e-3)
    profit = tables["earnings"].set_index(["day", "policy", "feeder", "aggregator"])["profit_usd"]
    assert profit.sort_index()["2021-03-01", "learned"].to_dict() == pytest.approx(
        {("north", "acme"): 192, ("south", "cell"): 20, ("south", "acme"): 384}
    )


def test_a_wide_gap_does_not_decide_the_comparison(tmp_path):
    """Beside 30 MW of aggregators the dear unit could stay off, but it is held on."""
    units = [UNITS[0], unit("dear", 20, 200, 30, idle=500)]
    world, _ = make_world(history_of(units, steps((0, 125))), RULES, seed=0, reserves=())
    rows = [{"aggregator": "x", "capacity_mw": 30}]
    feeders = [feeder("f", rows, unqualified=np.full((2, 1, 24, 1), 30.0))]
    with shard_store(tmp_path) as store:
        days = compare_policies(world, RULES, feeders, [FIRST_DAY], store)["days"]
    assert_allclose(days["day_ahead_usd"] / 24, [1000 + 750 + 500, 750 + 600 + 500])
    assert days["status_departures"].tolist() == [0, 0]


def test_with_no_actual_series_the_forecast_comes_true(small_system, tmp_path):
    source = shutil.copytree(small_system, tmp_path / "case") / "SourceData"
    pointers = pd.read_csv(source / "timeseries_pointers.csv")
    ahead = pointers[pointers["Simulation"] == "DAY_AHEAD"]
    ahead.to_csv(source / "timeseries_pointers.csv", index=False)
    case, date = open_dated(str(source.parent), simulated=True), dt.date(2021, 3, 5)
    world, notes = market_world(case, RULES, [date])
    load_mw = pd.read_csv(source / "DAY_AHEAD.csv").query("Day == 5")["1"].to_numpy()
    assert "the day-ahead forecast comes true" in notes[0]
    assert world.history.first_day == date
    between = np.interp((np.arange(288) + 0.5) / 12, np.arange(24) + 0.5, load_mw)
    assert_allclose(world.history.actual_mw[:, :3].sum(axis=1), between)


def caps_table(times, names, **by_policy):
    axes = {"method": POLICIES, "time": times, "aggregator": names}
    mw = np.reshape([by_policy[each] for each in POLICIES], (-1, 1, len(names)))
    return long_table(axes, qualified_mw=mw, qualified_import_mw=0 * mw)


def test_a_cap_never_passes_the_offer_and_none_may_be_missing(tmp_path):
    times, path = pd.date_range("2017-03-20", periods=24, freq="h", tz="UTC"), tmp_path / "caps"
    table = caps_table(times, ["x"], unqualified=1.0, learned=2.0, exact=0.5, flat_margin=0.2)
    write_table(table[::-1], path)
    assert [each.max() for each in read_caps(path, ["x"], times).values()] == [1, 1, 0.5, 0.2]
    write_table(table.drop(index=30), path)
    with pytest.raises(InputError, match="no row is for method learned and time 2017-03-20 06"):
        read_caps(path, ["x"], times)
    write_table(table.assign(qualified_mw=np.nan), path)
    with pytest.raises(InputError, match="a cap is blank"):
        read_caps(path, ["x"], times)


@pytest.mark.slow
def test_the_stages_and_the_report_on_two_feeders(small_system, tmp_path, monkeypatch):
    """On 0.1 pu of resistance, 10 V (V - 1) MW of net export raise the end to V pu.

    The feeders' year is 2017, and their load is 0.3 MW from 18:00 on the market's day alone. So an
    export of 0.749 MW gives 1.07 pu until then. The aggregator's other part has half of that line.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FLEXMARKET_WORKERS", "1")
    monkeypatch.setattr(clear_der, "market_rules", lambda *_: RULES)
    shutil.copytree(small_system, paths.SYSTEMS / "small")
    time = pd.date_range("2017-03-01", periods=21 * 24, freq="h")
    load = "new load.l phases=1 bus1=end.1 kv=10 kw=300 kvar=0 vmaxpu=1.5\n"
    for name, ohms in (("main", 10), ("north", 5)):
        (folder := tmp_path / name).mkdir()
        write_feeder(folder, resistor("l", "sub.1", "end.1", ohms) + load, ROUND_KV, ROUND_KV)
        series = {"time": time, "load": 1.0 * ((time.day == 20) & (time.hour >= 18))}
        pd.DataFrame(series).to_csv(folder / "series.csv", index=False)
        (folder / "aggregators.csv").write_text(
            "aggregator,bus,phase,capacity_mw,energy_offer_usd_per_mwh,reserve_offer_usd_per_mw\n"
            "acme,end,1,0.749,-100,1000\n"
        )
        caps = caps_table(
            time, ["acme"], unqualified=0.749, learned=0.416, exact=0.5, flat_margin=0
        )
        (paths.CAPACITY_VALIDATION / name).mkdir(parents=True)
        write_table(caps, paths.CAPACITY_VALIDATION / name / "caps.parquet")
    document = yaml.safe_load((CODE_ROOT / "params.yaml").read_text())
    document["system"] |= {"case": str(paths.SYSTEMS / "small"), "days": ["2021-03-20"]}
    document["feeder"] |= dict.fromkeys(("pv", "forecast", "profiles"))
    own = {"folder": "main", "split": "2017-03-19", "controls": "held", "each_load_sigma": 0}
    files = {"master": "master.dss", "aggregators": "aggregators.csv", "series": "series.csv"}
    document["feeder"] |= own | files
    document["feeders"] = {"north": {"substation_bus": "2", "folder": "north"}}
    params = Params(**document | {"clear_der": {"substation_bus": "3"}})
    clear_der.run(params)
    replay_feeder.run(params)

    market = MarketPart.load(params)
    metrics = market.metrics()
    free, learned = (metrics["der"][each] for each in ("unqualified", "learned"))
    assert (free["violating_share"], learned["violating_share"]) == (18 / 48, 0)
    assert free["max_violation_pu"] == pytest.approx(0.02, abs=1e-5)
    assert learned["qualified_mwh"] == pytest.approx(2 * 24 * 0.416)
    assert metrics["aggregators"]["acme"]["exact"]["export_mwh"] == pytest.approx(24, rel=0.02)
    assert metrics["der"]["flat_margin"]["market_saving_usd"] == pytest.approx(0, abs=1e-3)
    assert learned["qualification_cost_usd"] > 100 * 48 * (0.749 - 0.416)
    plots = market.plots()
    assert plots["qualified_mw"].iloc[5].tolist() == pytest.approx([5, 1.498, 0.832, 1])
    assert plots["highest_voltage"].iloc[5].tolist()[:3] == pytest.approx([5, 1.07, 1.04], abs=1e-5)
    assert "in 0 of 48 hours, against 18" in market.findings()["What does qualification cost?"]
    add_market_sections(page := Page("test"), market)
    page.write(tmp_path / "index.html")
    assert "What follows is the feeder main" in (tmp_path / "index.html").read_text("utf-8")
