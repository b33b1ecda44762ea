"""The fields of a `.m` file: which are read, which are passed over, and which are refused."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.inputs.faults import Faults, some, suggestion
from pipeline.inputs.matpower.case_file import CaseFile
from pipeline.inputs.matpower.script import read_fields

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_NUMERIC = (*_REQUIRED, "gencost", "dcline", "dclinecost")
_VERSION_1_COLUMNS = {"gen": 10, "branch": 11}
_LABEL = re.compile(
    r"(^|[_.])(names?|labels?|ids?|xy|coords?|coordinates|geo|lat|lon|latitude|longitude)$"
    r"|^(version|areas|gentype|genfuel)$",
    re.IGNORECASE,
)
# What changes the answer in the tool that the file is written for, and the remedy.
_REFUSED = {
    ("A", "N", "userfcn", "user_constraints"): "adds a user's own constraints or costs",
    ("busdc", "dcbus"): "is a DC grid (a link between two buses can go in mpc.dcline)",
    ("bus3p",): "is a three-phase network",
    ("storage",): "is storage (a folder of tables can hold batteries)",
    ("switch",): "joins buses by switches (a closed one is a branch with a BR_X of 0)",
}


def read_m_file(path: Path) -> CaseFile:
    """The fields that are used. One note names any other that is no mere label."""
    fields, faults = read_fields(path), Faults(path)
    if not fields:
        faults.note("defines no mpc, so it is not a MATPOWER case")
        faults.raise_any()
    others = {
        name: value for name, value in fields.items() if name not in _NUMERIC and np.size(value)
    }
    for names, what in _REFUSED.items():
        for name in sorted({other.partition(".")[0] for other in others}.intersection(names)):
            faults.note(f"mpc.{name} {what}, which is not read; delete it to clear the rest")
    for name in _NUMERIC:
        if name in fields and not isinstance(fields[name], np.ndarray):
            faults.note(f"mpc.{name} must hold numbers")
        elif name not in fields and name in _REQUIRED:
            faults.note(f"mpc.{name} is missing")
    faults.raise_any()
    version = np.ravel(fields.get("version", "2")).tolist()
    if version in (["1"], [1.0]):  # its further columns hold results
        fields |= {name: fields[name][:, :width] for name, width in _VERSION_1_COLUMNS.items()}
    elif version not in (["2"], [2.0]):
        faults.note("mpc.version must be '1' or '2'")
    if fields["baseMVA"].size != 1 or not 0 < fields["baseMVA"].item() < np.inf:
        faults.note("mpc.baseMVA must be one positive number")
    faults.raise_any()
    used = {name: fields[name] for name in _NUMERIC if name in fields}
    if not np.size(used.get("gencost", 0)):
        del used["gencost"]
    return CaseFile(path, used, _passed_over(others, [n for n in _NUMERIC if n not in fields]))


def _passed_over(others: dict[str, Any], absent: list[str]) -> list[str]:
    """The note on fields of numbers. Text and cell arrays are labels."""
    numbers = [name for name, value in others.items() if isinstance(value, np.ndarray)]
    names = dict.fromkeys(name.partition(".")[0] for name in numbers if not _LABEL.search(name))
    if not names:
        return []
    hint = max(suggestion(name, absent) for name in names)
    return [
        f"passed over, as in MATPOWER's optimal power flow: {some(f'mpc.{n}' for n in names)}{hint}"
    ]
