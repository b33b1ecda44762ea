"""What a project needs on each machine, and never commits."""

import compileall
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from configobj import ConfigObj, ConfigObjError

from optimization.errors import InputError
from pipeline.execution.identity import PACKAGES
from pipeline.project.layout import CODE_ROOT

SCRATCH = ".dvc/tmp"
"""Git ignores this folder of DVC's."""

_REWRITE_S = 0.5


def prepare_workspace(project: Path) -> list[str]:
    """Let DVC run in the project, and let its stages find this interpreter. Returns any repairs."""
    (project / SCRATCH).mkdir(parents=True, exist_ok=True)
    (project / SCRATCH / "flexmarket-python").write_bytes(os.fsencode(sys.executable))
    return [*_clear_damaged_lock(project), *_do_without_git(project)]


def start_git(project: Path) -> None:
    """Make the folder a git repository, which DVC needs to compare runs, if there is a `git`."""
    if shutil.which("git"):
        subprocess.run(["git", "init", "--quiet"], cwd=project, check=False)


def settle_bytecode() -> None:
    """Compile all the code now, for a project of the first release.

    Its dvc.yaml names installed folders, where DVC does not ignore `__pycache__`. A module's first
    use would then rerun stages.
    """
    if not CODE_ROOT.samefile(".") and os.access(CODE_ROOT, os.W_OK):
        for package in PACKAGES:
            compileall.compile_dir(CODE_ROOT / package, quiet=2)


def _clear_damaged_lock(project: Path) -> list[str]:
    """A DVC that is killed while it writes its lock leaves it empty, and cannot start again."""
    lock = project / SCRATCH / "rwlock"
    for wait_s in (0, _REWRITE_S):  # a live one is empty for an instant too
        time.sleep(wait_s)
        try:
            json.loads(lock.read_bytes())
        except FileNotFoundError:
            return []
        except ValueError:
            continue
        return []
    lock.unlink(missing_ok=True)
    return [f"{SCRATCH}/rwlock: removed, since a killed run left it damaged"]


def _do_without_git(project: Path) -> list[str]:
    """Outside a git repository DVC starts only with `core.no_scm`, which goes again with one."""
    path = project / ".dvc" / "config.local"
    try:
        config = ConfigObj(str(path), encoding="utf-8", indent_type="    ")
    except ConfigObjError as error:
        raise InputError(f"{path}: {error}") from None
    is_ours = config.get("core", {}).get("no_scm") == "true" and any(
        "flexmarket" in line for line in config["core"].comments["no_scm"]
    )
    if (project / ".git").exists() or _is_tracked_above(project):
        if not is_ours:
            return []
        del config["core"]["no_scm"]
        done = "DVC uses git, now that there is a repository"
    elif "no_scm" in config.get("core", {}):
        return []
    else:
        config.setdefault("core", {})["no_scm"] = "true"
        config["core"].comments["no_scm"] = [
            "# Set by flexmarket, until there is a git repository."
        ]
        done = "DVC runs without git, since this folder is no git repository"
    config.write()
    return [f".dvc/config.local: {done}"]


def _is_tracked_above(project: Path) -> bool:
    """Whether it lies within a larger repository that does not ignore it."""
    if not shutil.which("git"):
        return False
    asked = ["git", "check-ignore", "--quiet", "dvc.lock"]
    return subprocess.run(asked, cwd=project, capture_output=True, check=False).returncode == 1
