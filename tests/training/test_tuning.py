"""Tuning multipliers on a noisy cost."""

import numpy as np
import pytest

from training.tuning import moved, trials

STEPS = {"a": 2.0, "b": 1.5, "c": 2.0}
START = {"a": 1.0, "b": 1.0, "c": 1.0, "untouched": 7.0}


@pytest.mark.parametrize(("count", "points"), [(1, 2), (3, 4), (4, 8), (6, 8)])
def test_the_trials_are_balanced_and_orthogonal(count, points):
    names = "abcdef"[:count]
    tried = trials(dict.fromkeys(names, 1.0), dict.fromkeys(names, 2.0))
    ways = np.log2([list(each.values()) for each in tried])
    assert (ways.T @ ways == points * np.eye(count)).all()
    assert not ways.sum(axis=0).any()


def test_it_finds_the_cheapest_multipliers_among_days_that_differ_far_more():
    random, centre = np.random.default_rng(0), START
    for number in range(1, 9):
        days = random.normal(1e6, 3e5, 30)
        daily = [
            days
            + 1e4 * (np.log(e["a"] / 3) ** 2 + np.log(e["b"] / 0.5) ** 2)
            + random.normal(0, 2e3, 30)
            for e in trials(centre, STEPS)
        ]
        centre = moved(centre, STEPS, daily, number**-0.5)
    assert centre == pytest.approx({"a": 3, "b": 0.5, "c": 1, "untouched": 7}, rel=0.3)


def test_one_day_of_scarcity_moves_nothing():
    daily = np.zeros((4, 20))
    daily[0, 3] = 1e6
    assert moved(START, STEPS, daily) == START
    assert moved(START, STEPS, daily[:, 3:4]) == START
