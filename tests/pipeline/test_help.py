import subprocess
import sys

import pytest

from tests.interface import commands


def test_every_help_has_an_example(flexmarket, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    for name, command in commands():
        code, text, _ = flexmarket(*name.split()[1:], "--help")
        example = " ".join(text.partition("Example: ")[2].split())
        assert (code, example.startswith(f"{name} ")) == (0, True), name
        if not hasattr(command, "list_commands"):  # refuses an unknown option or a bad value
            command.make_context(name, example.removeprefix(name).split())


def test_the_studies_are_listed_with_their_whole_summaries(flexmarket):
    text = " ".join(flexmarket("study", "--help")[1].split())
    whole = "What units gain by marking up their offers, when paid as bid and when paid the LMP."
    assert f"pay-as-bid {whole}" in text


@pytest.mark.parametrize("group", [[], ["study"]])
def test_help_imports_no_heavy_library(group):
    """That is what keeps it quick."""
    command = [sys.executable, "-X", "importtime", "-m", "pipeline", *group, "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.split()[-1] for line in lines}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "pyomo", "matplotlib"}
    assert group or "pydantic" not in imported  # typer imports it to read a group's option
