"""A user's own policy, named as `module:name` or `file.py:name`."""

import inspect
import sys
import traceback
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from importlib.util import decode_source
from pathlib import Path
from types import GeneratorType, ModuleType
from typing import Any

from optimization.errors import InputError
from optimization.simulation.loop import View
from optimization.simulation.policy import Answer


@dataclass(frozen=True)
class OwnPolicy:
    """It holds the text of its file, so that it runs on any worker and names its saved days.

    A module that is installed is imported instead. A class is called with no arguments.
    """

    spec: str
    module: str
    name: str
    file: str
    source: bytes
    installed: bool

    @classmethod
    def found(cls, spec: str) -> "OwnPolicy":
        """Look for a file below the working folder, and then among the installed modules."""
        module, _, name = spec.rpartition(":")
        path = Path(module if module.endswith(".py") else module.replace(".", "/") + ".py")
        installed = not path.is_file()
        if installed:
            if module.endswith(".py") or not all(map(str.isidentifier, module.split("."))):
                raise InputError(f"the policy {spec}: there is no file {path}")
            with _blaming(spec, ""):
                path = Path(import_module(module).__file__ or "")
        policy = cls(
            spec,
            module,
            name,
            str(path.absolute()),
            path.read_bytes() if path.is_file() else b"",
            installed,
        )
        if not callable(policy._loaded):
            raise InputError(f"the policy {spec}: {name} must be a function of a view")
        return policy

    def __call__(self, view: View) -> Answer:
        with _blaming(self.spec, self.file):
            answer: Answer = self._loaded(view)
            return list(answer) if isinstance(answer, GeneratorType) else answer

    def __getattr__(self, name: str) -> Any:
        if name not in ("markets", "foresight", "follows", "day_ahead_key"):
            raise AttributeError(name)
        return getattr(self._loaded, name)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_loaded"}

    @cached_property
    def _loaded(self) -> Any:
        with _blaming(self.spec, self.file):
            module = import_module(self.module) if self.installed else self._executed()
            if not hasattr(module, self.name):
                raise InputError(f"{self.module} has nothing named '{self.name}'")
            member = getattr(module, self.name)
            return member() if inspect.isclass(member) else member

    def _executed(self) -> ModuleType:
        """Under a name that hides no other module. Its neighbours can be imported."""
        module = ModuleType(f"_flexmarket_policy_{zlib.crc32(self.source)}")
        module.__file__, sys.modules[module.__name__] = self.file, module
        sys.path.append(str(Path(self.file).parent))
        try:
            exec(compile(decode_source(self.source), self.file, "exec"), vars(module))
        finally:
            sys.path.pop()
        return module


@contextmanager
def _blaming(spec: str, file: str) -> Iterator[None]:
    """An error in a user's code is bad input, and is named with its line."""
    try:
        yield
    except Exception as error:
        lines = [
            each.lineno
            for each in traceback.extract_tb(error.__traceback__)
            if each.filename == file
        ]
        place = f", line {lines[-1]}" if lines else ""
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"the policy {spec}{place}: {kind}{error}") from error
