import numpy as np
import pytest

from optimization import InputError, audit
from pipeline import clear, read_case
from tests.pipeline.cases.egret_cases import Instance, series
from tests.pipeline.cases.json_files import put, saver

saved = pytest.fixture(saver)

# For seeds 1 to 4: Egret 0.6.2's `solve_unit_commitment`, with HiGHS and no gap.
EGRETS_USD = {
    "plain": [17586.4, 12624.0, 16379.17, 14185.0],
    "fuel": [20717.1, 14254.5, 19332.6, 16981.5],
    "polynomial": [16737.80, 11573.65, 14776.18, 13014.22],
    "derate": [17119.6, 14925.0, 16540.97, 13847.4],
    "minimum": [17218.0, 13433.0, 16301.77, 14845.6],
    "quarter_hours": [4331.5, 3188.25, 4094.79, 3576.25],
    "storage": [16929.7, 11452.97, 15577.65, 13493.52],
    "transformer": [19333.68, 14468.21, 18801.19, 15454.97],
    "link": [18975.01, 15477.97, 19158.4, 15189.88],
    "outage": [17914.8, 13052.0, 18236.97, 14185.0],
    "soft_limit": [21503.89, 16609.27, 22381.4, 14827.21],
    "interface": [18198.92, 13064.59, 18688.46, 15919.36],
    "contingency": [18112.2, 12853.0, 18169.6, 14563.4],
    "security": [18218.2, 15893.0, 17900.37, 14995.6],
    "loads": [21023.22, 15349.0, 21389.94, 15887.6],
    "reserve": [17422.8, 12540.0, 16301.77, 14185.0],
    "services": [17704.17, 12609.0, 16358.54, 14185.0],
    "zones": [17700.0, 12555.0, 16379.17, 14185.0],
}
SEEDS = [1, *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in (2, 3, 4))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("feature", EGRETS_USD)
def test_a_unit_commitment_costs_what_egret_finds(saved, feature, seed):
    cleared = clear(saved(Instance(seed, feature).content), gap=0)
    assert cleared.summary["objective"] == pytest.approx(EGRETS_USD[feature][seed - 1], abs=0.01)
    assert audit(cleared.result) == []


def power_flow():
    """Two buses, and no `time_keys`. The far unit's price is 10 $/MWh, plus 0.2 for each MW."""

    def generator(bus, form, values):
        cost = {"data_type": "cost_curve", "cost_curve_type": form, "values": values}
        return {"generator_type": "thermal", "bus": bus, "p_min": 10, "p_max": 150, "p_cost": cost}

    line = {"from_bus": "1", "to_bus": "2", "reactance": 0.1, "rating_long_term": None, "pf": 3}
    generators = {
        "far": generator("1", "polynomial", {"0": 50, "1": 10, "2": 0.1}),
        "near": generator("2", "piecewise", [[20, 600], [40, 1200]]) | {"startup_cost": 900},
    }
    return {
        "elements": {
            "bus": {"1": {"vm": 1.0, "area": 1.0}, "2": {}},
            "load": {"town": {"bus": "2", "p_load": 130, "q_load": 20}},
            "generator": generators,
            "branch": {"1": line},
        },
        "system": {"baseMVA": 100, "reference_bus": "1"},
    }


def test_a_file_with_no_time_keys_is_an_optimal_power_flow(saved, capsys):
    content = power_flow()
    cleared = clear(saved(content))
    assert cleared.summary["objective"] == pytest.approx(50 + 1000 + 1000 + 30 * 30)
    content["elements"]["branch"]["1"]["rating_long_term"] = 60
    assert list(clear(saved(content)).tables["prices"]["lmp"]) == pytest.approx([22, 30])
    assert not capsys.readouterr().err


