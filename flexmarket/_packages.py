"""Making sure that the four packages with everyday names are ours, and not a user's files."""

import sys
import warnings
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("pipeline", "training", "features", "optimization")
_ROOT = Path(__file__).resolve().parents[1]


class _OursFirst:
    """A finder that looks for the four packages beside this one, whatever is on `sys.path`."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_ROOT)]) if name in _PACKAGES else None


def claim_packages() -> None:
    """From now on, import our packages under their names.

    It is too late for that if a user's module of the same name has been imported already. One that
    has not is hidden from here on, and a script is warned of that.
    """
    for name in _PACKAGES:
        if name in sys.modules:
            module = sys.modules[name]
            place = getattr(module, "__file__", None) or [*getattr(module, "__path__", ()), name][0]
            if not _is_ours(place, name):
                raise ImportError(
                    f"{place} is in the way: it was imported as '{name}', which is the name of one "
                    "of flexmarket's own packages. Rename it, and start Python again",
                    name=name,
                    path=place,
                )
        elif (hidden := _hidden_file(name)) and not _is_command():
            warnings.warn(
                f"`import {name}` now gives flexmarket's package, and not {hidden}; "
                "rename that file if you need it too",
                stacklevel=3,
            )
    sys.meta_path.insert(0, _OursFirst)


def _is_ours(place: str, name: str) -> bool:
    return Path(place).resolve() == (_ROOT / name / "__init__.py").resolve()


def _hidden_file(name: str) -> str | None:
    """The file that `import name` would have run, unless it is ours or the running script."""
    spec = find_spec(name)
    if spec is None or spec.origin is None or _is_ours(spec.origin, name):
        return None
    return None if Path(spec.origin).resolve() == Path(_program()).resolve() else spec.origin


def _is_command() -> bool:
    """While `python -m flexmarket` imports this package, the program's name is `-m`."""
    return Path(_program()).stem == "flexmarket" or (
        _program() == "-m" and "flexmarket" in sys.orig_argv
    )


def _program() -> str:
    return sys.argv[0] if sys.argv else ""
