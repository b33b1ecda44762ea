"""Each design of `clear`, and each study's setting, honours a case's conditions or names them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from optimization import InputError, Product, SolveOptions, clear_day_ahead
from optimization.grid.conditions import Conditions
from optimization.grid.operations import Operations, UnitTerms
from pipeline import clear
from pipeline.clearing.assumptions import Assumed
from pipeline.clearing.choices import STOCHASTIC
from pipeline.clearing.designs import DESIGNS
from pipeline.clearing.secure_designs import for_dispatch
from pipeline.studies.backtest.blocks import backtest_world, commit
from pipeline.studies.order_745.setting import one_dispatch
from pipeline.studies.pay_as_bid.rivals import with_twin
from tests.builders import case, line, unit
from tests.worlds import history_of, steps

UNITS = [
    unit("gas", 0, 300, 20, must_run=True),
    unit("oil", 0, 300, 90, bus="b", must_run=True),
    unit("dam", 0, 40, 0, bus="c", must_run=True),
]
SPINNING = Product(name="spinning", kind="spinning", need_mw=5.0)
# Oil gives its minimum, the dam its budget, and gas the rest at twice its price.
COST_USD = 20 * 90 + 150 * 40


def day(period_hours=1.0, **series):
    """Two hours of 100 MW."""
    periods = round(2 / period_hours)
    usual = {
        "cost_factor": [2.0, 1, 1],
        "unit_min_mw": [0, 10.0, 0],
        "energy_limit_mwh": [np.inf, np.inf, 30],
    }
    terms = Conditions(**{n: np.tile(e, (periods, 1)) for n, e in usual.items()} | series)
    return case(
        UNITS,
        [100] * periods,
        buses="abc",
        lines=[line(ends, 500) for ends in ("ab", "bc", "ac")],
        period_hours=period_hours,
        lost_load_usd_per_mwh=10_000,
        conditions=terms,
        products=(SPINNING,),
    )


@pytest.mark.parametrize("period_hours", [1.0, pytest.param(0.25, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("design", sorted({*DESIGNS} - {"fmm", "corrective"}))
def test_a_design_keeps_minimums_budgets_and_factors(design, period_hours):
    more = {"scenarios": 2} if design in STOCHASTIC else {}
    cleared = clear(day(period_hours), design=design, gap=0, **more)
    assert cleared.result.cost_usd == pytest.approx(COST_USD)
    if design not in ("residual", "n-1-base", "n-1-expected"):
        assert "spinning" in cleared.result.procurement.names
    for result in cleared.stochastic.results if cleared.stochastic else ():
        assert result.case.period_hours * result.power_mw[:, 2].sum() == pytest.approx(30)


@pytest.mark.parametrize("period_hours", [1.0, 0.25])
def test_the_fifteen_minute_market_keeps_the_budget_and_says_what_it_leaves(
    period_hours, capsys, tmp_path
):
    cleared = clear(day(period_hours), design="fmm", gap=0, out=tmp_path)
    assert cleared.day_ahead.result.cost_usd == pytest.approx(COST_USD)
    assert cleared.result.energy_cost_usd.sum() == pytest.approx(170 * 40)
    assert cleared.result.power_mw[:, 2].sum() / 4 == pytest.approx(30)
    assert re.search("energy limit(.|\n)*minimum by period", capsys.readouterr().err)
    assert not (tmp_path / "day_ahead" / "system.json").exists()


def test_a_line_that_opens_later_in_the_day_carries_nothing_in_real_time():
    opened = day(line_cap_mw=np.array([[np.inf] * 3, [np.inf, np.inf, 0]]))
    longer = replace(opened, products=()).at(np.array([0, 0, 0, 1]), None)
    flow = clear(longer, design="fmm").result.flow_mw[:, 2]
    assert (flow[:12] > 30).all()
    assert_allclose(flow[12:], 0)


@pytest.mark.parametrize(
    ("design", "series"),
    [
        ("n-1-lines", {"line_cap_mw": np.full((2, 3), 200.0)}),
        ("n-1-base", {"line_cap_mw": np.full((2, 3), 200.0)}),
        ("n-1-expected", {"cost_factor": np.array([[1.0] * 3, [2.0] * 3])}),
    ],
)
def test_what_a_design_cannot_take_is_named(design, series):
    with pytest.raises(InputError, match=rf"conditions by period \({next(iter(series))}\)"):
        clear(day(**series), design=design)


def test_aggregators_and_a_twin_join_a_case_with_conditions():
    caps = pd.DataFrame({"hour": range(24), "aggregator": "roofs", "qualified_mw": 5.0})
    cleared = clear(day(), qualified_capacity=caps, substation="c")
    assert cleared.result.cost_usd == pytest.approx(COST_USD - 10 * 40)
    doubled, _ = with_twin(day(), "dam")
    assert clear_day_ahead(doubled).cost_usd == pytest.approx(COST_USD - 30 * 40)


def test_one_period_of_a_day_has_that_periods_offers_and_the_dams_share():
    """The dam's 30 MWh go to the hour in which gas is dearer."""
    changing = day(cost_factor=np.array([[1.0, 1, 1], [3.0, 1, 1]]))
    corrective = for_dispatch(changing, 1, SolveOptions()).case
    assert clear_day_ahead(corrective).cost_usd == pytest.approx(10 * 90 + 60 * 60)
    responding = one_dispatch(Assumed(changing), 1, 0)
    assert clear_day_ahead(responding.case).cost_usd == pytest.approx(70 * 60)
    assert "minimums by period" in " ".join(responding.notes)


def test_a_backtests_replay_has_the_cases_factors_and_cannot_overspend():
    history = history_of([UNITS[0], replace(UNITS[2], bus="a")], steps((0, 100)))
    terms = UnitTerms(
        cost_factor=np.full((24, 2), 2.0), daily_energy_mwh=np.array([[np.inf, 120.0]])
    )
    basis = commit(backtest_world(history, Operations(terms=terms)), range(1)).basis
    assert basis.cap_mw[:, 1].sum() / 4 == pytest.approx(120)
    assert_allclose(basis.cost_factor, 2)
