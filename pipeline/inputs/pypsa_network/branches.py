"""Lines, transformers and links, as PyPSA's linear optimal power flow treats them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from optimization.arrays import Floats, Ints
from optimization.grid.components import Line, Link
from pipeline.inputs.faults import some
from pipeline.inputs.pypsa_network.attributes import DEFAULTS, FURTHER_PORT
from pipeline.inputs.pypsa_network.components import Component
from pipeline.inputs.pypsa_network.parts import Parts, varies
from pipeline.inputs.pypsa_network.standard_types import standard_types

TIE_BREAKING_USD_PER_MWH = 0.1
"""Up to this, a cost that a case cannot hold is taken to be there only to break ties."""

_BASE_MVA = 100.0
"""Of our per-unit reactances. PyPSA's are on 1 MVA."""
_SHORT = 1e-6
"""A reactance of zero is read as this share of the smallest other."""
_NO_FLOW_MW = 1e-9
"""A cap of zero would open a line, but PyPSA keeps it closed and holds its flow at zero."""


def add_lines(network: Mapping[str, Component], parts: Parts) -> None:
    """Add the lines and the transformers."""
    buses, lines, transformers = network["buses"], network["lines"], network["transformers"]
    both = lines, transformers
    ends = [_ends(buses, each) for each in both]
    island = _islands(len(buses), np.hstack(ends))
    # An island is of its first bus's carrier. In any but AC, resistance divides the flows.
    is_ac = (buses.text("carrier") == "AC")[np.unique(island, return_index=True)[1]][island]
    kv = buses.number("v_nom")[ends[0][0]]
    lines.refuse(kv <= 0, "bus0", "its v_nom must be positive")
    with np.errstate(divide="ignore", invalid="ignore"):
        line_pu = _line_ohms(lines, network["line_types"], is_ac[ends[0][0]]) / kv**2
        transformer_pu, rating, shift = _transformers(
            transformers, network["transformer_types"], is_ac[ends[1][0]]
        )
    parts.faults.raise_any()

    impedance, apart = np.hstack([line_pu, transformer_pu]), np.hstack([e[0] != e[1] for e in ends])
    shorted = np.hstack(ends)[:, (impedance == 0) & apart]
    group = _islands(len(buses), shorted)
    in_loop = np.bincount(group[shorted[0]], minlength=group.max() + 1) >= np.bincount(group)
    short = _SHORT * min(np.abs(impedance[np.isfinite(impedance) & (impedance != 0)]), default=1)
    carrier = np.where(lines.text("carrier") == "", buses.text("carrier")[ends[0][0]], "")
    has_angles = (carrier == "AC") | (lines.text("carrier") == "AC")
    for each, (start, end), pu, mw, degrees, angled in (
        (lines, ends[0], line_pu, lines.rating, np.zeros(len(lines)), has_angles),
        (transformers, ends[1], transformer_pu, rating, shift, True),
    ):
        idle = (start == end) | ~np.isfinite(pu)
        parts.note(each, idle, "left out, with both ends at one bus or an infinite impedance")
        zero = (pu == 0) & ~idle
        cause = "is zero all round a loop, so no flow is defined; give it a value, or use links"
        each.refuse(zero & in_loop[group[start]] & is_ac[start], "x", cause)
        each.refuse(zero & in_loop[group[start]] & ~is_ac[start], "r", f"off AC buses, it {cause}")
        parts.note(each, zero, f"an impedance of zero is read as {short * _BASE_MVA:.1g} per unit")
        with np.errstate(invalid="ignore"):
            limit = np.nan_to_num(each.series("s_max_pu") * mw, nan=0, posinf=np.inf)
        each.refuse(limit < 0, "s_max_pu", "is negative")
        parts.note(
            each,
            (limit == 0).any(axis=0) & ~idle,
            "as in PyPSA, a limit of zero holds both ends at one angle; set 'active' to False to "
            "open the branch",
        )
        widest = np.where(angled & ~zero, np.radians(each.number("v_ang_max")), np.inf)
        pu = np.where(zero, short, pu)
        for at in np.flatnonzero(~idle).tolist():
            name, most = each.case_names[at], float(limit[:, at].max())
            shift_mw = float(0 - np.radians(degrees[at]) / pu[at])
            reach = float(widest[at] / abs(pu[at]))
            with parts.faults.at(each.place(at)):
                parts.lines.append(
                    Line(
                        name=name,
                        from_bus=parts.buses[start[at]],
                        to_bus=parts.buses[end[at]],
                        reactance_pu=float(pu[at] * _BASE_MVA),
                        shift_mw=shift_mw,
                        limit_mw=max(most, _NO_FLOW_MW),
                        min_flow_mw=shift_mw - reach,
                        max_flow_mw=shift_mw + reach,
                    )
                )
            if varies(limit[:, at]):
                parts.columns["line_cap_mw"][name] = limit[:, at].clip(min=_NO_FLOW_MW)


