"""Nodal prices of energy and flexible ramp, from one window's duals."""

from optimization.arrays import Bools, Floats
from optimization.grid.products import UpAndDown
from optimization.markets.result import RampPrices


def price_window(
    demand: Floats, requirement: UpAndDown, scenario: Floats, upward: Bools, load_share: Floats
) -> tuple[Floats, RampPrices]:
    """The LMP and the ramp prices, by move and bus, from three kinds of marginal cost.

    They are those of `demand` by bus, of each `requirement`, and of net load by `scenario` and
    bus. A deployment is a change from the schedule, so one more MW of demand is there in every
    deployment too. An award is an option: it earns in those deployments that go its way and
    gain from it at its bus.
    """
    reference = (scenario * load_share[:, None]).sum(axis=2, keepdims=True)

    def earned(worth: Floats, scenarios: Bools) -> Floats:
        return (worth.clip(min=0) * scenarios[..., None]).sum(axis=1)

    up, down = earned(scenario, upward), earned(-scenario, ~upward)
    return demand + scenario.sum(axis=1), RampPrices(
        up=requirement[0][:, None] + up,
        down=requirement[1][:, None] + down,
        up_congestion=up - earned(reference, upward),
        down_congestion=down - earned(-reference, ~upward),
        lmp_congestion=(scenario - reference).sum(axis=1),
    )
