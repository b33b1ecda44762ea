"""The fields of Egret's `ModelData`, with the defaults of its unit commitment."""

from math import inf
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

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

SERVICES = (
    "regulation_up",
    "regulation_down",
    "spinning_reserve",
    "non_spinning_reserve",
    "supplemental_reserve",
    "flexible_ramp_up",
    "flexible_ramp_down",
)

_Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Name = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) in (int, float) else v)]
_Unmodelled = Annotated[None, absent("remove it")]


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_RESULTS = frozenset(
    f"{service}_{result}"
    for service in (*SERVICES, "reserve")
    for result in ("price", "shortfall", "supplied")
)
_OF_ELEMENTS = _words("in_service area zone owner")
_OF_FLOWS = _OF_ELEMENTS | _words("pf qf pt qt pf_violation lazy monitored_branches")


class File(Record):
    elements: dict[str, dict[str, Any]]
    system: dict[str, Any]


class Horizon(Record):
    time_keys: Annotated[list[Any], Field(min_length=1)] | None = None
    time_period_length_minutes: Annotated[float, Field(gt=0, le=525_600)] = 60


class Region(Record):
    """An area or a zone, with its requirement for each service."""

    passed_over = _OF_ELEMENTS | _RESULTS
    regulation_up: Amounts = spread("regulation_up_requirement", 0.0)
    regulation_down: Amounts = spread("regulation_down_requirement", 0.0)
    spinning_reserve: Amounts = spread("spinning_reserve_requirement", 0.0)
    non_spinning_reserve: Amounts = spread("non_spinning_reserve_requirement", 0.0)
    supplemental_reserve: Amounts = spread("supplemental_reserve_requirement", 0.0)
    flexible_ramp_up: Amounts = spread("flexible_ramp_up_requirement", 0.0)
    flexible_ramp_down: Amounts = spread("flexible_ramp_down_requirement", 0.0)


class System(Horizon, Region):
    passed_over = Region.passed_over | _words(
        "model_name mpc_version reference_bus reference_bus_angle total_cost q_load_mismatch_cost "
        "p_balance_violation q_balance_violation p_price contingency_flow_violation_cost "
        "transmission_flow_violation_cost interface_flow_violation_cost"
    )
    base_mva: Positive = named("baseMVA", 100.0)
    load_mismatch_cost: ConstantAmount = 1e6
    reserve: Amounts = spread("reserve_requirement", 0.0)
    reserve_shortfall_cost: ConstantAmount | None = None
    regulation_penalty_price: ConstantAmount | None = None
    spinning_reserve_penalty_price: ConstantAmount | None = None
    non_spinning_reserve_penalty_price: ConstantAmount | None = None
    supplemental_reserve_penalty_price: ConstantAmount | None = None
    flexible_ramp_penalty_price: ConstantAmount | None = None
    reserve_ramping_constraints: _Unmodelled = None


class Bus(Record):
    passed_over = _OF_ELEMENTS | _words(
        "base_kv matpower_bustype vm va v_min v_max lmp qlmp q_lmp pl ql p_balance_violation "
        "q_balance_violation"
    )


class Shares(Record):
    data_type: Literal["load_distribution_factor"]
    values: dict[str, float]


def _as_shares(bus: object) -> object:
    whole = {"data_type": "load_distribution_factor", "values": {str(bus): 1.0}}
    return whole if type(bus) in (str, int) else bus


class Load(Record):
    passed_over = _OF_ELEMENTS | _words("q_load q_price p_load_shed q_load_shed")
    bus: Annotated[Shares, BeforeValidator(_as_shares)]
    p_load: Series
    p_price: Series | None = None


class Shunt(Record):
    passed_over = _OF_ELEMENTS | _words("bs bs_min bs_max gs_min gs_max step_count")
    bus: _Name
    shunt_type: str = "fixed"
    gs: Series = spread("gs", 0.0)


class DcBranch(Record):
    passed_over = _OF_FLOWS | _words("rating_short_term rating_emergency violation_penalty")
    from_bus: _Name
    to_bus: _Name
    rating_long_term: Ratings = spread("rating_long_term", inf)
    planned_outage: Flags = spread("planned_outage", False)


class Branch(DcBranch):
    passed_over = _OF_FLOWS | _words("resistance charging_susceptance rating_short_term")
    branch_type: Literal["line", "transformer"] = "line"
    reactance: Constant
    transformer_tap_ratio: Constant = 1.0
    transformer_phase_shift: Constant = 0.0
    rating_emergency: Ratings = spread("rating_emergency", inf)
    angle_diff_min: float = -inf
    angle_diff_max: float = inf
    violation_penalty: Constant | None = None


class Contingency(Record):
    passed_over = _OF_FLOWS | {"violation_penalty"}
    branch_contingency: Annotated[
        list[_Name], BeforeValidator(lambda v: v if isinstance(v, list) else [v])
    ] = Field(default_factory=list)


class Interface(Record):
    passed_over = _OF_FLOWS
    lines: list[_Name]
    line_orientation: list[Literal[-1, 0, 1]]
    minimum_limit: Floors = spread("minimum_limit", -inf)
    maximum_limit: Ceilings = spread("maximum_limit", inf)
    violation_penalty: Constant | None = None


