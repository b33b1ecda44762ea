"""The attributes of PyPSA's components that bear on a dispatch, with PyPSA's defaults."""

import re
from math import inf, nan

Default = str | bool | float


def _sized(rating: str) -> dict[str, Default]:
    return {
        "active": True,
        rating: 0.0,
        f"{rating}_extendable": False,
        f"{rating}_set": nan,
        f"{rating}_opt": 0.0,
    }


_OFFERED: dict[str, Default] = {
    "p_set": nan,
    "marginal_cost": 0.0,
    "marginal_cost_quadratic": 0.0,
}
_CONTROLLED: dict[str, Default] = {
    **_sized("p_nom"),
    **_OFFERED,
    "p_min_pu": 0.0,
    "p_max_pu": 1.0,
    "committable": False,
    "maintainable": False,
    "ramp_limit_up": nan,
    "ramp_limit_down": nan,
}
_PASSIVE: dict[str, Default] = {
    **_sized("s_nom"),
    "bus0": "",
    "bus1": "",
    "type": "",
    "x": 0.0,
    "r": 0.0,
    "s_max_pu": 1.0,
    "num_parallel": 1.0,
    "v_ang_max": inf,
}
_STORING: dict[str, Default] = {
    **_OFFERED,
    "bus": "",
    "sign": 1.0,
    "marginal_cost_storage": 0.0,
    "standing_loss": 0.0,
}

DEFAULTS: dict[str, dict[str, Default]] = {
    "buses": {"v_nom": 1.0, "carrier": "AC"},
    "loads": {"active": True, "bus": "", "p_set": 0.0, "sign": -1.0},
    "generators": {
        **_CONTROLLED,
        "bus": "",
        "carrier": "",
        "sign": 1.0,
        "p_nom_mod": 0.0,
        "p_init": nan,
        "e_sum_min": -inf,
        "e_sum_max": inf,
        "start_up_cost": 0.0,
        "shut_down_cost": 0.0,
        "stand_by_cost": 0.0,
        "min_up_time": 0.0,
        "min_down_time": 0.0,
        "up_time_before": 1.0,
        "down_time_before": 0.0,
        "ramp_limit_start_up": nan,
        "ramp_limit_shut_down": nan,
    },
    "storage_units": {
        **_sized("p_nom"),
        **_STORING,
        "p_min_pu": -1.0,
        "p_max_pu": 1.0,
        "p_dispatch_set": nan,
        "p_store_set": nan,
        "max_hours": 1.0,
        "efficiency_store": 1.0,
        "efficiency_dispatch": 1.0,
        "inflow": 0.0,
        "spill_cost": 0.0,
        "state_of_charge": nan,
        "state_of_charge_initial": 0.0,
        "state_of_charge_set": nan,
        "cyclic_state_of_charge": False,
    },
    "stores": {
        **_sized("e_nom"),
        **_STORING,
        "e_min_pu": 0.0,
        "e_max_pu": 1.0,
        "e": nan,
        "e_initial": 0.0,
        "e_set": nan,
        "e_cyclic": False,
    },
    "lines": {**_PASSIVE, "length": 0.0, "carrier": ""},
    "transformers": {
        **_PASSIVE,
        "tap_ratio": 1.0,
        "tap_position": 0.0,
        "phase_shift": 0.0,
        "phase_shift_min": 0.0,
        "phase_shift_max": 0.0,
    },
    "links": {**_CONTROLLED, "bus0": "", "bus1": "", "efficiency": 1.0, "delay": 0.0},
    "processes": {"active": True},
    "global_constraints": {"type": "primary_energy", "sense": "==", "constant": 0.0},
    "line_types": {"r_per_length": 0.0, "x_per_length": 0.0},
    "transformer_types": dict.fromkeys(
        ("s_nom", "vsc", "vscr", "phase_shift", "tap_neutral", "tap_step"), 0.0
    ),
}
"""By the name of a component's table. NaN stands for no value."""

RATINGS = {
    **dict.fromkeys(("generators", "storage_units", "links"), "p_nom"),
    **dict.fromkeys(("lines", "transformers"), "s_nom"),
    "stores": "e_nom",
}
WEIGHTINGS = ("objective", "stores", "generators")
FURTHER_PORT = re.compile(r"bus([2-9]|[1-9]\d+)")

_NO_BEARING = re.compile(
    # Labels and places; investment; power flow; results; and what only a refused attribute uses.
    r"type|carrier|unit|location|[xy]|length|terrain_factor|mounting|cross_section|references"
    r"|[pse]_nom_(min|max|mod)|(capital|overnight|fom)_cost|discount_rate|build_year|lifetime"
    r"|\w+_per_period|investment_period"
    r"|control|generator|sub_network|weight|model|[gb]|[xrgb]_pu(_eff)?|q_set|v_\w+|tap_\w+"
    r"|[fi]_nom|c_per_length|pfe|i0"
    r"|[pq]\d*|p_dispatch|p_store|spill|status|start_up|shut_down|marginal_price|mu(_\w+)?|\w+_opt"
    r"|bus\d*|(efficiency|rate|delay|cyclic_delay)\d*|maintenance\w*|carrier_attribute"
)


def default_of(component: str, attribute: str) -> Default | None:
    """The default of an attribute that is read, and None for any other."""
    if component == "links" and FURTHER_PORT.fullmatch(attribute):
        return ""
    return DEFAULTS[component].get(attribute)


def is_known(attribute: str) -> bool:
    """Whether PyPSA gives any component this attribute."""
    read = any(attribute in defaults for defaults in DEFAULTS.values())
    return read or bool(_NO_BEARING.fullmatch(attribute))
