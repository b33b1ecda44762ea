"""The fields of UnitCommitment.jl's files, versions 0.2 to 0.5, with that format's defaults."""

from math import inf
from typing import Annotated, Any

from pipeline.inputs.json_cases.records import (
    Amount,
    Amounts,
    Ceilings,
    Constant,
    ConstantAmount,
    Flag,
    Flags,
    Floors,
    Limit,
    Positive,
    Ratings,
    Record,
    Series,
    absent,
    named,
    spread,
)

_Section = dict[str, Any]
_Investment = Annotated[None, absent("remove the candidate, or its cost if it is built")]
_OF_AC_FLOW = frozenset(
    {"Load (MVAr)", "Minimum voltage (p.u.)", "Maximum voltage (p.u.)", "Bus type"}
    | {"Voltage magnitude (p.u.)", "Voltage angle (rad)", "Voltage set-point (p.u.)"}
    | {"Reactive power min (MVAr)", "Reactive power max (MVAr)", "Apparent power limit (MVA)"}
    | {"Minimum reactive power (MVAr)", "Maximum reactive power (MVAr)", "Susceptance (p.u.)"}
    | {"Shunt conductance (p.u.)", "Shunt susceptance (p.u.)", "Transformer"}
)


class File(Record):
    parameters: _Section = named("Parameters")
    buses: _Section = named("Buses")
    generators: _Section = named("Generators")
    lines: _Section = named("Transmission lines", {}, "Branches")
    contingencies: _Section = named("Contingencies", {})
    loads: _Section = named("Price-sensitive loads", {})
    storage: _Section = named("Storage units", {})
    reserves: _Section = named("Reserves", {})
    shunts: _Section = named("Shunt devices", {})
    interfaces: _Section = named("Interfaces", {})
    virtuals: _Section = named("Virtual transactions", {})


class Horizon(Record):
    version: str | float = named("Version", "0.2")
    hours: Positive | None = named("Time horizon (h)", None)
    old_hours: Positive | None = named("Time (h)", None)
    minutes: Positive | None = named("Time horizon (min)", None)
    step_minutes: Positive = named("Time step (min)", 60.0)


class Parameters(Horizon):
    passed_over = frozenset({"Investment cost weight"})
    base_mva: Positive = named("Base MVA", 100.0)
    balance_penalty: ConstantAmount = named("Power balance penalty ($/MW)", 1000.0)
    reserve_penalty: Constant = named("Reserve shortfall penalty ($/MW)", -1.0)
    flexiramp_penalty: Constant = named("Flexiramp penalty ($/MW)", 500.0)
    frp_penalty: Constant = named("FRP penalty ($/MW)", 500.0)
    scenario: str = named("Scenario name", "")
    weight: Positive = named("Scenario weight", 1.0)


class Bus(Record):
    passed_over = _OF_AC_FLOW
    load: Series = named("Load (MW)")


class Located(Record):
    passed_over = _OF_AC_FLOW
    bus: str = named("Bus")
    investment: _Investment = named("Investment cost ($)", None)


class Shunt(Located):
    conductance: float = named("Conductance (p.u.)", 0.0)
    status: Flags = spread("Status", True)


class Thermal(Located):
    type: str = named("Type", "Thermal")
    curve_mw: list[Amounts] = named("Production cost curve (MW)")
    curve_usd: list[Series] = named("Production cost curve ($)")
    start_usd: list[Amount] = named("Startup costs ($)", [0.0])
    stop_usd: Amount = named("Shutdown cost ($)", 0.0)
    start_delays_h: list[Amount] = named("Startup delays (h)", [1.0])
    min_up_h: Amount = named("Minimum uptime (h)", 1.0)
    min_down_h: Amount = named("Minimum downtime (h)", 1.0)
    ramp_up_mw: Limit = named("Ramp up limit (MW)", inf)
    ramp_down_mw: Limit = named("Ramp down limit (MW)", inf)
    start_limit_mw: Limit = named("Startup limit (MW)", inf)
    stop_limit_mw: Limit = named("Shutdown limit (MW)", inf)
    initial_h: float | None = named("Initial status (h)", None)
    initial_mw: float | None = named("Initial power (MW)", None)
    must_run: Flags = spread("Must run?", False)
    status: Flags = spread("Commitment status", None)
    reserves: list[str] = named("Reserve eligibility", [])
    spins: Flag = named("Provides spinning reserves?", True)
    flexes: Flag = named("Provides flexible capacity?", True)
    standby_mw: Amount = named("Non-spinning reserve capacity (MW)", 0.0)
    # Version 0.2 has no non-spinning requirement, so there is nothing for this to change.
    stands_by: bool = named("Provides non-spinning reserves?", True)


