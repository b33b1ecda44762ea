"""The report's words and pictures, on figures made up by hand."""

from itertools import combinations
from types import SimpleNamespace

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimization import Line, System, Unit
from pipeline.inputs.params_file import read_params
from pipeline.project.layout import CODE_ROOT
from pipeline.report.feeder_map import limiting, tree_layout
from pipeline.report.feeder_section import tolerance_uses
from pipeline.report.findings import helped, how_much, how_sure, scope
from pipeline.report.models_section import reliability
from pipeline.report.network_section import congestion
from pipeline.report.one_day_part import feeder_safe

LESS, SAME, MORE, ONE = (
    {"mean": mean, "low": low, "high": high}
    for mean, low, high in ((-30, -40, -20), (-30, -70, 10), (30, 20, 40), (-30, None, None))
)
NOISE = {"mean": 1e-9, "low": 1e-10, "high": 2e-9}


def differences(cost, violation=SAME, matched=LESS):
    return {
        "proxy": {"cost_usd": cost, "violation_mwh": violation},
        "proxy_matched": {"cost_usd": matched},
    }


def metrics(cost, gap=0):
    ramp = {"unrestricted": (1000, 0), "proxy": (1120, 2), "learned": (1120 + cost["mean"], 0.5)}
    return {
        "learned_minus": differences(cost, matched=MORE),
        "ramp": {
            name: {"cost_usd": usd, "violation_mwh": mwh, "gap_usd": gap}
            for name, (usd, mwh) in ramp.items()
        },
    }


@pytest.mark.parametrize(
    ("figures", "answer"),
    [
        ((LESS,), "Yes. They cost less than the usual proxy, even if"),
        ((LESS, NOISE), "Yes. They cost less"),
        ((LESS, SAME, SAME), "Yes, against the usual proxy, but not if"),
        ((LESS, MORE), "In part. They cost less than the usual proxy, but leave more"),
        ((MORE, LESS), "In part. They cost more than the usual proxy, but leave less"),
        ((MORE,), "No. They cost more"),
        ((SAME, MORE), "No. They leave more imbalance"),
        ((SAME, LESS), "Yes. They leave less imbalance"),
        ((SAME,), "Not clearly."),
        ((ONE, ONE, ONE), "Not known"),
    ],
)
def test_help_is_claimed_only_where_the_intervals_show_it(figures, answer):
    assert helped(differences(*figures)).startswith(answer)


def test_the_first_screen_says_what_the_ramp_figures_measure():
    system = read_params(CODE_ROOT / "params.yaml").system
    assert "caps slow units at their awards" in scope(system)
    assert scope(system).endswith("these same days. RTS-GMLC's series are modelled, not measured.")
    own = system.model_copy(update={"case": "data/systems/a", "recorded_dispatch": "a.csv"})
    assert scope(own).endswith("trained on other days.")


def test_the_amounts():
    assert how_much(metrics(LESS)) == (
        "$30 a day less than the proxy, or 25% of its cost above unrestricted ramping; $30 more at "
        "equal MW. Imbalance goes from 2.00 to 0.50 MWh a day."
    )
    assert how_much(metrics(MORE)).startswith("$30 a day more than the proxy;")
    with_merit = metrics(LESS)
    with_merit["learned_minus"]["merit_order"] = {"cost_usd": MORE}
    assert "; $30 more than the merit order's floors." in how_much(with_merit)
    assert "%" not in how_much(metrics(SAME))


def test_a_saving_within_the_gaps_is_called_so():
    assert "gaps" not in how_sure(metrics(LESS, gap=29), 50, 2)
    assert "within the solver's gaps, $31" in how_sure(metrics(LESS, gap=31), 50, 2)


@pytest.mark.parametrize(
    ("broken", "beyond", "idle", "unsafe", "answer"),
    [
        (0, 0, 0, 0.01, "Yes. With learned caps, 0 of 1,000"),
        (0, 0, 0, 0.2, "Yes under random dispatch, but not"),
        (5, 5, 0, 0.01, "Nearly always. With learned caps, 5 of"),
        (5, 5, 0, 0.2, "Mostly under"),
        (12, 12, 0, 0.2, "Not clearly."),
        (30, 30, 0, 0.2, "No."),
        (300, 0, 300, 0, "Not by itself."),
        (300, 30, 300, 0.2, "No."),
    ],
)
def test_the_feeders_verdict_at_a_risk_of_one_percent(broken, beyond, idle, unsafe, answer):
    assert verdict(broken, beyond, beyond, idle, unsafe).startswith(answer)


def test_uses_of_the_tolerance_are_no_harm_but_are_counted():
    assert verdict(30, 30, 0, 0, 0).startswith("Only with the tolerance.")
    text = verdict(300, 200, 2, 250, 0)
    assert text.startswith("Not by itself. With learned caps, 300 of 1,000")
    assert "250 do. The aggregators cause or worsen 200, 2 of them beyond the tolerance." in text


