"""What users stored with a release still opens, whole, and what they called can still be called.

The files in `released/` were written by the release that they stand for, from `small_system`. The
expected tables are what that release gave for them.
"""

import importlib
import inspect
import json
from pathlib import Path

import pandas as pd
import pytest
from ruamel.yaml import YAML

from pipeline import clear, predict, storage
from pipeline.inputs.params_file import read_params
from tests.interface import PUBLIC, commands
from training import Model, model

RELEASED = Path(__file__).parent / "released"
each_format = pytest.mark.parametrize(
    "folder", sorted(RELEASED.glob("format-*")), ids=lambda folder: folder.name
)


def assert_holds(table, path):
    expected = pd.read_csv(path, keep_default_na=False)
    pd.testing.assert_frame_equal(table[list(expected)], expected, check_dtype=False, atol=1e-5)


def flat(document):
    return pd.json_normalize(document).iloc[0].to_dict()


def test_every_format_version_has_its_files():
    newest = max(storage.FORMAT_VERSION, model.FORMAT_VERSION)
    assert all((RELEASED / f"format-{n}").is_dir() for n in range(1, newest + 1))


@each_format
def test_params_keep_every_value(folder):
    stored = flat(YAML(typ="safe").load(folder / "params.yaml"))
    read = flat(read_params(folder / "params.yaml").model_dump(mode="json"))
    del stored["format_version"]
    assert {name: read[name] for name in stored} == stored


@each_format
def test_a_run_table_keeps_every_row_and_column(folder):
    assert_holds(storage.load_table(folder / "runs.parquet"), folder / "expected/runs.csv")


@each_format
def test_boosted_trees_issue_the_same_caps(folder):
    caps = predict(folder / "capacity", folder / "states.parquet")
    assert_holds(caps, folder / "expected/caps.csv")


@each_format
def test_a_network_predicts_the_same_factors_for_a_stored_day(folder):
    factors = predict(
        folder / "response", folder / "series.parquet", day_ahead=folder / "day_ahead"
    )
    assert_holds(factors, folder / "expected/factors.csv")


@each_format
@pytest.mark.parametrize("task", ["capacity", "response"])
def test_a_model_keeps_its_record(folder, task):
    card, loaded = json.loads((folder / task / "model.json").read_text()), Model.load(folder / task)
    for name in ("scores", "calibration", "data_sha256", "system_id"):
        assert getattr(loaded, name) == card[name]


@each_format
def test_a_stored_commitment_is_kept(folder, small_system):
    ours = clear(small_system, day_ahead=folder / "day_ahead").tables["dispatch"]
    stored = pd.read_parquet(folder / "day_ahead/dispatch.parquet")
    assert list(ours["on"]) == list(stored["on"])


def parameters(member):
    """Each with `*` if it is keyword-only, and `=` if it has a default."""
    return [
        "*" * (each.kind == each.KEYWORD_ONLY) + name + "=" * (each.default is not each.empty)
        for name, each in inspect.signature(member).parameters.items()
    ]


def interface():
    """The arguments of each public function and class, and the options of each command."""
    found = {}
    for package in map(importlib.import_module, PUBLIC):
        for name in package.__all__:
            member = getattr(package, name)
            is_error = inspect.isclass(member) and issubclass(member, Exception)
            takes = callable(member) and not is_error
            found[f"{package.__name__}.{name}"] = parameters(member) if takes else []
    for name, command in commands():
        found[name] = [each.opts[0] + "=" * (not each.required) for each in command.params]
    return found


def test_the_released_interface_is_still_offered():
    """Each release adds a file with the names that are new, or that have gained arguments."""
    lists = [json.loads(path.read_text()) for path in RELEASED.glob("interface*.json")]
    released, now = [item for each in lists for item in each.items()], interface()
    assert set(now) == set(dict(released))
    for name, arguments in released:
        placed = [each for each in arguments.split() if each[0] not in "*-"]
        assert [each for each in now[name] if each[0] not in "*-"][: len(placed)] == placed, name
        assert set(arguments.split()) <= set(now[name]), name
        assert all(each.endswith("=") for each in set(now[name]) - set(arguments.split())), name
