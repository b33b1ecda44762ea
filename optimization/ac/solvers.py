"""The solvers of the extra `ac`. They are imported on first use, so all else runs without them."""

import importlib
from importlib.util import find_spec
from typing import Any

from optimization.errors import InputError


def require_solvers() -> None:
    """Say what to install, if any of them is missing."""
    if missing := [name for name in ("casadi", "clarabel", "cvxpy") if find_spec(name) is None]:
        raise InputError(
            f"AC optimisation needs the extra 'ac', and {', '.join(missing)} cannot be found; in "
            'a clone of flexmarket, run: pip install ".[ac]"'
        )


def solver_package(name: str) -> Any:
    """`casadi` or `cvxpy`."""
    require_solvers()
    return importlib.import_module(name)