def test_a_use_of_the_tolerance_is_listed_at_its_furthest_hour():
    rows = [(0, "low", 0.95, 0.949, 0.947, True), (1, "low", 0.95, 0.94, 0.938, True)]
    rows += [(0, "high", 1.05, 1.049, 1.051, True), (1, "high", 1.05, 1.08, 1.08, False)]
    columns = ["hour", "limit", "bound", "idle", "worst", "uses_tolerance"]
    uses = pd.DataFrame(rows, columns=columns).assign(unit="pu", in_bands=float("nan"))
    run = SimpleNamespace(feeder_limits=uses)
    assert tolerance_uses(run).to_numpy().tolist() == [
        ["low", 2, "pu", 0.95, 0.94, 0.938],
        ["high", 1, "pu", 1.05, 1.049, 1.051],
    ]


def verdict(broken, worsened, beyond, idle, unsafe):
    counts = {"violating": broken, "worsening": worsened, "idle_violating": idle}
    counts["beyond_tolerance"] = beyond
    learned = {f"{name}_share": count / 1000 for name, count in counts.items()}
    der = {"learned": learned | {"unsafe_share": unsafe}, "unqualified": {"violating_share": 0.9}}
    return feeder_safe(der, 1000, 0.01)


def test_congestion_is_in_hours_and_mwh_a_day():
    line = Line(name="tie", from_bus="a", to_bus="b", reactance_pu=0.1, limit_mw=50)
    unit = Unit(name="g", bus="a", curve_mw=(0, 99), curve_usd_per_h=(0, 99))
    flows = pd.DataFrame(
        {"day": [*"xxyy"], "period": [0, 1, 0, 1], "flow_mw": [50, -50, 49.9, 50.0]}
    ).assign(line="tie")
    run = SimpleNamespace(
        system=System(buses=("a", "b"), lines=(line,), units=(unit,)),
        params=SimpleNamespace(days=["x", "y"]),
        flows=pd.concat([flows.assign(policy="proxy"), flows.assign(policy="learned", flow_mw=0)]),
        stranded=pd.DataFrame({"policy": "proxy", "line": "tie", "stranded_mw": [10.0, 6.0]}),
    )
    assert congestion(run).to_numpy().tolist() == [[0.375, 2.0], [0, 0]]


def test_limits_are_ranked_by_what_they_withhold():
    rows = [(0, "p", 1.0, 1.0, ""), (0, "q", 1.0, 0.9, "hot"), (1, "p", 1.0, 0.5, "high")]
    rows += [(1, "q", 1.0, 0.75, "high")]
    columns = ["hour", "aggregator", "available_mw", "qualified_mw", "limited_by"]
    places = pd.DataFrame({"kind": "limit", "name": ["hot"], "bus": ["1"]})
    uses, exact = pd.DataFrame({"limit": ["high"], "bus": "2"}), pd.DataFrame(rows, columns=columns)
    table = limiting(SimpleNamespace(exact=exact, feeder_places=places, feeder_limits=uses))
    assert table.round(6).to_numpy().tolist() == [
        ["high", "2", 1, 2, 0.75],
        ["hot", "1", 1, 1, 0.1],
    ]


def test_reliability_compares_rows_that_were_predicted_alike():
    pairs = pd.DataFrame({"predicted": [0, 0, 1.0, 1.0], "actual": [-1, 1, 0.5, 0.5]})
    bins = reliability(pairs)[["predicted", "actual", "low", "high"]]
    assert bins.to_numpy().tolist() == [[0, 0, -0.8, 0.8], [1, 0.5, 0.5, 0.5]]


@given(st.lists(st.integers(0, 99), min_size=5, max_size=40))
def test_a_feeder_is_drawn_by_distance_with_no_crossing(choices):
    upstream = {"0": None} | {str(n): str(pick % n) for n, pick in enumerate(choices, 1)}
    at = tree_layout(pd.DataFrame(upstream.items(), columns=["bus", "upstream"]), set(upstream))
    assert len(set(zip(at["x"], at["y"], strict=True))) == len(upstream)
    drops = {}
    for bus, above in list(upstream.items())[1:]:
        assert at.at[bus, "x"] == at.at[above, "x"] + 1
        rows = range(at.at[bus, "y"], at.at[above, "y"] + 1)
        drops.setdefault(above, set()).update((at.at[above, "x"], row) for row in rows)
    for bus in upstream:
        drops.setdefault(bus, {(at.at[bus, "x"], at.at[bus, "y"])})
    assert not any(one & other for one, other in combinations(drops.values(), 2))


def test_only_wanted_buses_and_those_above_them_are_drawn():
    buses = pd.DataFrame({"bus": [*"sabc"], "upstream": [None, "s", "a", "a"]})
    assert list(tree_layout(buses, {"b"}).index) == [*"sab"]
