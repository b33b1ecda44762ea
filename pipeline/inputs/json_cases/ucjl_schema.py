"""The fields of UnitCommitment.jl's files, versions 0.2 to 0.4, with that format's defaults."""

from math import inf
from typing import Annotated, Any

from pydantic import Field

from pipeline.inputs.json_cases.records import (
    Amount,
    Amounts,
    Constant,
    ConstantAmount,
    Flag,
    Flags,
    Record,
    Series,
)

_Section = dict[str, Any]
_Positive = Annotated[float, Field(gt=0)]


def _named(key: str, default: Any = ...) -> Any:
    """A field under its key in the file."""
    return Field(default, alias=key)


def _spread(key: str, default: float | bool | None) -> Any:
    """A series whose default holds in every period."""
    return Field(default, alias=key, validate_default=True)


class File(Record):
    source: Any = _named("SOURCE", None)
    parameters: _Section = _named("Parameters")
    buses: _Section = _named("Buses")
    generators: _Section = _named("Generators")
    lines: _Section = _named("Transmission lines", {})
    contingencies: _Section = _named("Contingencies", {})
    loads: _Section = _named("Price-sensitive loads", {})
    storage: _Section = _named("Storage units", {})
    reserves: _Section = _named("Reserves", {})


class Horizon(Record):
    version: str | float = _named("Version", "0.2")
    hours: _Positive | None = _named("Time horizon (h)", None)
    old_hours: _Positive | None = _named("Time (h)", None)
    minutes: _Positive | None = _named("Time horizon (min)", None)
    step_minutes: _Positive = _named("Time step (min)", 60.0)


class Parameters(Horizon):
    balance_penalty: ConstantAmount = _named("Power balance penalty ($/MW)", 1000.0)
    reserve_penalty: Constant = _named("Reserve shortfall penalty ($/MW)", -1.0)
    flexiramp_penalty: Constant = _named("Flexiramp penalty ($/MW)", 500.0)
    frp_penalty: Constant = _named("FRP penalty ($/MW)", 500.0)
    scenario: str = _named("Scenario name", "")
    weight: _Positive = _named("Scenario weight", 1.0)


class Bus(Record):
    load: Series = _named("Load (MW)")


class Located(Record):
    bus: str = _named("Bus")


class Thermal(Located):
    type: str = _named("Type", "Thermal")
    curve_mw: list[ConstantAmount] = _named("Production cost curve (MW)")
    curve_usd: list[Constant] = _named("Production cost curve ($)")
    start_usd: list[Amount] = _named("Startup costs ($)", [0.0])
    start_delays_h: list[Amount] = _named("Startup delays (h)", [1.0])
    min_up_h: Amount = _named("Minimum uptime (h)", 1.0)
    min_down_h: Amount = _named("Minimum downtime (h)", 1.0)
    ramp_up_mw: Amount = _named("Ramp up limit (MW)", inf)
    ramp_down_mw: Amount = _named("Ramp down limit (MW)", inf)
    start_limit_mw: Amount = _named("Startup limit (MW)", inf)
    stop_limit_mw: Amount = _named("Shutdown limit (MW)", inf)
    initial_h: float | None = _named("Initial status (h)", None)
    initial_mw: float | None = _named("Initial power (MW)", None)
    must_run: Flags = _spread("Must run?", False)
    status: Flags = _spread("Commitment status", None)
    reserves: list[str] = _named("Reserve eligibility", [])
    spins: Flag = _named("Provides spinning reserves?", True)
    flexes: Flag = _named("Provides flexible capacity?", True)
    # No version has a non-spinning requirement, so there is nothing for this to change.
    stands_by: bool = _named("Provides non-spinning reserves?", True)


class ProfiledUnit(Located):
    type: str = _named("Type")
    usd: Series = _named("Cost ($/MW)")
    min_mw: Series = _spread("Minimum power (MW)", 0.0)
    max_mw: Series = _named("Maximum power (MW)")


class Load(Located):
    usd: Series = _named("Revenue ($/MW)")
    mw: Amounts = _named("Demand (MW)")


class Storage(Located):
    min_mwh: Amounts = _spread("Minimum level (MWh)", 0.0)
    capacity_mwh: Amounts = _named("Maximum level (MWh)")
    both_ways: Flags = _spread("Allow simultaneous charging and discharging", True)
    charge_usd: Series = _named("Charge cost ($/MW)")
    discharge_usd: Series = _named("Discharge cost ($/MW)")
    charge_efficiency: Amounts = _spread("Charge efficiency", 1.0)
    discharge_efficiency: Amounts = _spread("Discharge efficiency", 1.0)
    loss: Amounts = _spread("Loss factor", 0.0)
    min_charge_mw: Amounts = _spread("Minimum charge rate (MW)", 0.0)
    charge_mw: Amounts = _named("Maximum charge rate (MW)")
    min_discharge_mw: Amounts = _spread("Minimum discharge rate (MW)", 0.0)
    discharge_mw: Amounts = _named("Maximum discharge rate (MW)")
    initial_mwh: Amount = _named("Initial level (MWh)", 0.0)
    last_min_mwh: Amount = _named("Last period minimum level (MWh)", 0.0)
    last_max_mwh: Amount = _named("Last period maximum level (MWh)", inf)


class TransmissionLine(Record):
    from_bus: str = _named("Source bus")
    to_bus: str = _named("Target bus")
    susceptance: float = _named("Susceptance (S)")
    # The flows follow from the susceptance alone, there as here.
    reactance: float = _named("Reactance (ohms)", 0.0)
    limit_mw: ConstantAmount = _named("Normal flow limit (MW)", inf)
    emergency_mw: ConstantAmount = _named("Emergency flow limit (MW)", inf)
    penalty: ConstantAmount = _named("Flow limit penalty ($/MW)", 5000.0)


class Outage(Record):
    lines: list[str] = _named("Affected lines", [])
    generators: list[str] = _named("Affected generators", [])
    units: list[str] = _named("Affected units", [])


class Reserve(Record):
    type: str = _named("Type")
    mw: Amounts = _named("Amount (MW)")
    penalty: Constant | None = _named("Shortfall penalty ($/MW)", None)


class OldReserves(Record):
    """Version 0.2 has one requirement of each kind. The data of Yurdakul et al. say FRP."""

    spinning: Amounts = _spread("Spinning (MW)", 0.0)
    up: Amounts = _spread("Up-flexiramp (MW)", 0.0)
    down: Amounts = _spread("Down-flexiramp (MW)", 0.0)
    frp_up: Amounts = _spread("Up-FRP (MW)", 0.0)
    frp_down: Amounts = _spread("Down-FRP (MW)", 0.0)
