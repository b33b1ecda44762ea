import re

import pytest

from optimization import InputError
from optimization.distribution import LimitRules
from pipeline.feeder_rules import limit_rules
from pipeline.inputs.params_file import read_params
from pipeline.params import FeederLimitParams
from pipeline.project.creation import PRESETS
from pipeline.project.layout import CODE_ROOT, TEMPLATE
from pipeline.project.stage_params import unused_notes

TEXT = (TEMPLATE / "params.yaml").read_text()


def read(tmp_path, *changes):
    text = TEXT
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    (tmp_path / "params.yaml").write_text(text)
    return read_params(tmp_path / "params.yaml")


def test_every_value_has_a_comment():
    values = [line for line in TEXT.splitlines() if re.match(r" *\w+: [^ #]", line)]
    assert len(values) > 50
    assert [line for line in values if "  # " not in line] == []


def test_numbers_and_dates_read_as_dvc_and_people_write_them(tmp_path):
    changes = [("gap: 0.001", "gap: 1e-5"), ('"2020-07-10"', "2020-07-11"), ('"106"', "107")]
    params = read(tmp_path, *changes)
    assert (params.fmm.gap, params.days[0]) == (0.00001, "2020-07-11")
    assert params.clear_der.substation_bus == "107"


def test_a_new_file_has_acting_controls_and_a_released_one_keeps_them_held(tmp_path):
    new = read(tmp_path).feeder
    old = read_params(CODE_ROOT / "tests/released/format-1/params.yaml").feeder
    assert (new.controls, old.controls) == ("acting", "held")
    assert (limit_rules(new), limit_rules(old)) == (
        LimitRules(either_bank_state=True),
        LimitRules(),
    )


def test_a_project_can_set_every_rule_on_limits(tmp_path):
    assert {*FeederLimitParams.model_fields, "bounds"} == set(vars(LimitRules()))
    changes = [("secondary_voltage_pu: null", "secondary_voltage_pu: [0.9, 1.1]")]
    changes += [("either_bank_state: true", "either_bank_state: null")]
    changes += [("reverse_mw: null", "reverse_mw: 0"), ("emergency: false", "emergency: true")]
    rules = LimitRules(secondary_voltage_pu=(0.9, 1.1), reverse_mw=0, emergency=True)
    assert limit_rules(read(tmp_path, *changes).feeder) == rules


def test_all_faults_come_at_once_with_their_lines(tmp_path):
    with pytest.raises(InputError) as error:
        read(tmp_path, ("  leaves: 31", "  leafs: 31"), ("scenarios: 200", "scenarios: -5"))
    line = TEXT[: TEXT.index("scenarios: 200")].count("\n") + 1
    assert f"line {line}: simulate_ramp.scenarios: Input should be greater" in str(error.value)
    assert "train_response.leafs: is not a parameter; did you mean 'leaves'?" in str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("load_sigma: 0.025", "load_sigma: 2.5", "fmm.load_sigma.*less than 1"),
        ("  errors: gaussian", "  erors: gaussian", "did you mean 'errors'"),
        ("errors: gaussian", "errors: histroy", "did you mean 'history'"),
        ("\nreplay_ramp:", "\nreplay_ramps:", "did you mean 'replay_ramp'"),
        ("  errors: gaussian", "  risk: 0.1", "it belongs under train_capacity"),
        ("trees: 60", "trees: true", "expected a number"),
        ('"2020-07-10"', '"10/07/2020"', "YYYY-MM-DD"),
        ('"2020-07-10"', '"2020-07-10", "2020-07-10"', "listed twice"),
        ("feeders: {}", "feeders: {north: {}}", "feeders.north.substation_bus: is missing"),
        ("feeders: {}", "feeders: {north: 3}", "feeders.north: expected a section"),
        ("feeders: {}", "feeders: [north]", "feeders: expected a section for each feeder"),
        ("feeders: {}", "feeders: {a: {substation_bus: 1, foldr: b}}", "did you mean 'folder'"),
        ("feeders: {}", "feeders: {a: {substation_bus: 1, series: null}}", "feeders.a.series"),
        ("feeders: {}", "feeders: {Main: {}}", "'Main' is taken by the section feeder"),
        ("feeders: {}", "feeders: {j1: {}, J1: {}}", "'J1' is taken by 'j1'"),
        ("feeders: {}", "feeders: {a/b: {}}", "'a/b' cannot name a feeder"),
        ("feeders: {}", "feeders: {7: {}}", "'7' cannot name a feeder"),
        ("  errors: gaussian", "  pv: null", "it belongs under feeder$"),
        ("controls: acting", "controls: active", "did you mean 'acting'"),
        ("step_pu: 0.06", "step_pu: 5", "feeder.step_pu.*less than 1"),
        ("secondary_voltage_pu: null", "secondary_voltage_pu: [114, 126]", "less than 1"),
        ("format_version: 1", "format_version: 2", "upgrade flexmarket"),
        ("seed: 2020", "seed: 1\nseed: 2", "line 5: found duplicate key"),
        ("  gap: 0.001", "\tgap: 0.001", "line"),
    ],
)
def test_a_senseless_value_is_refused(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, (old, new))


