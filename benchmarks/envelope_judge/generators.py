"""Sites as OpenDSS generators of constant power, one for each leg."""

from collections.abc import Sequence

import numpy as np

from benchmarks.envelope_judge.engine import Engine
from benchmarks.envelope_judge.wiring import Bus
from optimization.arrays import Floats
from optimization.distribution.feeder import Site


class Generators:
    """The sites on one copy of a feeder. A site with a dead phase exchanges nothing."""

    def __init__(self, engine: Engine, buses: dict[str, Bus], sites: Sequence[Site]) -> None:
        self.engine = engine
        self._first = engine.dss.Generators.Count() + 1
        owners: list[int] = []
        kw_per_mw, kvar_per_kw = [], []
        for place, site in enumerate(sites):
            if site.volt_var_mva:
                raise ValueError(f"{site.name}: the judge has no Volt-VAr at a site")
            bus = buses[site.bus.lower()]
            for a, b in (own := legs(site, bus)):
                kv = bus.base_kv if b == bus.neutral else bus.line_kv
                engine.dss.Text.Command(
                    f"new generator.judged_{len(owners)} phases=1 bus1={site.bus}.{a}.{b} kv={kv} "
                    "model=1 kw=0 kvar=0 vminpu=0.3 vmaxpu=3 status=fixed"
                )
                owners.append(place)
                kw_per_mw.append(1e3 / len(own))
                kvar_per_kw.append(np.sqrt(1 - site.power_factor**2) / site.power_factor)
        self._owners = np.array(owners, dtype=int)
        self._kw_per_mw, self._kvar_per_kw = np.array(kw_per_mw), kvar_per_kw

    def solve(self, dispatch_mw: Floats, insist: bool = True) -> bool:
        """Solve with each site at these MW, and say whether there is a steady state."""
        generators = self.engine.dss.Generators
        full_kw = dispatch_mw[self._owners] * self._kw_per_mw

        def move(share: float) -> None:
            for place, kw in enumerate((share * full_kw).tolist()):
                generators.Idx(self._first + place)
                generators.kW(kw)
                generators.kvar(kw * self._kvar_per_kw[place])

        return self.engine.reach(move, insist)


def legs(site: Site, bus: Bus) -> list[tuple[int, int]]:
    """The pairs of node numbers that a site's power is shared among."""
    phases = list(site.phases)
    if not set(phases) <= set(bus.phases):
        return []
    if not (site.delta or bus.three_wire):
        return [(phase, bus.neutral) for phase in phases]
    if len(phases) < 2:
        raise ValueError(f"{site.name}: a site between phases needs two or three of them")
    ring = list(zip(phases, phases[1:] + phases[:1], strict=True))
    return ring[:1] if len(phases) == 2 else ring