def add_links(links: Component, parts: Parts) -> None:
    """Add the links. Their flow is measured at `bus0`, as ours is."""
    for port in filter(FURTHER_PORT.fullmatch, links.table.columns):
        cause = "a link has two ends here; keep the electrical part of the network"
        links.refuse(links.text(port) != "", port, cause)
    for attribute, what in (
        ("committable", "the commitment of a link"),
        ("maintainable", "the scheduling of maintenance"),
        ("ramp_limit_up", "a link's ramp limit"),
        ("ramp_limit_down", "a link's ramp limit"),
        ("delay", "a delay"),
        ("marginal_cost_quadratic", "a link's cost"),
    ):
        links.refuse_any(attribute, what)
    links.refuse_curves("marginal_cost", "efficiency")
    lowest, highest = output_range(links, parts.finite_rating(links))
    cap = np.maximum(-lowest, highest)
    pass_over_cost(links, links.series("marginal_cost"), cap, "a link", parts)
    least, most = lowest.min(axis=0), highest.max(axis=0)
    links.refuse(
        ~(np.isclose(lowest, least.clip(-cap, cap)) & np.isclose(highest, most.clip(-cap, cap))),
        "p_min_pu', 'p_max_pu' or 'p_set",
        "a link's range may vary by snapshot only as one cap on both directions; use a link for "
        "each direction, or loads for a fixed flow",
    )
    efficiency, start, end = links.steady("efficiency"), links.text("bus0"), links.text("bus1")
    possible = (efficiency > 0) & (efficiency <= 1)
    cause = "must be above 0 and at most 1; write a heat pump or the like as a load"
    links.refuse(~possible & (links.rating > 0), "efficiency", cause)
    for at in np.flatnonzero(possible & (links.rating > 0)).tolist():
        name = links.case_names[at]
        with parts.faults.at(links.place(at)):
            ends = start[at], end[at]
            parts.links.append(link(name, ends, least[at], most[at], efficiency[at]))
        if varies(cap[:, at]):
            parts.columns["link_cap_mw"][name] = cap[:, at]


def link(name: str, ends: tuple[str, str], least: float, most: float, efficiency: float) -> Link:
    """A link whose flow lies in this range of MW, and arrives times its `efficiency`."""
    limit = float(max(-least, most))
    return Link(
        name=name,
        from_bus=ends[0],
        to_bus=ends[1],
        limit_mw=limit,
        min_flow_mw=float(least) if least > -limit else -np.inf,
        max_flow_mw=float(most) if most < limit else np.inf,
        loss_share=float(1 - efficiency),
    )


