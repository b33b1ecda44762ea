"""Where two cases differ in anything that a market would see."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from optimization.grid.case import Case
from optimization.grid.conditions import neutral

_ROUNDING = 1e-9
_SAID_OTHERWISE = {
    "renewable_mw": "available_mw",
    "unit_cap_mw": "cap_mw",
    "stored_target_mwh": "target_mwh",
    "must_be_on": "held_on",
    "must_be_off": "held_off",
}


def differences(one: Any, other: Any, place: str = "") -> Iterator[str]:
    """The places at which two cases, or parts of them, differ by more than rounding.

    One number is the same as a series of it, and a default the same as the values it stands for.
    """
    if is_dataclass(one) and type(one) is type(other):
        name = getattr(one, "name", "")
        yield from differences(_parts(one), _parts(other), f"{place} {name}".strip())
    elif isinstance(one, Mapping) and isinstance(other, Mapping) and one.keys() == other.keys():
        for key in one:
            yield from differences(one[key], other[key], f"{place}: {key}".removeprefix(": "))
    elif isinstance(one, tuple | list) and isinstance(other, tuple | list):
        if len(one) != len(other):
            yield place
        for pair in zip(one, other, strict=False):
            yield from differences(*pair, place)
    elif not _is_alike(one, other):
        yield place + (f" '{one}'" if isinstance(one, str) else "")


def _parts(whole: Any) -> dict[str, Any]:
    parts = {each.name: getattr(whole, each.name) for each in fields(whole)}
    if isinstance(whole, Case):
        parts |= {name: getattr(whole, said) for name, said in _SAID_OTHERWISE.items()}
        parts["discharge_cap_mw"], parts["charge_cap_mw"] = whole.battery_cap_mw
        parts["conditions"] = {
            name: neutral(name) if series is None else series
            for name, series in vars(whole.terms).items()
        }
        if state := whole.initial:
            parts["initial"] = state.on, state.power_mw, state.hours_in_state, whole.initial_mwh
    if "window" in parts and np.ndim(parts["window"]):
        parts["window"] = pd.factorize(parts["window"])[0]
    elif "window" in parts:
        parts["window"] = 0
    return parts


def _is_alike(one: Any, other: Any) -> bool:
    if not any(isinstance(each, np.ndarray) for each in (one, other)) and one == other:
        return True
    try:
        return bool(np.allclose(one, other, rtol=_ROUNDING, atol=_ROUNDING))
    except (TypeError, ValueError):
        return False