class ProfiledUnit(Located):
    type: str = named("Type")
    usd: Series = named("Cost ($/MW)")
    min_mw: Series = spread("Minimum power (MW)", 0.0)
    max_mw: Series = named("Maximum power (MW)")


class Load(Located):
    usd: Series = named("Revenue ($/MW)")
    mw: Amounts = named("Demand (MW)")


class Storage(Located):
    min_mwh: Amounts = spread("Minimum level (MWh)", 0.0)
    capacity_mwh: Amounts = named("Maximum level (MWh)")
    both_ways: Flags = spread("Allow simultaneous charging and discharging", True)
    charge_usd: Series = named("Charge cost ($/MW)")
    discharge_usd: Series = named("Discharge cost ($/MW)")
    charge_efficiency: Amounts = spread("Charge efficiency", 1.0)
    discharge_efficiency: Amounts = spread("Discharge efficiency", 1.0)
    loss: Amounts = spread("Loss factor", 0.0)
    min_charge_mw: Amounts = spread("Minimum charge rate (MW)", 0.0)
    charge_mw: Amounts = named("Maximum charge rate (MW)")
    min_discharge_mw: Amounts = spread("Minimum discharge rate (MW)", 0.0)
    discharge_mw: Amounts = named("Maximum discharge rate (MW)")
    initial_mwh: Amount = named("Initial level (MWh)", 0.0)
    last_min_mwh: Amount = named("Last period minimum level (MWh)", 0.0)
    last_max_mwh: Amount = named("Last period maximum level (MWh)", inf)


class Virtual(Record):
    type: str = named("Type")
    bus: str = named("Bus")
    usd: Series = named("Offer price ($/MW)", ..., "Bid price ($/MW)")
    mw: Amounts = named("Maximum quantity (MW)")


class TransmissionLine(Record):
    # Before 0.5, the flows follow from the susceptance alone, there as here.
    passed_over = _OF_AC_FLOW | {
        "Reactance (ohms)",
        "Max number of parallel circuits",
        "Maximum parallel circuits",
    }
    from_bus: str = named("Source bus")
    to_bus: str = named("Target bus")
    susceptance: float | None = named("Susceptance (S)", None, "Susceptance (p.u.)")
    resistance: float = named("Resistance (p.u.)", 0.0)
    reactance: float | None = named("Reactance (p.u.)", None)
    tap: float = named("Tap ratio (p.u.)", 1.0)
    shift_rad: float = named("Phase shift (rad)", 0.0)
    limit_mw: Ratings = spread("Normal flow limit (MW)", inf, "Normal flow limit (MVA)")
    emergency_mw: Ratings = spread("Emergency flow limit (MW)", inf, "Emergency flow limit (MVA)")
    least_rad: float = named("Minimum angle difference (rad)", -inf, "Angle difference min (rad)")
    most_rad: float = named("Maximum angle difference (rad)", inf, "Angle difference max (rad)")
    penalty: Constant = named("Flow limit penalty ($/MW)", 5000.0)
    investment: _Investment = named("Investment cost ($)", None)


class Interface(Record):
    weights: dict[str, float] = named("Branches", {})
    lowest_mw: Floors = spread("Net flow lower limit (MW)", -inf)
    highest_mw: Ceilings = spread("Net flow upper limit (MW)", inf)
    penalty: Constant = named("Flow limit penalty ($/MW)", 5000.0)


class Outage(Record):
    lines: list[str] = named("Affected lines", [], "Affected branches")
    generators: list[str] = named("Affected generators", [], "Affected units")


class Reserve(Record):
    type: str = named("Type")
    mw: Amounts = named("Amount (MW)")
    penalty: Constant | None = named("Shortfall penalty ($/MW)", None)
    parent: str | None = named("Parent", None)


class OldReserves(Record):
    """Version 0.2 has one requirement of each kind. The data of Yurdakul et al. say FRP."""

    spinning: Amounts = spread("Spinning (MW)", 0.0)
    up: Amounts = spread("Up-flexiramp (MW)", 0.0)
    down: Amounts = spread("Down-flexiramp (MW)", 0.0)
    frp_up: Amounts = spread("Up-FRP (MW)", 0.0)
    frp_down: Amounts = spread("Down-FRP (MW)", 0.0)
