"""Egret's reserve and its ancillary services, for the system and by area and zone."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from optimization.grid.ancillary import Direction, Kind, Product
from optimization.grid.terms import Requirement
from pipeline.inputs.json_cases import egret_schema as schema
from pipeline.inputs.json_cases.findings import Findings

_RESERVE_SHARE_OF_LOST_LOAD = 0.1
_OUR_RULES = (
    "ancillary services are bought within each unit's range and ramp rate, and not within its AGC "
    "range or its capacity for a service, so the cost may differ from Egret's"
)


class _Service(NamedTuple):
    kind: Kind
    direction: Direction
    minutes: float
    penalty: str
    share_of_lost_load: float
    """The penalty, if the file has none."""
    unmodelled_offers: tuple[str, ...] = ()


_AGC_OFFERS = "agc_fixed_cost", "agc_marginal_cost"
_SERVICES = {
    "regulation_up": _Service("regulation", "up", 5, "regulation", 0.25, _AGC_OFFERS),
    "regulation_down": _Service("regulation", "down", 5, "regulation", 0.25, _AGC_OFFERS),
    "spinning_reserve": _Service("spinning", "up", 10, "spinning_reserve", 0.2),
    "non_spinning_reserve": _Service(
        "non_spinning", "up", 10, "non_spinning_reserve", 0.15, ("non_spinning_cost",)
    ),
    "supplemental_reserve": _Service(
        "non_spinning", "up", 30, "supplemental_reserve", 0.125, ("supplemental_cost",)
    ),
    "flexible_ramp_up": _Service("ramp", "up", 20, "flexible_ramp", 0.11),
    "flexible_ramp_down": _Service("ramp", "down", 20, "flexible_ramp", 0.11),
}

Regions = Mapping[tuple[str, str], schema.Region]
"""By `area` or `zone`, and name."""


def read_reserves(
    system: schema.System,
    regions: Regions,
    thermal: Mapping[str, schema.Thermal],
    findings: Findings,
) -> dict[str, Any]:
    """The fields of `Case` for what the file requires; none if it requires nothing."""
    fields: dict[str, Any] = {}
    if system.reserve.any():
        penalty = system.reserve_shortfall_cost
        usual = _RESERVE_SHARE_OF_LOST_LOAD * system.load_mismatch_cost
        reserve = Requirement(
            name="reserve",
            kind="spinning",
            need_mw=system.reserve,
            units=tuple(thermal),
            shortfall_usd_per_mwh=usual if penalty is None else penalty,
        )
        fields["requirements"] = (reserve,)
    products = [
        product
        for service in schema.SERVICES
        for product in _products(service, system, regions, thermal, findings)
    ]
    for product in products:
        findings.remark(_OUR_RULES, product.name)
    return fields | ({"products": tuple(products)} if products else {})


def _products(
    service: str,
    system: schema.System,
    regions: Regions,
    thermal: Mapping[str, schema.Thermal],
    findings: Findings,
) -> Iterator[Product]:
    """One for each place that needs the service. An award counts in every place around its own."""
    terms = _SERVICES[service]
    able = {name: each for name, each in thermal.items() if _is_able(each, terms.kind)}
    places = {service: (getattr(system, service), set(able))}
    for (level, name), region in regions.items():
        inside = {unit for unit, each in able.items() if getattr(each, level) == name}
        places[f"{service} {level} {name}"] = getattr(region, service), inside
    places = {name: place for name, place in places.items() if place[0].any()}
    for key in terms.unmodelled_offers if places else ():
        for unit in (unit for unit, each in able.items() if getattr(each, key).any()):
            findings.note(f"generator, {unit}, '{key}': is not modelled; remove it")
    penalty = getattr(system, f"{terms.penalty}_penalty_price")
    usual = terms.share_of_lost_load * system.load_mismatch_cost
    for name, (need_mw, units) in places.items():
        others = {other: own for other, (_, own) in places.items() if other != name}
        if any(units & own and not (units <= own or own <= units) for own in others.values()):
            kind = "an award counts in only one of an area and a zone that overlap in part"
            findings.remark(kind, name)
        yield Product(
            name=name,
            kind=terms.kind,
            need_mw=need_mw,
            direction=terms.direction,
            minutes=terms.minutes,
            eligible=tuple(unit for unit in able if unit in units),
            shortfall_usd_per_mwh=usual if penalty is None else penalty,
            serves=tuple(other for other, own in others.items() if units <= own),
            offered=terms.kind == "spinning",
        )


def _is_able(unit: schema.Thermal, kind: Kind) -> bool:
    if kind == "spinning":
        return bool(unit.spinning_capacity.any())
    return unit.agc_capable or kind != "regulation"
