"""A user's own scikit-learn regressor, and what of it is stored."""

import hashlib
import json

import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from optimization import InputError
from training import Model
from training.estimators import Settings
from training.plug_in import can_be_stored

TABLE = pd.DataFrame({"x": np.arange(40.0), "y": 3 * np.arange(40.0) + 1})


class Mine(LinearRegression):
    pass


def fit(estimator, **options):
    return Model.fit("any", TABLE, ["x"], ["y"], Settings(estimator=estimator, options=options))


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        ("sklearn.ensemble.ExtraTreesRegressor", {"n_estimators": 3}),
        ("sklearn.neighbors.KNeighborsRegressor", {"n_neighbors": 1}),
        (make_pipeline(StandardScaler(), LinearRegression()), {}),
    ],
)
def test_it_fits_and_comes_back_from_its_folder(tmp_path, estimator, options):
    fit(estimator, **options).save(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.json", "regressors.skops"]
    assert_allclose(Model.load(tmp_path).predict(TABLE)["y"], TABLE["y"])


def test_the_seed_settles_a_random_one():
    between = TABLE.assign(x=TABLE["x"] + 0.5)
    one, other = (fit("sklearn.ensemble.RandomForestRegressor", n_estimators=2) for _ in "12")
    assert one.predict(between).equals(other.predict(between))


@pytest.mark.parametrize(
    "estimator", [Mine(), make_pipeline(FunctionTransformer(json.dumps), Mine())]
)
def test_other_code_is_never_stored(estimator):
    assert not can_be_stored(estimator)


def test_other_code_can_be_tried_but_is_neither_saved_nor_loaded(tmp_path):
    assert_allclose((model := fit(Mine())).predict(TABLE)["y"], TABLE["y"])
    with pytest.raises(InputError, match="Mine is not part of scikit-learn"):
        model.save(tmp_path)
    fit(LinearRegression()).save(tmp_path)
    (tmp_path / "regressors.skops").write_bytes(content := skops.io.dumps([[Mine()], 1]))
    card = json.loads((tmp_path / "model.json").read_text())
    card["estimator_sha256"] = hashlib.sha256(content).hexdigest()
    (tmp_path / "model.json").write_text(json.dumps(card))
    with pytest.raises(InputError, match="Mine is not part of scikit-learn"):
        Model.load(tmp_path)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("xgboost.XGBRegressor", {}, "name a class of scikit-learn's"),
        ("sklearn.ensemble.Nothing", {}, "no attribute 'Nothing'"),
        ("sklearn.svm.SVC", {}, "no regressor"),
        ("sklearn.datasets.load_iris", {}, "no regressor"),
        ("sklearn.svm.SVR", {"depth": 3}, "unexpected keyword argument 'depth'"),
        ("sklearn.svm.SVR", {"C": -1}, "'C' parameter"),
    ],
)
def test_a_wrong_choice_is_named(name, options, message):
    with pytest.raises(InputError, match=message):
        fit(name, **options)
