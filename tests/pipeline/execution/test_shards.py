"""Shards' borders, their names, and their store."""

import errno
import os
import pickle
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from optimization import Case, InputError, System, Unit
from pipeline.execution import jobs, run_jobs, shard_store, shards
from pipeline.execution.identity import digest
from pipeline.replacing import output_folder

RAN = []


def double(number):
    RAN.append(number)
    if number < 0:
        raise InputError("no negatives")
    return 2 * number


def times(factor, number):
    return factor * number


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Gives a function that returns the results, and the jobs that had to run."""
    monkeypatch.setenv("FLEXMARKET_WORKERS", "1")

    def run(numbers, work=double):
        RAN.clear()
        with shard_store(tmp_path) as store:
            return list(run_jobs(work, numbers, "test", store=store)), RAN.copy()

    return run


def test_borders_by_hand():
    assert shards(60, 25) == [range(5), range(5, 25), range(25, 50), range(50, 75)]
    assert shards(3, 25) == [range(5)]
    assert shards(30, 25, most=33) == [range(5), range(5, 25), range(25, 33)]
    assert shards(2, 1) == [range(1), range(1, 2)]


@given(st.integers(1, 200), st.integers(0, 200), st.integers(1, 60))
def test_more_scenarios_keep_every_earlier_shard(count, more, size):
    before, after = shards(count, size), shards(count + more, size)
    assert after[: len(before)] == before
    numbers = [number for shard in before for number in shard]
    assert numbers == list(range(len(numbers)))
    assert count - 1 in before[-1] and max(map(len, before)) <= size


def test_any_change_of_content_changes_the_hash():
    table = pd.DataFrame({"a": [1.0, 2.0], "b": ["x", "y"]})
    values = [
        *(None, 0, 0.0, False, "0", b"0", (), [], {}, range(2), range(1, 2), 0.1, 0.1 + 1e-16),
        *(("ab", "c"), ("a", "bc"), ((1,), 2), (1, (2,)), ((1, 2),), {"a": 1}, {"b": 1}),
        *(np.zeros(4), np.zeros((2, 2)), np.zeros(4, int), np.zeros(0), np.zeros((0, 2))),
        *(np.eye(2, k=1), np.eye(2, k=1).T, sparse.eye_array(2), 2 * sparse.eye_array(2)),
        *(table, table.assign(b=["x", "z"]), table.rename(columns={"a": "c"}), table[::-1]),
        *(double, times, partial(times, 2), partial(times, 3), partial(times, factor=2)),
    ]
    assert len(set(map(digest, values))) == len(values)


def test_the_hash_ignores_caches_and_copies_but_no_field():
    unit = Unit(name="g", bus="a", curve_mw=(0, 9), curve_usd_per_h=(0, 90))
    case = Case(system=System(buses=("a",), units=(unit,)), demand_mw=np.ones((2, 1)))
    before = digest(case)
    assert case.system.fleet.names == ["g"] and case.system.network.islands == 1
    assert digest(case) == digest(pickle.loads(pickle.dumps(case))) == before
    slower = replace(case.system, units=(replace(unit, min_up_h=1),))
    assert digest(replace(case, system=slower)) != before


@pytest.mark.parametrize("value", [Path("a file could change"), lambda: 0, object(), {1, 2}])
def test_what_hides_its_content_cannot_be_hashed(value):
    with pytest.raises(TypeError, match="cannot be hashed"):
        digest(value)


def test_only_new_jobs_run_and_unused_shards_go(run, tmp_path):
    assert run([1, 2]) == ([2, 4], [1, 2])
    assert run([3, 2, 1, 3]) == ([6, 4, 2, 6], [3])
    (tmp_path / "cut short.1.partial").write_text("")
    assert run([2]) == ([4], [])
    assert len(list(tmp_path.iterdir())) == 1


def test_a_failed_run_keeps_its_own_shards_and_the_older_ones(run):
    run([1])
    with pytest.raises(InputError, match="no negatives"):
        run([2, -1, 3])
    assert run([1, 2, 3]) == ([2, 4, 6], [3])


def test_other_shared_data_or_other_code_reuses_nothing(run, monkeypatch):
    assert [run([1], partial(times, factor))[0] for factor in (2, 3)] == [[2], [3]]
    run([1])
    newer = jobs.environment() | {"highspy": "99"}
    monkeypatch.setattr(jobs, "environment", lambda: newer)
    assert run([1]) == ([2], [1])


@pytest.mark.parametrize(
    "damage",
    [
        lambda shard: b"",
        lambda shard: shard[:-1],
        lambda shard: shard[:-1] + bytes([shard[-1] ^ 1]),
        lambda shard: shard.replace(b"format 1", b"format 2"),
    ],
)
def test_a_damaged_shard_is_computed_again(run, tmp_path, damage):
    run([1])
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert run([1]) == ([2], [1])
    assert run([1]) == ([2], [])


def test_a_write_that_fails_halfway_leaves_no_shard(run, tmp_path, monkeypatch):
    def half(path, data, write=Path.write_bytes):
        write(path, data[: len(data) // 2])
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(Path, "write_bytes", half)
    with pytest.raises(OSError, match="full"):
        run([1])
    assert list(tmp_path.iterdir()) == []


def test_a_killed_runs_scratch_goes_and_a_live_ones_stays(tmp_path):
    with output_folder(tmp_path) as live:
        dead = live.with_name(live.name.replace(f"-{os.getpid()}-", "-99999999-"))
        dead.mkdir()
        with output_folder(tmp_path):
            assert (live.exists(), dead.exists()) == (True, False)


@pytest.mark.parametrize("text", ["0", "two", "-1", "1.5"])
def test_a_bad_worker_count_is_refused(run, monkeypatch, text):
    monkeypatch.setenv("FLEXMARKET_WORKERS", text)
    with pytest.raises(InputError, match="FLEXMARKET_WORKERS must be a whole number"):
        run([1])
