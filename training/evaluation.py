"""Splits that keep a scenario's rows together, and scores against a baseline."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from optimization.arrays import Bools, Floats, Ints

LEAST_FOR_BOOTSTRAP = 7


def held_out(scenario: pd.Series, share: float) -> Bools:
    """The rows of the last `share` of the scenarios: at least one scenario, and never all.

    Scenarios are independent draws, so the last ones are as random as any.
    """
    numbers = np.unique(scenario)
    count = np.clip(round(share * len(numbers)), 1, len(numbers) - 1)
    return np.isin(scenario, numbers[len(numbers) - count :])


def group_means(
    train: pd.DataFrame, test: pd.DataFrame, keys: Sequence[str], targets: Sequence[str]
) -> Floats:
    """The baseline that knows no features: each target's training mean for the same keys."""
    means = train.groupby(list(keys), observed=True)[list(targets)].mean()
    return test[list(keys)].join(means, on=list(keys))[list(targets)].to_numpy(dtype=float)


def skill(actual: np.ndarray, predicted: np.ndarray, baseline: np.ndarray) -> float | None:
    """R2 against a baseline: the share of its squared error that the predictions remove.

    It is None where the baseline makes no error.
    """
    known = ~np.isnan(actual) & ~np.isnan(baseline)
    reference = np.square(actual - baseline)[known].sum()
    if reference == 0:
        return None
    return float(1 - np.square(actual - predicted)[known].sum() / reference)


def mean_absolute_error(actual: np.ndarray, predicted: np.ndarray) -> float:
    """Over the entries whose actual value is known."""
    return float(np.nanmean(np.abs(actual - predicted)))


def mean_with_interval(values: Sequence[float] | Floats) -> dict[str, float | None]:
    """The mean of independent values, such as paired differences, with its 95 % t interval."""
    from scipy import stats

    sample = np.asarray(values, dtype=float)
    mean = float(sample.mean())
    if len(sample) < 2:
        return {"mean": mean, "low": None, "high": None}
    half = float(stats.t.ppf(0.975, len(sample) - 1) * stats.sem(sample))
    return {"mean": mean, "low": mean - half, "high": mean + half}


def ratio_with_interval(
    above: Sequence[float] | Floats, below: Sequence[float] | Floats
) -> dict[str, float | None]:
    """The ratio of two paired samples' means, with Fieller's 95 % interval.

    The interval has no ends, and is None, unless the mean `below` is clearly not zero.
    """
    from scipy import stats

    pairs = np.array([above, below], dtype=float)
    (top, bottom), count = pairs.mean(axis=1), pairs.shape[1]
    answer = {"mean": float(top / bottom) if bottom else None, "low": None, "high": None}
    if count < 2:
        return answer
    spread = stats.t.ppf(0.975, count - 1) ** 2 * np.cov(pairs) / count
    # The ratios r at which `above - r * below` has a mean that is just significant.
    a, b, c = bottom**2 - spread[1, 1], top * bottom - spread[0, 1], top**2 - spread[0, 0]
    if a <= 0:
        return answer
    root = np.sqrt(max(b**2 - a * c, 0))
    return answer | {"low": float((b - root) / a), "high": float((b + root) / a)}


def share_with_interval(count: int, total: int) -> dict[str, float]:
    """A share of independent trials, with Clopper and Pearson's 95 % interval."""
    from scipy import stats

    if not total:
        return {"mean": 0.0, "low": 0.0, "high": 1.0}
    low, high = stats.binomtest(count, total).proportion_ci()
    return {"mean": count / total, "low": float(low), "high": float(high)}


def mean_with_block_bootstrap(
    values: Floats, generator: np.random.Generator, draws: int = 5000
) -> dict[str, float | None]:
    """The mean of a series whose neighbours are alike, such as days, with a 95 % interval.

    Each draw joins blocks of about the cube root of the series' length, which wrap round its end.
    Under seven values there is no interval.
    """
    count, mean = len(values), float(np.mean(values))
    if count < LEAST_FOR_BOOTSTRAP:
        return {"mean": mean, "low": None, "high": None}
    low, high = np.quantile(values[_blocks(count, generator, draws)].mean(axis=1), [0.025, 0.975])
    return {"mean": mean, "low": float(low), "high": float(high)}


def share_with_block_bootstrap(
    part: Floats, whole: Floats, generator: np.random.Generator, draws: int = 5000
) -> dict[str, float | None]:
    """The ratio of two paired series' sums, with an interval like `mean_with_block_bootstrap`'s.

    The ratio needs a positive `whole`, and the interval needs that in 99 % of the draws.
    """
    answer = {"mean": float(part.sum() / whole.sum()) if whole.sum() > 0 else None}
    answer |= {"low": None, "high": None}
    if answer["mean"] is None or len(part) < LEAST_FOR_BOOTSTRAP:
        return answer
    places = _blocks(len(part), generator, draws)
    above, below = part[places].sum(axis=1), whole[places].sum(axis=1)
    if np.mean(below > 0) < 0.99:
        return answer
    low, high = np.quantile(above[below > 0] / below[below > 0], [0.025, 0.975])
    return answer | {"low": float(low), "high": float(high)}


def _blocks(count: int, generator: np.random.Generator, draws: int) -> Ints:
    length = round(count ** (1 / 3))
    starts = generator.integers(count, size=(draws, -(-count // length), 1))
    return ((starts + np.arange(length)) % count).reshape(draws, -1)[:, :count]
