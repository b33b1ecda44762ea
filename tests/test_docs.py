"""The manual's code runs, its links lead somewhere, and it lists the whole public API."""

import importlib
import re

import pytest

from pipeline.project.layout import CODE_ROOT
from tests.interface import PUBLIC

PAGES = [CODE_ROOT / "README.md", *sorted((CODE_ROOT / "docs").glob("*.md"))]
EXAMPLES = [
    pytest.param(code, id=page.name)
    for page in PAGES
    for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
]


@pytest.mark.parametrize("code", EXAMPLES)
def test_an_example_runs(code, monkeypatch, capsys):
    monkeypatch.chdir(CODE_ROOT)
    exec(code, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        text = (page.parent / (file or page.name)).read_text()
        titles = re.findall(r"^#+ (.*)", text.lower(), re.M)
        headings = [re.sub(r"[^\w-]", "", title.replace(" ", "-")) for title in titles]
        assert not anchor or anchor in headings, f"{file}#{anchor}"


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_exists_and_is_listed(name):
    package, manual = importlib.import_module(name), (CODE_ROOT / "docs/python.md").read_text()
    for export in package.__all__:
        assert hasattr(package, export)
        assert f"`{export}`" in manual
