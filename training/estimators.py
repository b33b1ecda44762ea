"""Three regressors with one interface. None is stored as a pickle, so loading runs no code."""

import json
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Protocol

import lightgbm
import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError, SolveError

Kind = Literal["lightgbm", "network", "linear"]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Which estimator to fit, and how. Each kind reads only its own fields.

    Trees and the linear model can fit a `quantile` of each target in place of its mean.
    """

    estimator: Kind = "lightgbm"
    seed: int = 0
    trees: int = 100
    leaves: int = 31
    leaf_rows: int = 20
    learning_rate: float = 0.1
    feature_share: float = 1.0
    linear_leaves: bool = False
    hidden_layers: tuple[int, ...] = (100, 100, 25)
    epochs: int = 60
    quantile: float | None = None


class Estimator(Protocol):
    """Many targets from one row of features."""

    def predict(self, features: np.ndarray) -> Floats:
        """One column for each target."""

    def importance(self) -> Floats:
        """Each feature's weight in the predictions; only the proportions mean anything."""

    def save(self, folder: Path) -> None:
        """Write what `load_estimator` reads."""


class Forest:
    """Gradient-boosted trees, one LightGBM booster for each target."""

    FILE = "trees.json"

    def __init__(self, boosters: list[lightgbm.Booster]) -> None:
        self._boosters = boosters

    def predict(self, features: np.ndarray) -> Floats:
        return np.column_stack([booster.predict(features) for booster in self._boosters])

    def importance(self) -> Floats:
        return np.sum([booster.feature_importance("gain") for booster in self._boosters], axis=0)

    def save(self, folder: Path) -> None:
        texts = [booster.model_to_string() for booster in self._boosters]
        (folder / self.FILE).write_text(json.dumps(texts), encoding="utf-8")


class Layers:
    """Dense layers with ReLU between them, on standardised features. One layer is linear."""

    FILE = "layers.npz"

    def __init__(self, arrays: dict[str, Floats]) -> None:
        self._arrays = arrays

    def predict(self, features: np.ndarray) -> Floats:
        arrays = self._arrays
        values = (features - arrays["centre"]) / arrays["spread"]
        for layer in range(sum(name.startswith("weights") for name in arrays)):
            values = values.clip(min=0) if layer else values
            values = values @ arrays[f"weights_{layer}"] + arrays[f"bias_{layer}"]
        return values

    def importance(self) -> Floats:
        return np.linalg.norm(self._arrays["weights_0"], axis=1)

    def save(self, folder: Path) -> None:
        np.savez(folder / self.FILE, allow_pickle=False, **self._arrays)


def file_of(kind: Kind) -> str:
    """The name of the one file that an estimator is saved in."""
    return Forest.FILE if kind == "lightgbm" else Layers.FILE


def load_estimator(kind: Kind, folder: Path) -> Estimator:
    """Read an estimator that `save` wrote."""
    if kind == "lightgbm":
        texts = json.loads((folder / Forest.FILE).read_text(encoding="utf-8"))
        return Forest([lightgbm.Booster(model_str=text) for text in texts])
    with np.load(folder / Layers.FILE, allow_pickle=False) as arrays:
        return Layers(dict(arrays))


def fit_estimator(
    features: np.ndarray,
    targets: np.ndarray,
    settings: Settings,
    workers: int = 1,
    progress: Callable[[Iterable[Any], int], Iterable[Any]] = lambda items, _: items,
) -> Estimator:
    """Fit every target on the rows where it is not NaN. The result does not depend on `workers`."""
    if settings.estimator == "lightgbm":
        with ThreadPoolExecutor(workers) as pool:
            jobs = pool.map(_booster_fitter(features, settings), targets.T)
            return Forest(list(progress(jobs, targets.shape[1])))
    centre, spread = features.mean(axis=0, dtype=float), _spread(features)
    scaled = np.subtract(features, centre, dtype=np.float32)
    scaled /= spread
    fit = _fit_network if settings.estimator == "network" else _fit_linear
    if settings.quantile is not None:
        if settings.estimator == "network":
            raise InputError("the network cannot fit a quantile")
        fit = _fit_linear_quantile
    arrays = {"centre": centre, "spread": spread}
    for layer, (weights, bias) in enumerate(fit(scaled, targets, settings)):
        arrays |= {f"weights_{layer}": weights, f"bias_{layer}": bias}
    return Layers(arrays)


