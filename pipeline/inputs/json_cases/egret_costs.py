"""The running cost of one of Egret's generators: of dollars or fuel, piecewise or polynomial."""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from optimization.errors import InputError
from pipeline.inputs.cost_curves import Curve
from pipeline.inputs.json_cases import egret_schema as schema
from pipeline.inputs.json_cases.findings import Findings
from pipeline.inputs.json_cases.records import parse

_POINTS_OF_A_QUADRATIC = 3
"""Egret's unit commitment cuts one into two equal blocks."""


def running_costs(
    name: str, each: schema.Thermal, findings: Findings, *, committed: bool
) -> tuple[list[Curve], float] | None:
    """Each period's curve, and the quadratic term in $/MW²h that a unit not `committed` keeps.

    None if a curve's own fields have faults, which are noted.
    """
    periods, key = len(each.p_max), "p_cost" if each.p_fuel is None else "p_fuel"
    if (crossed := each.p_min > each.p_max).any():
        raise InputError(f"'p_min' is above 'p_max' in period {crossed.argmax()}")
    price = np.ones(periods) if key == "p_cost" else each.fuel_cost
    if price is None:
        raise InputError("'p_fuel' needs a 'fuel_cost'")
    given = getattr(each, key)
    if isinstance(given, list) and len(given) != periods:
        raise InputError(f"'{key}' has {len(given)} curves, but there are {periods} periods")
    shapes: list[Curve] = []
    square = 0.0
    for content in given if isinstance(given, list) else [given]:
        if (shape := _shape(content, f"generator, {name}, '{key}'", findings)) is None:
            return None
        if isinstance(shape, Polynomial):
            shape, square = _of_polynomial(shape, each, committed=committed)
            if committed and len(shape.curve_mw) > 2 and np.ptp([each.p_min, each.p_max], 1).any():
                kind = "quadratic costs are cut into blocks once, and not for each period's limits"
                findings.remark(kind, name)
        shapes.append(shape)

    @cache
    def priced(shape: Curve, low: float, high: float, factor: float, no_load: float) -> Curve:
        mw, amount = shape.between(low, high)
        curve = Curve.of(mw, factor * np.array(amount) + no_load)
        if curve.bend_usd_per_h():
            raise InputError(f"'{key}' is not convex; make each block at least as dear as the last")
        return curve.hull()

    terms = (each.p_min, each.p_max, price, each.non_fuel_no_load_cost)
    by_period = zip(shapes * (periods // len(shapes)), *terms, strict=True)
    return [priced(*own) for own in by_period], square * float(price[0])


def _shape(content: Any, place: str, findings: Findings) -> Curve | Polynomial | None:
    """A generator with no curve is free."""
    if content is None:
        return Polynomial([0.0])
    if (curve := parse(schema.CostCurve, content, place, findings)) is None:
        return None
    values = {"values": curve.values}
    if curve.form == "piecewise":
        if (points := parse(schema.Points, values, place, findings)) is None:
            return None
        return Curve.of(*np.transpose(points.values or [[0, 0]]))
    if (terms := parse(schema.Polynomial, values, place, findings)) is None:
        return None
    if any(value and power not in ("0", "1", "2") for power, value in terms.values.items()):
        raise InputError("a polynomial cost may have only the terms 0, 1 and 2; make it piecewise")
    if terms.values.get("2", 0) < 0:
        raise InputError("the quadratic cost is not convex; its term 2 must be zero or more")
    return Polynomial([terms.values.get(power, 0.0) for power in "012"])


def _of_polynomial(
    cost: Polynomial, each: schema.Thermal, *, committed: bool
) -> tuple[Curve, float]:
    low, high = each.p_min.min(), each.p_max.max()
    square = float(cost.deriv(2)(0)) / 2 * (high > low)
    if committed:
        mw = np.linspace(low, high, _POINTS_OF_A_QUADRATIC if square else 2)
        return Curve.of(mw, cost(mw)), 0.0
    # The tangent at the minimum, to which the square of the output above it is added.
    mw = np.array([low, high])
    return Curve.of(mw, cost(low) + cost.deriv()(low) * (mw - low)), square