class Weights(Record):
    generator: dict[str, Constant] = Field(default_factory=dict)
    storage: dict[str, Constant] = Field(default_factory=dict)


class Coefficients(Record):
    data_type: Literal["coefs"]
    values: Weights


class SecurityConstraint(Record):
    passed_over = _OF_FLOWS
    security_constraint_type: Literal["pg"]
    coefs: Coefficients
    lower_bound: Floors = spread("lower_bound", -inf)
    upper_bound: Ceilings = spread("upper_bound", inf)
    violation_penalty: ConstantAmount | None = None


class CostCurve(Record):
    """Of dollars or of fuel, for an hour."""

    passed_over = frozenset({"data_type"})
    form: Literal["piecewise", "polynomial"] = named(
        "cost_curve_type", "piecewise", "fuel_curve_type"
    )
    values: Any


class Points(Record):
    values: list[_Pair]


class Polynomial(Record):
    values: dict[str, float]


class Generator(Record):
    passed_over = (
        _OF_ELEMENTS
        | _RESULTS
        | _words(
            "generator_type unit_type mbase pg qg vg q_min q_max q_cost ramp_q ramp_10 ramp_30 "
            "pc1 pc2 qc1_min qc1_max qc2_min qc2_max power_factor initial_q_output failure_rate "
            "future_status commitment commitment_cost production_cost headroom fuel_consumed "
            "reg_provider rg"
        )
    )
    bus: _Name
    fuel: _Name = ""
    p_min: Series = spread("p_min", 0.0)
    p_max: Series


_Starts = Annotated[list[_Pair], BeforeValidator(lambda v: v if isinstance(v, list) else [[0, v]])]


class Thermal(Generator):
    # What only shapes an ancillary service is named in the note on those.
    passed_over = Generator.passed_over | _words(
        "p_min_agc p_max_agc ramp_agc fixed_regulation supplemental_start "
        "supplemental_spinning_capacity supplemental_non_spinning_capacity"
    )
    area: _Name | None = None
    zone: _Name | None = None
    p_cost: Any = None
    p_fuel: Any = None
    fuel_cost: Series | None = None
    non_fuel_no_load_cost: Series = spread("non_fuel_no_load_cost", 0.0)
    startup_cost: _Starts | None = None
    startup_fuel: _Starts | None = None
    non_fuel_startup_cost: ConstantAmount = 0.0
    shutdown_cost: ConstantAmount = 0.0
    ramp_up_60min: Limit = inf
    ramp_down_60min: Limit = inf
    startup_capacity: Ratings | None = None
    shutdown_capacity: Ratings | None = None
    min_up_time: Amount = 0.0
    min_down_time: Amount = 0.0
    initial_status: float | None = None
    initial_p_output: float | None = None
    fixed_commitment: Flags = spread("fixed_commitment", None)
    fast_start: Flag = False
    agc_capable: Flag = False
    spinning_capacity: Ratings = spread("spinning_capacity", inf)
    non_spinning_capacity: Amounts = spread("non_spinning_capacity", 0.0)
    spinning_cost: ConstantAmount = 0.0
    agc_fixed_cost: Amounts = spread("agc_fixed_cost", 0.0)
    agc_marginal_cost: Amounts = spread("agc_marginal_cost", 0.0)
    non_spinning_cost: Amounts = spread("non_spinning_cost", 0.0)
    supplemental_cost: Amounts = spread("supplemental_cost", 0.0)
    startup_curve: _Unmodelled = None
    shutdown_curve: _Unmodelled = None
    fuel_supply: _Unmodelled = None
    aux_fuel_capable: _Unmodelled = None


class Renewable(Generator):
    passed_over = Generator.passed_over | frozenset(Thermal.model_fields) | Thermal.passed_over
    p_cost: Series = spread("p_cost", 0.0)


class Storage(Record):
    passed_over = _OF_ELEMENTS | _words(
        "initial_charge_rate initial_discharge_rate initial_status p_charge p_discharge "
        "operational_cost state_of_charge"
    )
    bus: _Name
    energy_capacity: Positive
    max_charge_rate: Amounts = spread("max_charge_rate", 0.0)
    min_charge_rate: Amounts = spread("min_charge_rate", 0.0)
    max_discharge_rate: Amounts = spread("max_discharge_rate", 0.0)
    min_discharge_rate: Amounts = spread("min_discharge_rate", 0.0)
    charge_efficiency: Amounts = spread("charge_efficiency", 1.0)
    # Egret 0.6 reads only the misspelt key.
    discharge_efficiency: Amounts = spread("discharge_efficiency", 1.0, "discharge_efficienty")
    charge_cost: Series = spread("charge_cost", 0.0)
    discharge_cost: Series = spread("discharge_cost", 0.0)
    retention_rate_60min: _Share = 1.0
    minimum_state_of_charge: _Share = 0.0
    initial_state_of_charge: _Share = 0.5
    end_state_of_charge: _Share | None = None
    ramp_up_input_60min: Limit = inf
    ramp_down_input_60min: Limit = inf
    ramp_up_output_60min: Limit = inf
    ramp_down_output_60min: Limit = inf