def test_what_is_left_out_is_counted(saved, capsys):
    content = Instance(1, "plain").content
    elements = content["elements"]
    elements["branch"]["spare"] = elements["branch"]["ab"] | {"in_service": False}
    elements["contingency"] = {"gone": {"branch_contingency": ["spare"]}}
    elements["load"]["b"]["p_load"]["values"] += [1, 2]
    elements["generator"]["g0"] |= {"min_uptime": 9, "commitment": series([1] * 6)}
    elements["generator"]["g1"] |= {"min_uptime": 9}
    elements["substation"] = {"north": {}}
    assert clear(saved(content), gap=0).summary["objective"] == pytest.approx(
        EGRETS_USD["plain"][0]
    )
    assert [line.split("json: ")[1] for line in capsys.readouterr().err.splitlines()] == [
        "series are cut to the length of 'time_keys', by up to 2 periods (1: b)",
        "elements out of service are left out (2: generator spare, branch spare)",
        "contingencies with no branch in service are left out (1: gone)",
        "unknown fields play no part: 'substation' (1), 'min_uptime' (2; did you mean "
        "'min_up_time'?)",
    ]


def test_curves_by_period_follow_their_series(saved):
    content = Instance(1).content
    unit = content["elements"]["generator"]["g0"]
    points = np.array(unit["p_cost"]["values"])
    curves = [
        {"data_type": "cost_curve", "values": (points * [1, n]).tolist()} for n in range(1, 7)
    ]
    unit["p_cost"] = series(curves)
    factor = read_case(saved(content)).conditions.cost_factor[:, 0]
    assert list(factor) == pytest.approx([1, 2, 3, 4, 5, 6])


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("generator > g0 > bus", "aa", "g0, 'bus': there is no bus in service 'aa'; did you mean"),
        ("generator > g0 > generator_type", "hydro", "is not thermal, renewable or virtual"),
        ("generator > g0 > in_service", "no", "'in_service': expected true or false"),
        ("generator > g0 > p_max", series([90]), "'p_max': has 1 values, but there are 6"),
        ("generator > g0 > p_max", 1, "'p_min' is above 'p_max' in period 0"),
        ("generator > g0 > p_fuel", {"values": [[0, 0], [9, 9]]}, "needs a 'fuel_cost'"),
        ("generator > g0 > p_cost > values", [[0, 0], [50, 900], [99, 950]], "is not convex"),
        ("generator > g0 > p_cost > values", [[0, 0], [9]], "'p_cost', 'values', item 1: List"),
        ("generator > g0 > startup_capacity", 1, "'startup_capacity' is below 'p_min'"),
        ("generator > g0 > startup_capacity", series([30] * 5 + [40]), "changes from period"),
        ("generator > g0 > startup_curve", [5], "'startup_curve': is not modelled; remove it"),
        ("generator > g0 > fuel_supply", "pipe", "'fuel_supply': is not modelled"),
        ("generator > g0 > agc_fixed_cost", 3, "'agc_fixed_cost': is not modelled"),
        ("generator > g0 > initial_status", 0, "needs an 'initial_status' other than 0"),
        ("storage > g0 > ramp_up_input_60min", 5, "'ramp_up_input_60min' can bind"),
        ("branch > ab > reactance", 0, "ab: 'reactance' or the tap ratio is zero"),
        ("branch > ab > planned_outage", series([1] + [0] * 5), r"cut: .* move its flow \(ab\)"),
        ("contingency > c > branch_contingency", "ad", "c: there is no branch 'ad'"),
        ("interface > cut > lines", ["ab"], "'lines' and 'line_orientation' differ in length"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(saved, place, value, message):
    content = Instance(1, "storage", "interface", "services").content
    put(content["elements"], place, value)
    with pytest.raises(InputError, match=f"case.json: .*{message}"):
        read_case(saved(content))


def test_too_long_a_horizon_is_refused_before_it_is_read(saved):
    content = Instance(1).content
    content["system"]["time_keys"] = [0] * 10_001
    with pytest.raises(InputError, match="beyond the limits of 10,000 periods"):
        read_case(saved(content))
