"""The transmission system that params name, and what the stages require of it."""

from dataclasses import replace
from pathlib import Path

from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.history import History
from optimization.grid.system import System
from pipeline import paths
from pipeline.inputs.cases import open_dated
from pipeline.inputs.faults import suggestion
from pipeline.inputs.locations import require_within
from pipeline.inputs.rts_gmlc import PACKAGED
from pipeline.params import Params


def read_days(params: Params) -> tuple[list[Case], History | None]:
    """Each committed day with its offers and penalty; and the history, if any stage needs it.

    The params' reserve takes the place of a case's own products.
    """
    source = params.system.case
    watched = None if source == PACKAGED else paths.SYSTEMS
    require_within(Path(source), watched, "params.yaml: system.case")
    reader = open_dated(source, watched)
    reader.system.require_one_island(f"{source}: the pipeline")
    system = reader.system
    if not reader.has_offers:
        system = system.with_reserve_offers(params.day_ahead.reserve_offer_share)
    lost_load = params.system.lost_load_usd_per_mwh
    cases = [
        replace(
            reader.day(day, whole=True), system=system, lost_load_usd_per_mwh=lost_load, products=()
        )
        for day in params.system.committed_days
    ]
    needs_history = params.system.errors == "history" or params.system.recorded_dispatch
    return cases, reader.history() if needs_history else None


def check_slow_units(system: System) -> None:
    """Refuse a system in which there is no response to learn."""
    if system.fleet.fast_start.all():
        raise InputError(
            "params.yaml: system.case: every unit is fast-start, so none has a response to learn"
        )


def check_substation(params: Params, system: System) -> None:
    """Refuse to connect any feeder to a bus that the system lacks."""
    buses = {"clear_der": params.clear_der.substation_bus}
    buses |= {f"feeders.{name}": own.substation_bus for name, own in params.feeders.items()}
    if faults := [
        f"params.yaml: {section}.substation_bus: the system has no bus '{bus}'"
        f"{suggestion(bus, system.buses)}"
        for section, bus in buses.items()
        if bus not in system.buses
    ]:
        raise InputError("\n".join(faults))
