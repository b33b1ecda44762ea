"""The day that a study runs on."""

from dataclasses import replace

from pipeline.clearing.preparation import held_notes, lost_load_notes, replaced_notes, with_recourse
from pipeline.clearing.uncertainty import quarters
from pipeline.inputs.cases import Loaded, load_case
from pipeline.inputs.rts_gmlc import PACKAGED

DAY = "2020-07-10"
"""The day of RTS-GMLC that most studies take."""


def load_day(case: str, date: str | None, usual: str = DAY) -> Loaded:
    """The case on `date`, or else RTS-GMLC on its `usual` day and any other on its first."""
    return load_case(case, date or (usual if case == PACKAGED else None))


def load_for_replay(case: str, date: str | None, usual: str = DAY) -> tuple[Loaded, list[str]]:
    """The case as the day-ahead ramp studies take it, and notes on what that changed."""
    loaded = load_day(case, date, usual)
    given = loaded.case.with_steady_offers()
    given.subdivided(quarters(given))  # refuses what no replay can take, before any solve
    notes = replaced_notes(given, "The designs' products are bought") + lost_load_notes(given)
    return replace(loaded, case=with_recourse(given)), notes + held_notes(given)
