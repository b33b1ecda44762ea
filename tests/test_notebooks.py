"""The notebooks run from top to bottom, and show what their text says."""

import nbclient
import nbformat
import pytest

from pipeline.project.layout import CODE_ROOT

FOLDER = CODE_ROOT / "notebooks"
CLAIMS = {
    "market": "why.congestion > 0 < uplift.groupby('pricing').make_whole_usd.sum().diff().iloc[1]",
    "simulation": "ramp['need_mw'].max() > 0 and len(run.table('days')) == 2",
    "feeder": "list(solution.violated) == [True, False]",
}


def test_every_notebook_has_its_claim():
    assert {path.stem for path in FOLDER.glob("*.ipynb")} == set(CLAIMS)


@pytest.mark.slow
@pytest.mark.parametrize("name", CLAIMS)
def test_a_notebook_runs(name, tmp_path, monkeypatch):
    for variable in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell(f"assert {CLAIMS[name]}"))
    nbclient.execute(notebook, cwd=FOLDER, timeout=600)
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
    assert any("image/png" in each for each in shown) and any("text/html" in each for each in shown)