def output_range(component: Component, rating: Floats) -> tuple[Floats, Floats]:
    """The least and the most `p` of generators or links, by period. A `p_set` is both."""
    lowest, highest = (component.series(side) * rating for side in ("p_min_pu", "p_max_pu"))
    # A unit with less available than its minimum can be off.
    crossed = (lowest > highest + 1e-6) & ~component.flag("committable")
    component.refuse(crossed, "p_min_pu", "is above 'p_max_pu'; lower it")
    lowest = np.where(component.flag("committable"), lowest, np.minimum(lowest, highest))
    fixed = component.series("p_set")
    outside = (fixed < lowest - 1e-6) | (fixed > highest + 1e-6)
    component.refuse(outside, "p_set", "is outside the limits; remove it, or widen them")
    is_free = np.isnan(fixed)
    return np.where(is_free, lowest, fixed), np.where(is_free, highest, fixed)


def pass_over_cost(component: Component, usd: Floats, mw: Floats, what: str, parts: Parts) -> None:
    """Note the marginal costs that only break ties, and refuse greater ones."""
    component.refuse(
        np.abs(usd) > TIE_BREAKING_USD_PER_MWH,
        "marginal_cost",
        f"the cost of {what} is not modelled; set it to 0, or add it to what supplies it",
    )
    most = (np.abs(usd) * mw).sum() * component.horizon.hours
    text = f"a marginal_cost that breaks ties is passed over; it comes to ${most:,.2f} at most"
    parts.note(component, np.asarray(usd.any(axis=0)), text)


def _ends(buses: Component, branches: Component) -> Ints:
    return np.array([buses.names.get_indexer(branches.text(end)) for end in ("bus0", "bus1")])


def _islands(buses: int, ends: Ints) -> Ints:
    joined = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(buses, buses))
    return np.asarray(connected_components(joined, directed=False)[1])


def _of_types(branches: Component, types: Component) -> dict[str, Floats]:
    """The data of each branch's type, and NaN if it has none. A network's own types win."""
    own = pd.DataFrame({name: types.number(name) for name in DEFAULTS[types.kind]}, types.names)
    known = pd.concat([standard_types(types.kind).drop(own.index, errors="ignore"), own])
    named = pd.Index(branches.text("type"))
    unknown = (named != "") & ~named.isin(known.index)
    cause = f"{some(named[unknown].unique(), 3)} is not among the {types.kind}; add it there"
    branches.refuse(unknown, "type", cause)
    return {name: column.to_numpy(float) for name, column in known.reindex(named).items()}


def _line_ohms(lines: Component, types: Component, is_ac: np.ndarray) -> Floats:
    typed = _of_types(lines, types)
    per_km = np.where(is_ac, typed["x_per_length"], typed["r_per_length"])
    of_type = per_km * lines.number("length") / lines.number("num_parallel")
    own = np.where(is_ac, lines.number("x"), lines.number("r"))
    return np.where(lines.text("type") == "", own, of_type)


def _transformers(
    each: Component, types: Component, is_ac: np.ndarray
) -> tuple[Floats, Floats, Floats]:
    """Impedance on 1 MVA, rating and phase shift. A type replaces a transformer's own data."""
    typed, plain = _of_types(each, types), each.text("type") == ""
    real = typed["vscr"] / 100
    of_type = np.where(is_ac, np.sqrt((typed["vsc"] / 100) ** 2 - real**2), real)
    own = np.where(is_ac, each.number("x"), each.number("r")) * each.number("tap_ratio")
    tap = 1 + (each.number("tap_position") - typed["tap_neutral"]) * typed["tap_step"] / 100
    impedance = np.where(plain, own, of_type * tap / each.number("num_parallel"))
    base = np.where(plain, each.number("s_nom"), typed["s_nom"])
    each.refuse(plain & (base == 0) & (each.rating > 0), "s_nom", "is the base of 'x'; give it")
    each.refuse(
        each.number("phase_shift_min") < each.number("phase_shift_max"),
        "phase_shift_max",
        "the market does not set a phase shift; remove its range, and give a 'phase_shift'",
    )
    shift = each.steady("phase_shift")
    shift = np.where(plain | each.has_series("phase_shift"), shift, typed["phase_shift"])
    return impedance / base, np.where(each.flag("s_nom_extendable"), each.rating, base), shift
