"""The two policies that others are measured by: no product, and perfect foresight."""

from dataclasses import dataclass

from optimization.grid.ancillary import Direction, Product
from optimization.markets.released_products import RAMP
from optimization.simulation.loop import View
from pipeline.policies.curves import shortage_usd_per_mwh

_SIDES: tuple[Direction, Direction] = "up", "down"


def none(view: View) -> None:
    """The control: no ramp product."""


@dataclass(frozen=True)
class Perfect:
    """A bound: every market sees what will happen. Ramp covers only the five-minute moves."""

    foresight = True

    def __call__(self, view: View) -> list[Product]:
        return [
            Product(
                name=name,
                kind="ramp",
                direction=side,
                need_mw=0.0,
                shortfall_usd_per_mwh=shortage_usd_per_mwh(view.case),
            )
            for name, side in zip(RAMP, _SIDES, strict=True)
        ]
