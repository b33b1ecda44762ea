"""`study time-of-use`: the paper's system, its weather, emission rates and the command."""

import numpy as np
import pytest

from optimization import clear_day_ahead
from pipeline import read_case
from pipeline.inputs.emissions import own_co2
from pipeline.studies.time_of_use.paper_system import emission_kg_per_mwh, paper_case
from pipeline.studies.time_of_use.runs import lerner_index
from pipeline.studies.time_of_use.wind import Weather
from tests.builders import case, one_bus, unit

SMALL = "time-of-use", "--scenarios", 2, "--replays", 3, "--points", 3


def test_the_papers_system_is_the_reliability_test_system_without_its_hydro():
    day = paper_case(0.5)
    system, load = day.system, day.demand_mw.sum(axis=1)
    assert (len(system.buses), len(system.units), day.is_loaded.sum()) == (24, 26, 17)
    assert (system.fleet.max_mw.sum(), day.available_mw[0].sum()) == (3405 - 300, 450)
    assert load.max() == pytest.approx(2503.1)
    assert system.units[23].slopes_usd_per_mwh == pytest.approx((10.66, 11.09, 11.72))
    assert emission_kg_per_mwh()[[0, 23, 25]] == pytest.approx([1.14 + 0.456, 8.33 + 3.33, 0])


def test_wind_is_seeded_and_has_the_mean_of_its_weibull_speeds():
    weather = Weather(speed_m_per_s=6, plant_sigma=0, load_sigma=0)
    speeds = np.random.default_rng(1).rayleigh(6 / np.sqrt(np.pi / 2), 10**6)
    expected = np.where(speeds < 25, ((speeds - 3) / 9).clip(0, 1), 0).mean()
    assert weather.mean_share() == pytest.approx(expected, abs=0.002)
    day = paper_case(expected)
    many, few, other = (
        weather.draw(day, 2, n, 0, use) for n, use in ((400, "a"), (2, "a"), (2, "b"))
    )
    assert many.renewable_mw.mean() / 150 == pytest.approx(expected, abs=0.02)
    assert (many.renewable_mw[:2] == few.renewable_mw).all()
    assert (other.renewable_mw != few.renewable_mw).any()


def test_rts_gmlcs_carbon_comes_from_its_heat_rates():
    """At 20 MW the turbine burns 8 MW at 13,114 Btu/kWh, and 4 each at 9,456, 9,476 and 10,352."""
    mmbtu = 8 * 13.114 + 4 * (9.456 + 9.476 + 10.352)
    rates = own_co2(
        [e for e in read_case("rts-gmlc").system.units if e.name in ("101_CT_1", "121_NUCLEAR_1")]
    )
    assert rates == pytest.approx([mmbtu / 20 * 160 / 2.204623, 0])
    assert own_co2(read_case("case14").system.units) is None


def test_the_lerner_index_of_the_cheap_the_marginal_and_an_idle_unit():
    units = [unit("a", 0, 50, 10), unit("b", 0, 50, 40), unit("c", 5, 50, 90)]
    index = lerner_index(clear_day_ahead(case(units, [70])))
    assert index[0] == pytest.approx([0.75, 0, np.nan], nan_ok=True)


@pytest.mark.slow
def test_the_papers_tariffs_and_peak(study):
    """Tables 3.4 and 4.7 have 14.31 $/MWh by day, and a peak of 2,252.79 MW."""
    few = "--scenarios", 1, "--replays", 2, "--intervals", 1, "--points", 2, "--response", 0.1
    summary, _, page = study("time-of-use", *few)
    own = summary["cases"]["10 % response"]
    assert [*own["tariff_usd_per_mwh"].values()] == pytest.approx([12.53, 14.31, 14.31], abs=0.005)
    assert own["peak_mw"] == pytest.approx(2252.79)
    assert "within 150,000 kg" in page


@pytest.mark.slow
def test_six_cases_with_a_users_emission_rates(study, tmp_path):
    day = one_bus(tmp_path / "d.json", [50] * 8 + [100] * 16, coal=(200, 10), gas=(200, 30))
    (rates := tmp_path / "kg.csv").write_text("unit,kg_per_mwh\ngas,1\ncoal,2\n")
    more = "--emissions", rates, "--emission-limit", 3100, "--cross-elasticity", 0
    summary, table, page = study(*SMALL, "--case", day, *more)
    cases, front = summary["cases"], table("front")
    assert (len(cases), summary["settings"]["flat_tariff"]) == (6, 10)
    assert cases["20 % response"]["tariff_usd_per_mwh"]["peak"] == pytest.approx(12.5)
    assert cases["20 % response"]["load_factor"] == pytest.approx(70 / 80)
    assert cases["20 % response"]["bill_usd"] == pytest.approx(400 * 10 + 1280 * 12.5)
    assert cases["no response"]["emissions_kg"] == pytest.approx(3000, rel=0.01)
    for name, own in cases.items():
        points = front[front["case"] == name][["cost_usd", "emissions_kg", "gap"]]
        assert points.iloc[[0, -1]].to_dict("records") == [*own["payoff"].values()]
        assert (own["costs_usd"]["ramp"] > 0) == name.endswith("FRP")
        assert sum(own["costs_usd"].values()) == pytest.approx(own["cost_usd"])
    replays = table("replays").pivot(index="scenario", columns="case", values="cost_usd")
    change = replays["10 % response, FRP"] - replays["10 % response"]
    assert len(change) == 3
    assert cases["10 % response, FRP"]["change"]["cost_usd"]["mean"] == pytest.approx(change.mean())
    assert "Prices include the worth of the emissions avoided" in page


@pytest.mark.slow
def test_an_incentive_on_a_network_with_no_emission_rates(study, small_system):
    more = "--date", "2021-03-05", "--incentive", "--response", 0.05, "--flat-tariff", 30
    summary, table, page = study(*SMALL, "--case", small_system, *more)
    own = summary["cases"]["5 % response"]
    assert own["incentive_usd_per_mwh"] == pytest.approx(30 * 0.05 / 0.8)
    assert set(own["tariff_usd_per_mwh"].values()) == {30}
    assert (len(table("front")), "no emission rates" in page) == (4, True)


@pytest.mark.parametrize(
    ("options", "rows", "cause"),
    [
        (("--response", 10), None, "a share from 0 to 0.5"),
        (("--self-elasticity", 0.8), None, "self elasticity cannot be positive"),
        (("--flat-tariff", 0), None, "flat tariff must be positive"),
        (("--emission-limit", "nan"), None, "--emission-limit must be zero or more"),
        (("--date", "2020-01-01"), None, "has no dates"),
        (("--case", "case14", "--wind-speed", 7), None, "only for soares-24"),
        ((), "unit,kg_per_mwh\ni1,2", "no row for i2, i3"),
        ((), "unit,kg_per_mwh\ni99,2", "is no dispatchable unit"),
    ],
)
def test_bad_input_is_refused(flexmarket, tmp_path, options, rows, cause):
    if rows:
        (table := tmp_path / "kg.csv").write_text(rows)
        options = "--emissions", table
    code, _, errors = flexmarket("study", *SMALL, *options, "--out", tmp_path / "o")
    assert (code, cause in errors, (tmp_path / "o").exists()) == (2, True, False)
