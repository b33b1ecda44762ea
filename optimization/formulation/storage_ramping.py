"""Flexible ramp from batteries, within their power and their state of charge."""

import numpy as np

from optimization.arrays import Floats
from optimization.formulation.base import MarketModel, by_period
from optimization.formulation.storage import BATTERY_COST, Storage
from optimization.solver.program import Program

_BY_MOVE = ("move", "battery")


class StorageRamping:
    """`up` and `down` awards by move and battery.

    Output with an award deployed can be held through the next period.
    """

    def __init__(self, model: MarketModel, storage: Storage) -> None:
        each, hours = model.system.of_batteries, model.hours
        self.up = up = model.variable("battery_up_mw", _BY_MOVE)
        self.down = down = model.variable("battery_down_mw", _BY_MOVE)
        self.output = output = storage.output[:-1]
        stored, change = storage.stored[:-1], np.diff(storage.output, axis=0)

        model.at_most("battery_headroom", _BY_MOVE, output + up, each("discharge_mw"))
        model.at_most("battery_footroom", _BY_MOVE, down - output, each("charge_mw"))
        drawn = hours * (output + up) / each("discharge_efficiency")
        model.at_most("battery_up_energy", _BY_MOVE, drawn, stored)
        filled = hours * (down - output) * each("charge_efficiency")
        model.at_most("battery_down_energy", _BY_MOVE, stored + filled, each("capacity_mwh"))
        model.at_most("battery_award_covers_rise", _BY_MOVE, change, up)
        model.at_most("battery_award_covers_fall", _BY_MOVE, -change, down)
        first = model.variable("battery_first_mw", ("battery",), -np.inf)
        model.equal("battery_first_output", ("battery",), first, storage.output[0])
        model.minimise(BATTERY_COST, by_period(each("ramp_usd_per_mwh") * hours * (up + down)))

    def load_first(self, program: Program, least_mw: Floats, most_mw: Floats) -> None:
        """Hold the first period's output within what the last window awarded."""
        program.bound("battery_first_mw", least_mw, most_mw)
