"""Feeds a user's script to OpenDSS line by line, keeping only what defines the circuit.

We follow redirects ourselves, so the same rules hold in every file and errors name their line.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from opendssdirect import DSSException

from optimization.errors import InputError
from pipeline.inputs.faults import suggestion
from pipeline.inputs.locations import in_any_case, require_within
from pipeline.inputs.opendss import controls
from pipeline.inputs.opendss.engine import Engine, explain
from pipeline.inputs.text import read_text

# OpenDSS reports this rating for a line that has none. One that a file does state is nudged off it.
DEFAULT_RATING_A = 400.0
_STATED_RATING_A = DEFAULT_RATING_A + 1e-7

_EDITS = {"new", "edit", "more", "m", "~", "batchedit", "reconductor"}
_DEFINING = {
    *("select", "enable", "disable", "open", "close", "clear", "reset", "remove", "rephase", "var"),
    *("calcvoltagebases", "setkvbase", "setloadandgenkv", "allocateloads"),
    *("buildy", "init", "makebuslist", "reprocessbuses"),
}
_DRAWING = {"buscoords", "latlongcoords", "giscoords", "setbusxy", "interpolate", "addbusmarker"}
# Options that write files, start threads, or leave the one steady state that we solve.
_SKIPPED_OPTIONS = {
    *("editor", "recorder", "log", "querylog", "tracecontrol", "casename", "showexport"),
    *("demandinterval", "diverbose", "overloadreport", "voltexceptionreport", "showreports"),
    *("parallel", "activeactor", "cpu", "mode", "number", "frequency"),
}
_QUOTED = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?"""
_VALUE = rf"(?:{_QUOTED}|[^\s,=]+)"
_FIELD = re.compile(rf"(?:([^\s,=\"'(\[{{]+)\s*=\s*)?({_VALUE})")
_COMMENT = re.compile(rf"({_QUOTED})|(?:!|//).*")
_DATA_FILE = re.compile(
    r"""(\b(?:csv|pqcsv|sng|dbl)?file\s*=\s*)("[^"]*"|'[^']*'|[^\s,)\]}]+)""", re.I
)
_LIBRARY = re.compile(rf"\b(userm|shaftm|dynadl)\w*\s*=\s*(?!none\b|\"\"|'')({_VALUE})", re.I)
_WRITES = re.compile(r"\b(?:debug\w*\s*=\s*\S+|action\s*=\s*(?:dbl|sng|save|zone)\w*)", re.I)
_STATED_DEFAULT = re.compile(r"""(\bnorma\w*\s*=\s*)["'(\[]?400(?:\.0*)?["')\]]?(?![\w.])""", re.I)


class Script:
    """Runs a master file and all that it redirects to, from `within` a folder only if given."""

    def __init__(self, dss: Engine, within: Path | None = None) -> None:
        self._dss, self._within = dss, within
        executive = dss.Executive
        self._commands = [executive.Command(n + 1).lower() for n in range(executive.NumCommands())]
        self._options = [executive.Option(n + 1).lower() for n in range(executive.NumOptions())]
        self._skipped: dict[str, str] = {}
        self._open: list[Path] = []
        self._folder = Path()
        self._place = ""

    def run(self, master: Path) -> list[str]:
        """Build the circuit, and give a note of what was not run."""
        self._run_file(master)
        if self._dss.Basic.NumCircuits() == 0:
            raise InputError(f"{master}: defines no circuit; is it the feeder's master file?")
        return [f"{place}: {what} was not run" for what, place in self._skipped.items()]

    def _run_file(self, path: Path) -> None:
        self._open.append(path.resolve())
        self._folder = path.parent
        for line_number, line in _statements(read_text(path)):
            self._place = f"{path}, line {line_number}"
            try:
                self._run_line(line)
            except DSSException as error:
                raise InputError(f"{self._place}: {explain(error)}") from None
        self._open.pop()

    def _run_line(self, line: str) -> None:
        first = _FIELD.search(line)
        if first is None:
            return
        if first[1]:  # Class.name.property=value
            self._dss.Text.Command(self._checked(line))
            return
        command, rest = self._spelled_out(first[2], self._commands), line[first.end() :]
        if command in _EDITS:
            self._dss.Text.Command(f"{command} {self._checked(rest)}")
        elif command in _DEFINING:
            self._dss.Text.Command(f"{command} {rest}")
        elif command == "clearall":
            self._dss.Text.Command("clear")
        elif command in ("redirect", "compile"):
            self._redirect(self._find(_first_value(rest)), come_back=command == "redirect")
        elif command == "cd":
            self._change_folder(_first_value(rest))
        elif command in ("set", "solve"):
            self._set(rest)
            if command == "solve":
                controls.solve(self._dss)
        elif command not in _DRAWING:
            self._skipped.setdefault(f"'{command}'", self._place)

    def _redirect(self, path: Path, come_back: bool) -> None:
        if path.resolve() in self._open:
            raise InputError(f"{self._place}: {path.name} redirects to itself")
        folder = self._folder
        self._run_file(path)
        self._folder = folder if come_back else path.parent

    def _change_folder(self, name: str) -> None:
        """A folder that only its author's computer has is passed over."""
        folder = in_any_case(self._folder, name)
        if folder.is_dir():
            self._folder = folder
        else:
            self._skipped.setdefault(f"the change of folder to {name}", self._place)

    def _set(self, fields: str) -> None:
        for name, value in _FIELD.findall(fields):
            if not name:
                raise InputError(f"{self._place}: expected option=value, not '{value}'")
            option = self._spelled_out(name, self._options)
            if option == "datapath":
                self._change_folder(_first_value(value))
            elif option not in _SKIPPED_OPTIONS:
                self._dss.Text.Command(f"set {option}={value}")
            elif not (option == "mode" and value.lower().startswith("s")):
                self._skipped.setdefault(f"'set {option}'", self._place)

    def _checked(self, fields: str) -> str:
        """An element's properties, with data files found and nothing that writes or runs code."""
        if library := _LIBRARY.search(fields):
            raise InputError(f"{self._place}: cannot model a user-written library ({library[0]})")
        fields = _STATED_DEFAULT.sub(rf"\g<1>{_STATED_RATING_A}", _WRITES.sub("", fields))
        return _DATA_FILE.sub(
            lambda found: f'{found[1]}"{self._find(_first_value(found[2])).absolute()}"', fields
        )

    def _find(self, name: str) -> Path:
        for spelling in (name, f"{name}.dss"):
            path = in_any_case(self._folder, spelling)
            if path.is_file():
                require_within(path, self._within, self._place)
                return path
        raise InputError(f"{self._place}: there is no file '{name}' in {self._folder.absolute()}")

    def _spelled_out(self, given: str, names: Sequence[str]) -> str:
        """OpenDSS takes the first name that an abbreviation fits."""
        short = given.lower()
        full = short if short in names else next((n for n in names if n.startswith(short)), None)
        if full is None:
            hint = suggestion(short, names)
            raise InputError(f"{self._place}: OpenDSS has no command or option '{given}'{hint}")
        return full


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each line's number, and what it holds besides comments."""
    in_block = False
    for line_number, line in enumerate(text.split("\n"), start=1):
        line = line.replace("\xa0", " ").strip(" \t\r\x1a")
        if in_block or line.startswith("/*"):
            in_block = "*/" not in line
        else:
            yield line_number, _COMMENT.sub(lambda found: found[1] or "", line)


def _first_value(fields: str) -> str:
    field = _FIELD.search(fields)
    value = field[2] if field else ""
    return value[1:].rstrip("\"')]}").strip() if value.startswith(tuple("\"'([{")) else value
