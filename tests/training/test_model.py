import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from optimization import InputError
from training import Model
from training.capacity import issue_caps
from training.estimators import Settings
from training.examples import Examples, features_of

SETTINGS = {
    "lightgbm": Settings(),
    "linear leaves": Settings(linear_leaves=True),
    "network": Settings(estimator="network", epochs=80),
    "linear": Settings(estimator="linear"),
}


def sample(seed, count):
    """Two known functions, the first of which is not recorded in a third of the rows."""
    x, y = np.random.default_rng(seed).uniform(-1, 1, (2, count))
    plane = np.where(np.arange(count) % 3 == 0, np.nan, 5 + 2 * x - y)
    return pd.DataFrame({"x": x, "y": y, "plane": plane, "fold": abs(x), "never": np.nan})


def fit(settings, targets=("plane", "fold", "never")):
    return Model.fit("test", sample(0, 1500), ["x", "y"], targets, settings)


@pytest.mark.slow
@pytest.mark.parametrize("name", SETTINGS)
def test_each_estimator_learns_and_survives_storage(name, tmp_path):
    model, fresh = fit(SETTINGS[name]), sample(1, 300)
    error = (model.predict(fresh) - fresh[model.targets]).abs().mean()
    assert model.targets == ["plane", "fold"]
    assert error["plane"] < 0.08
    assert error["fold"] > 0.2 if name == "linear" else error["fold"] < 0.05

    model.save(tmp_path)
    again = Model.load(tmp_path)
    assert_allclose(again.predict(fresh[["y", "x"]]), model.predict(fresh), rtol=1e-12)
    assert (again.settings, again.data_sha256) == (model.settings, model.data_sha256)
    assert {path.suffix for path in tmp_path.iterdir()} <= {".json", ".npz"}


@pytest.mark.slow
@pytest.mark.parametrize("name", SETTINGS)
def test_a_single_target_is_learned_too(name):
    model = fit(SETTINGS[name], targets=["plane"])
    assert_allclose(model.predict(pd.DataFrame({"x": [0.5], "y": [0.0]})), [[6]], atol=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("name", SETTINGS)
def test_the_jobs_may_be_pickled_and_done_in_any_order(name):
    def backwards(work, jobs):
        return [pickle.loads(pickle.dumps(work))(job) for job in jobs[::-1]][::-1]

    table = sample(0, 1500)
    inputs = features_of(table, ["x", "y"])
    examples = Examples.of("test", inputs, ["x", "y"], table[["plane", "fold"]])
    apart = Model.fit_examples(examples, SETTINGS[name], backwards)
    assert_array_equal(apart.predict(sample(1, 50)), fit(SETTINGS[name]).predict(sample(1, 50)))


def test_bad_features_are_named():
    model = fit(SETTINGS["linear"])
    with pytest.raises(InputError, match="lacks 1 features: y"):
        model.predict(pd.DataFrame({"x": [0.0]}))
    with pytest.raises(InputError, match="row 1, column 'x'"):
        model.predict(pd.DataFrame({"x": [0, np.nan], "y": 0}))


def test_a_later_format_and_a_pickle_are_refused(tmp_path):
    fit(SETTINGS["linear"]).save(tmp_path)
    np.savez(tmp_path / "layers.npz", centre=np.array([{}], dtype=object))
    with pytest.raises(InputError, match="not a readable model folder"):
        Model.load(tmp_path)
    card = json.loads((tmp_path / "model.json").read_text())
    (tmp_path / "model.json").write_text(json.dumps(card | {"format_version": 2}))
    with pytest.raises(InputError, match="format version 2"):
        Model.load(tmp_path)


def test_caps_are_scaled_held_to_availability_and_zero_outside_the_range():
    load = np.linspace(1, 2, 200)
    table = pd.DataFrame(
        {"load": load, "available_mw:a": np.resize([0.5, 3], 200), "qualified_mw:a": load}
    )
    model = Model.fit("capacity", table, list(table)[:2], ["qualified_mw:a"], SETTINGS["linear"])
    asked = pd.DataFrame({"load": [1.5, 1.5, 2.1], "available_mw:a": [3, 1, 3]})
    caps, outside = issue_caps(replace(model, calibration={"scale": 0.9}), asked)
    assert_allclose(caps[:, 0], [0.9 * 1.5, 0.9 * 1, 0], atol=1e-3)
    assert outside.tolist() == [False, False, True]
