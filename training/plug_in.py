"""Any scikit-learn regressor as an estimator, and which of them can be stored safely."""

import zipfile
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError

_TRUSTED = "sklearn."


class PlugIn:
    """One fitted regressor for each target.

    It is stored with skops, which rebuilds objects from their numbers and runs nothing that the
    file holds. Only scikit-learn's own classes are rebuilt.
    """

    FILE = "regressors.skops"

    def __init__(self, regressors: list[Any], features: int) -> None:
        self._regressors, self._features = regressors, features

    def predict(self, features: np.ndarray) -> Floats:
        return np.column_stack(
            [each.predict(features.astype(float)) for each in self._regressors]
        ).astype(float)

    def importance(self) -> Floats:
        """A regressor that reports none weighs all features alike."""
        alike = np.ones(self._features)
        return np.sum([getattr(e, "feature_importances_", alike) for e in self._regressors], axis=0)

    def save(self, folder: Path) -> None:
        (folder / self.FILE).write_bytes(_stored([self._regressors, self._features]))

    @classmethod
    def load(cls, folder: Path) -> "PlugIn":
        """Read what `save` wrote."""
        from skops import io

        content = (folder / cls.FILE).read_bytes()
        return cls(*io.loads(content, trusted=_own_types(content)))


def name_of(estimator: Any) -> str:
    """A name as it is, or the full name of an instance's class."""
    kind = type(estimator)
    return estimator if isinstance(estimator, str) else f"{kind.__module__}.{kind.__qualname__}"


def new_regressor(estimator: Any, options: Mapping[str, Any], seed: int = 0) -> Any:
    """An unfitted copy of an instance, or an instance of the class of this name.

    A `random_state` that is left open becomes the `seed`.
    """
    from sklearn.base import clone, is_regressor

    name = name_of(estimator)
    try:
        if isinstance(estimator, str):
            if not name.startswith(_TRUSTED):
                raise ValueError(
                    "choose lightgbm, linear or network, or name a class of scikit-learn's, "
                    "such as sklearn.ensemble.ExtraTreesRegressor"
                )
            module, _, member = name.rpartition(".")
            kind = getattr(import_module(module), member)
            if not (isinstance(kind, type) and hasattr(kind, "predict")):
                raise ValueError("that is no regressor")
            estimator = kind(**options)
        if not is_regressor(regressor := clone(estimator)):
            raise ValueError("that is no regressor")
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"the estimator {name}: {error}") from None
    unset = (
        k for k, v in regressor.get_params().items() if k.endswith("random_state") and v is None
    )
    return regressor.set_params(**dict.fromkeys(unset, seed))


def fit_plug_in(
    estimator: Any, options: Mapping[str, Any], seed: int, features: np.ndarray, target: Floats
) -> Any:
    """Fit one target, on the rows where it is not NaN."""
    rows = ~np.isnan(target)
    regressor = new_regressor(estimator, options, seed)
    try:
        return regressor.fit(features[rows].astype(float), target[rows])
    except (TypeError, ValueError) as error:
        raise InputError(f"the estimator {name_of(estimator)}: {error}") from None


def can_be_stored(estimator: Any) -> bool:
    """Whether an instance is made of scikit-learn's own classes alone."""
    try:
        _stored(estimator)
    except InputError:
        return False
    return True


def _stored(value: Any) -> bytes:
    from skops import io

    try:
        _own_types(content := io.dumps(value, compression=zipfile.ZIP_DEFLATED))
    except (TypeError, ValueError) as error:
        raise InputError(f"the regressor cannot be stored safely: {error}") from None
    return bytes(content)


def _own_types(content: bytes) -> list[str]:
    from skops import io

    found: list[str] = io.get_untrusted_types(data=content)
    if foreign := [name for name in found if not name.startswith(_TRUSTED)]:
        raise ValueError(f"{foreign[0]} is not part of scikit-learn")
    return found
