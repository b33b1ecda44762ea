"""Small cases, each with a trait of real files. `expected.json` says how its value was found."""

import json
from pathlib import Path

import pytest

from pipeline.cli import main

FOLDERS = sorted((Path(__file__).parent / "failing").iterdir())


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_the_objective_is_the_right_one(folder, tmp_path, monkeypatch):
    expected = json.loads((folder / "expected.json").read_text())
    monkeypatch.chdir(folder)
    with pytest.raises(SystemExit) as ended:
        main([str(tmp_path) if each == "results" else each for each in expected["arguments"]])
    assert ended.value.code == 0
    objective = json.loads((tmp_path / "summary.json").read_text())["objective"]
    assert objective == pytest.approx(expected["right"]["objective"], abs=2e-3)
