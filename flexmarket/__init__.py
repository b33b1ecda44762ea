"""Deliverable ramping and feeder-safe DER capacity for electricity markets.

Every public name is offered here. `__init__.pyi` lists them, and each is imported on first use.
"""

import ast as _ast
from importlib import import_module as _import_module
from pathlib import Path as _Path

from flexmarket._packages import claim_packages as _claim_packages

_claim_packages()

_HOMES = {
    alias.name: str(statement.module)
    for statement in _ast.parse(_Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(statement, _ast.ImportFrom)
    for alias in statement.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(_import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
