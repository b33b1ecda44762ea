"""Operating envelopes: what a feeder lets some units and batteries export and import, by hour."""

from dataclasses import dataclass

import numpy as np

from optimization.arrays import Floats, Ints
from optimization.errors import InputError
from optimization.grid.history import HOURS
from optimization.grid.system import System


@dataclass(frozen=True, kw_only=True, eq=False)
class Envelopes:
    """Caps on output plus awards, which every market knows ahead and no dispatch passes.

    Parameters
    ----------
    names
        The units and batteries that are capped.
    days
        The days of the history that have caps, in rising order. A market that looks beyond them
        sees the caps of their nearest hour.
    export_mw, import_mw
        The caps in MW, by day, hour and name. Only a battery imports.
    """

    names: tuple[str, ...]
    days: tuple[int, ...]
    export_mw: Floats
    import_mw: Floats

    def __post_init__(self) -> None:
        shape = len(self.days), HOURS, len(self.names)
        if not self.days or (np.diff(self.days) <= 0).any():
            raise InputError("the days of operating envelopes must be one or more, in rising order")
        for name in ("export_mw", "import_mw"):
            caps = getattr(self, name)
            if caps.shape != shape or not (caps >= 0).all():
                raise InputError(
                    f"an envelope's {name} must have the shape {shape}, and be 0 or more"
                )

    def caps_mw(self, system: System, hours: Ints) -> tuple[Floats, Floats, Floats]:
        """In these hours of the history: each unit's cap, and each battery's out and in.

        They are infinite for a unit or battery that has no envelope.
        """
        holders, units = system.resource_names[: len(system.holder_bus)], len(system.units)
        place = {name: at for at, name in enumerate(holders)}
        if unknown := set(self.names) - set(place):
            raise InputError(f"an operating envelope names {min(unknown)}, no unit or battery")
        covered = (HOURS * np.array(self.days)[:, None] + np.arange(HOURS)).ravel()
        day, hour = np.divmod(np.searchsorted((covered[1:] + covered[:-1]) / 2, hours), HOURS)
        caps = np.full((2, len(hours), len(holders)), np.inf)
        caps[..., [place[name] for name in self.names]] = [
            each[day, hour] for each in (self.export_mw, self.import_mw)
        ]
        return caps[0, :, :units], caps[0, :, units:], caps[1, :, units:]