def test_the_one_day_protocol_needs_enough_states_for_its_risk_and_has_one_feeder(tmp_path):
    one_day, rare = ("series: series.csv", "series: null"), ("risk: 0.01", "risk: 0.0001")
    assert read(tmp_path, rare).train_capacity.risk == 0.0001
    with pytest.raises(InputError, match=r"train_capacity: .* at least 9999 calibration states"):
        read(tmp_path, rare, one_day)
    with pytest.raises(InputError, match=r"further feeders need feeder\.series"):
        read(tmp_path, one_day, ("feeders: {}", "feeders: {a: {substation_bus: 1}}"))


def test_a_further_feeder_takes_only_the_values_that_can_fit_it(tmp_path):
    further = """feeders:
  twin: {substation_bus: 1, max_voltage_pu: 1.04}
  metered: {substation_bus: 2, series: meters.csv}
  apart: {substation_bus: 3, folder: data/feeders/apart}
"""
    params = read(tmp_path, ("feeders: {}", further), ("waived: []", "waived: [nameplates]"))
    assert list(params.all_feeders) == ["main", "twin", "metered", "apart"]
    (main, twin, metered, apart), buses = zip(*params.all_feeders.values(), strict=True)
    assert buses == ("106", "1", "2", "3")
    assert twin == main.model_copy(update={"max_voltage_pu": 1.04})
    assert (metered.forecast, metered.waived) == (None, ("nameplates",))
    assert (apart.forecast, apart.waived) == ("forecast.csv", None)


def test_keys_of_the_other_protocol_get_a_note(tmp_path):
    assert unused_notes(read_params(CODE_ROOT / "tests/released/format-1/params.yaml")) == []
    changes = [("replay_feeder: {}", "replay_feeder: {events: 100}")]
    changes += [("feeders: {}", "feeders: {a: {substation_bus: 1, pv_sigma: 0.1}}")]
    (note,) = unused_notes(read(tmp_path, *changes))
    assert note.endswith("feeder.series is set: replay_feeder.events, feeders.a.pv_sigma")
    (note,) = unused_notes(read(tmp_path, ("series: series.csv", "series: null")))
    assert "is null: feeder.forecast, feeder.split, simulate_feeder.states," in note


@pytest.mark.parametrize("preset", PRESETS)
def test_init_writes_valid_params_with_their_comments(flexmarket, tmp_path, preset):
    assert flexmarket("init", tmp_path, "--preset", preset)[0] == 0
    params = read_params(tmp_path / "params.yaml")
    expected = {
        "quick": [30, 3, 200, 1],
        "standard": [200, 50, 2000, 24],
        "full": [200, 50, 2000, None],
        "paper": [5000, 500, 1000, 100],
    }
    ramp = [params.simulate_ramp.scenarios, params.replay_ramp.scenarios]
    feeder = [params.simulate_feeder.states, params.validate_capacity.days]
    if preset == "paper":
        assert (params.feeder.series, params.train_capacity.risk_covers_forecast_error) == (
            None,
            True,
        )
        feeder = [params.simulate_feeder.states_per_hour, params.replay_feeder.events]
    assert ramp + feeder == expected[preset]
    assert unused_notes(params) == []
    lines = (tmp_path / "params.yaml").read_text().splitlines()
    assert [e for e in lines if re.match(r" *\w+: [^ #]", e) and " # " not in e] == []


def test_init_overwrites_nothing(flexmarket, tmp_path):
    (tmp_path / "params.yaml").write_text("mine")
    code, _, error = flexmarket("init", tmp_path)
    assert (code, "already holds params.yaml" in error) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
