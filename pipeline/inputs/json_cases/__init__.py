"""Cases in JSON: those of pglib-uc, of UnitCommitment.jl and of Egret."""

from pathlib import Path

from optimization.errors import InputError
from optimization.grid.case import Case
from pipeline.inputs.json_cases.egret import read_egret
from pipeline.inputs.json_cases.pglib_uc import read_pglib_uc
from pipeline.inputs.json_cases.records import read_json
from pipeline.inputs.json_cases.ucjl import read_ucjl


def read_json_case(path: Path) -> Case:
    """The instance, in whichever of the three formats its sections show."""
    content = read_json(path)
    if {"Parameters", "Generators", "Buses"} & set(content):
        return read_ucjl(path, content)
    if {"time_periods", "thermal_generators"} & set(content):
        return read_pglib_uc(path, content)
    if "elements" in content:
        return read_egret(path, content)
    raise InputError(
        f"{path}: has neither the 'thermal_generators' of pglib-uc, the 'Generators' of "
        "UnitCommitment.jl, nor the 'elements' of Egret"
    )
