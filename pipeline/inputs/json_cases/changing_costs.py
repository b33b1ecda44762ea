"""A cost curve for each period, as one curve with a factor and a price adder by period."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError
from pipeline.inputs.cost_curves import Curve

_EXACT_USD_PER_H = 1e-6
_FACTOR, _ADDER = 0, 1


@dataclass(frozen=True)
class ChangingCost:
    """In each period, output costs `factor` times `curve`, plus the adder for each MWh."""

    curve: Curve
    factor: Floats
    adder_usd_per_mwh: Floats


def as_one_curve(curves: Sequence[Curve]) -> ChangingCost:
    """The form that gives each period's cost, to rounding, over that period's range of output."""
    distinct = list(dict.fromkeys(curves))
    if len(distinct) == 1:
        return ChangingCost(curves[0], np.ones(len(curves)), np.zeros(len(curves)))
    misfits = []
    for base in _candidates(distinct):
        terms = {}
        for each in distinct:
            if (found := _fit(base, each)) is None:
                misfits.append(curves.index(each))
                break
            terms[each] = found
        else:
            return ChangingCost(base, *np.transpose([terms[each] for each in curves]))
    raise InputError(
        f"the cost curve changes its shape in period {misfits[0]}, which is not modelled; from "
        "period to period it may be cut short, multiplied, or raised by one price for all output"
    )


def _candidates(curves: list[Curve]) -> Iterator[Curve]:
    """Curves over the whole range of output, of which each period's may be a part."""
    ends = min(each.curve_mw[0] for each in curves), max(each.curve_mw[-1] for each in curves)
    yield max(curves, key=lambda each: each.curve_mw[-1] - each.curve_mw[0]).between(*ends)
    points = dict(sorted(point for each in curves for point in zip(*each, strict=True)))
    yield Curve.of(list(points), list(points.values())).hull()
    # No factor makes a no-load cost, or a bend, out of none.
    yield max(curves, key=lambda each: abs(each.at([0])[0])).between(*ends)
    yield max(curves, key=lambda each: len(each.curve_mw)).between(*ends)


def _fit(base: Curve, own: Curve) -> tuple[float, float] | None:
    """The factor and the adder. Either stays neutral if the other can do the work alone."""
    mw = np.union1d(own.curve_mw, np.clip(base.curve_mw, own.curve_mw[0], own.curve_mw[-1]))
    columns = np.column_stack([base.at(mw), mw])
    wanted = own.at(mw) - columns[:, _FACTOR]
    best, least_error = None, own.rounding_usd_per_h
    for free in ([], [_FACTOR], [_ADDER], [_FACTOR, _ADDER]):
        change = np.zeros(2)
        if free:
            change[free] = np.linalg.lstsq(columns[:, free], wanted)[0].round(12)
        change[_FACTOR] = max(change[_FACTOR], -1)
        if (error := np.abs(columns @ change - wanted).max()) <= least_error:
            best, least_error = (1 + change[_FACTOR], change[_ADDER]), error
        if error < _EXACT_USD_PER_H:
            break
    return best
