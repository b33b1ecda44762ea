"""Where a project's own files lie, and the template that they come from. It is quick to import."""

import re
from pathlib import Path

CODE_ROOT = Path(__file__).resolve().parents[2]
_PACKAGED = CODE_ROOT / "pipeline" / "template"
TEMPLATE = _PACKAGED if _PACKAGED.is_dir() else CODE_ROOT
"""The template is the repository itself; a wheel carries a copy of its files."""

EXAMPLE_FEEDER = TEMPLATE / "data" / "example" / "feeder"

STAGES, LOCK, PARAMS = "dvc.yaml", "dvc.lock", "params.yaml"
RELEASE = ".flexmarket/release.json"
FEEDERS_README = "data/feeders/README.md"
LAUNCHER_FILES = (".flexmarket/python", ".flexmarket/.gitattributes")
PYTHON = "sh .flexmarket/python"
"""How dvc.yaml starts Python. Our stages add `-P`, which keeps the user's files off its path."""

OUR_STAGE = re.compile(r"(?:-m\s+pipeline|flexmarket)\s+stage\s+(\w+)")
"""Finds a stage's name in its command, as any release wrote that."""


def find_project(start: Path) -> Path | None:
    """The nearest folder, from `start` upwards, whose dvc.yaml runs one of our stages."""
    for folder in (start, *start.absolute().parents):
        try:
            if OUR_STAGE.search((folder / STAGES).read_text(encoding="utf-8", errors="replace")):
                return folder
        except OSError:
            continue
    return None


def holds_source(project: Path) -> bool:
    """Whether the project is a copy of flexmarket's source, whose stages run that copy."""
    return (project / "flexmarket/__init__.py").is_file() and (project / "pipeline/stages").is_dir()