def _spread(values: np.ndarray) -> Floats:
    deviation = np.array([column.std(dtype=float) for column in values.T])
    return np.where(deviation > 1e-9, deviation, 1.0)


def _booster_fitter(
    features: np.ndarray, settings: Settings
) -> Callable[[np.ndarray], lightgbm.Booster]:
    options = {
        "objective": "l2" if settings.quantile is None else "quantile",
        "alpha": settings.quantile or 0.5,
        "min_data_in_leaf": settings.leaf_rows,
        "num_leaves": settings.leaves,
        "learning_rate": settings.learning_rate,
        "feature_fraction": settings.feature_share,
        "linear_tree": settings.linear_leaves,
        "seed": settings.seed,
        "max_bin": 63,
        "num_threads": 1,
        "deterministic": True,
        "force_col_wise": True,
        "feature_pre_filter": False,
        "verbosity": -1,
    }
    # The features are binned once; each target takes its rows from that.
    binned = lightgbm.Dataset(features, np.zeros(len(features)), params=options).construct()

    def fit(target: np.ndarray) -> lightgbm.Booster:
        rows = np.flatnonzero(~np.isnan(target))
        data = binned.subset(rows.tolist(), params=options).construct().set_label(target[rows])
        return lightgbm.train(options, data, settings.trees)

    return fit


def _fit_linear(
    scaled: np.ndarray, targets: np.ndarray, settings: Settings
) -> list[tuple[Floats, Floats]]:
    from sklearn.linear_model import Ridge

    weights, bias = np.zeros((scaled.shape[1], targets.shape[1])), np.zeros(targets.shape[1])
    alike: dict[bytes, list[int]] = {}
    for number, target in enumerate(targets.T):
        alike.setdefault(np.isnan(target).tobytes(), []).append(number)
    for columns in alike.values():
        rows = ~np.isnan(targets[:, columns[0]])
        ridge = Ridge(alpha=1e-3 * rows.sum(), copy_X=False)
        ridge.fit(scaled[rows], targets[np.ix_(rows, columns)])
        weights[:, columns] = ridge.coef_.reshape(len(columns), -1).T
        bias[columns] = ridge.intercept_
    return [(weights, bias)]


def _fit_linear_quantile(
    scaled: np.ndarray, targets: np.ndarray, settings: Settings
) -> list[tuple[Floats, Floats]]:
    """Quantile regression by its dual LP, which has a row for each feature, not for each sample.

    That is many times quicker than scikit-learn's primal form. The weights are the rows' duals.
    """
    from scipy.optimize import linprog

    assert settings.quantile is not None
    fitted = []
    for target in targets.T:
        rows = ~np.isnan(target)
        terms = np.column_stack([scaled[rows], np.ones(rows.sum())]).T
        limits = settings.quantile - 1, settings.quantile
        answer = linprog(
            -target[rows],
            A_eq=terms,
            b_eq=np.zeros(len(terms)),
            bounds=limits,
            method="highs-ipm",
            options={"presolve": False},
        )
        if not answer.success:
            raise SolveError(f"the quantile regression failed: {answer.message}")
        fitted.append(-answer.eqlin.marginals)
    return [(np.transpose(fitted)[:-1], np.transpose(fitted)[-1])]


def _fit_network(
    scaled: np.ndarray, targets: np.ndarray, settings: Settings
) -> list[tuple[Floats, Floats]]:
    """One network with an output for each target.

    Before each pass a missing target is set to the network's own guess, so it teaches nothing.
    """
    from sklearn.neural_network import MLPRegressor

    missing, centre = np.isnan(targets), np.nanmean(targets, axis=0)
    spread = np.nanstd(targets - centre) or 1.0
    filled = np.nan_to_num((targets - centre) / spread).astype(np.float32)
    network = MLPRegressor(
        hidden_layer_sizes=settings.hidden_layers,
        batch_size=min(200, len(scaled)),
        random_state=np.random.RandomState(settings.seed),
    )
    for _ in range(settings.epochs):
        network.partial_fit(scaled, filled if filled.shape[1] > 1 else filled[:, 0])
        if missing.any():
            filled[missing] = network.predict(scaled).reshape(filled.shape)[missing]
    layers = list(zip(network.coefs_, network.intercepts_, strict=True))
    weights, bias = layers[-1]
    return [*layers[:-1], (weights * spread, bias * spread + centre)]
