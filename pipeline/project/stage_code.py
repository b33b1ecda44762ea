"""The source files that each stage runs, as its imports say, and a fingerprint of them."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

import grimp

from pipeline.execution.identity import PACKAGES, source_digest
from pipeline.project.layout import CODE_ROOT

_STAGES = "pipeline.stages"
_READS_PARAMS = "pipeline.inputs.params_file"
_SOURCE = (".py", ".html")


@cache
def stage_files() -> dict[str, tuple[str, ...]]:
    """By stage, its files relative to the folder that holds the packages."""
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    stages = {module.rpartition(".")[2]: module for module in graph.find_children(_STAGES)}
    return {
        name: tuple(sorted(set(_files(_loaded_by(graph, module, _READS_PARAMS)))))
        for name, module in sorted(stages.items())
        if not name.startswith("_")
    }


def code_fingerprint(stage: str) -> str:
    """A hash of a stage's files. It is the same on any machine, with either kind of line end."""
    return source_digest(CODE_ROOT, stage_files()[stage])


def source_dependencies() -> list[str]:
    """All stages' files, as dvc.yaml lists them: a folder stands for its files if all are used."""
    used = {PurePosixPath(name) for files in stage_files().values() for name in files}
    whole = {
        folder
        for folder in {parent for path in used for parent in path.parents[:-1]}
        if all(_relative(path) in used for path in _source_files(CODE_ROOT / folder, "**/*"))
    }
    return sorted({str(next((e for e in path.parents[::-1] if e in whole), path)) for path in used})


def _loaded_by(graph: grimp.ImportGraph, *modules: str) -> set[str]:
    """All that Python runs for these modules, the `__init__` of each package above one included."""
    loaded, waiting = set[str](), set(modules)
    while waiting:
        loaded.add(module := waiting.pop())
        imported = graph.find_modules_directly_imported_by(module)
        # A top package imports its public names on first use, so any of its modules may be meant.
        lazy = {each for name in imported & set(PACKAGES) for each in graph.find_descendants(name)}
        waiting |= (imported | lazy | {module.rpartition(".")[0] or module}) - loaded
    return loaded


def _files(modules: set[str]) -> Iterator[str]:
    """A package brings the page templates in its folder."""
    for module in modules:
        path = CODE_ROOT.joinpath(*module.split("."))
        if (path / "__init__.py").is_file():
            found = [path / "__init__.py", *_source_files(path, "*.html")]
        else:
            found = [path.with_suffix(".py")]
        yield from (str(_relative(each)) for each in found)


def _source_files(folder: Path, pattern: str) -> list[Path]:
    return [path for path in folder.glob(pattern) if path.suffix in _SOURCE]


def _relative(path: Path) -> PurePosixPath:
    return PurePosixPath(path.relative_to(CODE_ROOT).as_posix())
