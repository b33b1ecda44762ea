import re

import pytest

from optimization import InputError
from optimization.distribution import LimitRules
from pipeline.feeder_rules import limit_rules
from pipeline.inputs.params_file import read_params
from pipeline.params import FeederLimitParams
from pipeline.project.creation import PRESETS
from pipeline.project.layout import CODE_ROOT, TEMPLATE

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
        ("risk: 0.01", "risk: 0.0001", "at least 9999 calibration states"),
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


@pytest.mark.parametrize("preset", PRESETS)
def test_init_writes_valid_params_with_their_comments(flexmarket, tmp_path, preset):
    assert flexmarket("init", tmp_path, "--preset", preset)[0] == 0
    params = read_params(tmp_path / "params.yaml")
    expected = {
        "quick": [30, 3, 20, 5],
        "standard": [200, 50, 100, 100],
        "full": [200, 50, 100, 100],
        "paper": [5000, 500, 1000, 100],
    }
    ramp = [params.simulate_ramp.scenarios, params.replay_ramp.scenarios]
    feeder = [params.simulate_feeder.states_per_hour, params.replay_feeder.events]
    assert ramp + feeder == expected[preset]
    assert (tmp_path / "params.yaml").read_text().count("#") == TEXT.count("#")


def test_init_overwrites_nothing(flexmarket, tmp_path):
    (tmp_path / "params.yaml").write_text("mine")
    code, _, error = flexmarket("init", tmp_path)
    assert (code, "already holds params.yaml" in error) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
