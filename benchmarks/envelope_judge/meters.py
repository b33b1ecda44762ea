"""What is limited on a feeder, and how to read it from OpenDSS."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from benchmarks.envelope_judge.engine import Engine
from benchmarks.envelope_judge.stated import stated_ratings
from benchmarks.envelope_judge.wiring import Bus, levels, terminals
from optimization.arrays import Floats


class Meters:
    """Every limited voltage and current of a feeder. They can be read on any copy of it.

    Attributes:
        voltages: Names: `bus.phase`, or `bus.phase-phase` on a three-wire bus.
        primary: Whether each voltage is on the primary.
        ratings: Names: `line.name.node`, or `transformer.name.node winding 2`.
        rating_a: The rating of each, in A.
    """

    def __init__(self, engine: Engine, buses: dict[str, Bus]) -> None:
        dss = engine.dss
        node = {name: place for place, name in enumerate(dss.Circuit.AllNodeNames())}
        primary, secondary = levels(buses)
        self.voltages: list[str] = []
        pairs, bases, on_primary = [], [], []
        for place, name in enumerate(primary + secondary):
            bus = buses[name]
            to_neutral = ((phase, bus.neutral) for phase in bus.phases)
            for a, b in combinations(bus.phases, 2) if bus.three_wire else to_neutral:
                self.voltages.append(f"{name}.{a}-{b}" if bus.three_wire else f"{name}.{a}")
                pairs.append((node[f"{name}.{a}"], node[f"{name}.{b}"] if b else -1))
                bases.append(1e3 * (bus.line_kv if bus.three_wire else bus.base_kv))
                on_primary.append(place < len(primary))
        self._pairs, self._base_v = np.array(pairs).T, np.array(bases)
        self.primary = np.array(on_primary)

        elements = dss.PDElements
        sizes = np.multiply(elements.AllNumConductors(), elements.AllNumTerminals())
        start = dict(zip(map(str.lower, elements.AllNames()), sizes.cumsum() - sizes, strict=True))
        stated = stated_ratings(engine.master)
        rated = [*_conductors(engine, stated), *_windings(engine, stated)]
        self.ratings = [f"{element}.{part}" for element, part, _, _ in rated]
        self.rating_a = np.array([amps for *_, amps in rated])
        ends = [start[element] + np.array(places) for element, _, places, _ in rated]
        self._ends = np.array(ends, dtype=int).reshape(-1, 2)

    def voltage_pu(self, engine: Engine) -> Floats:
        """The size of each limited voltage in the last solution."""
        volts = np.append(engine.volts(), 0)
        return np.abs(volts[self._pairs[0]] - volts[self._pairs[1]]) / self._base_v

    def loading(self, engine: Engine) -> Floats:
        """Each current as a share of its rating. A conductor's is that at its fuller end."""
        amps = np.asarray(engine.dss.PDElements.AllCurrents(), dtype=float).view(complex)
        return np.abs(amps[self._ends]).max(axis=1) / self.rating_a


# An element, its part, the places of that part's two ends among its currents, and its rating in A.
_Rated = tuple[str, str, tuple[int, int], float]


def _conductors(engine: Engine, stated: dict[str, dict[str, str]]) -> Iterator[_Rated]:
    for kind in ("line", "reactor"):
        for name in engine.each(kind):
            given, amps = stated.get(name, {}), 0.0
            if "normamps" in given:
                amps = engine.dss.CktElement.NormalAmps()
            elif "ratings" in given:  # the season is unknown
                amps = min(map(float, given["ratings"].replace(",", " ").split()))
            if amps > 0:
                (_, nodes), *other = terminals(engine)
                for place, node in enumerate(nodes):
                    yield name, str(node), (place, place + len(nodes) * len(other)), amps


def _windings(engine: Engine, stated: dict[str, dict[str, str]]) -> Iterator[_Rated]:
    """The current at each phase terminal of each winding, against its share of the kVA."""
    dss = engine.dss
    for kind in ("transformer", "autotrans"):
        for name in engine.each(kind):
            kva, kv = (
                [float(each) for each in dss.Properties.Value(key).strip("[], ").split(",")]
                for key in ("kvas", "kvs")
            )
            is_stated = "normhkva" in stated.get(name, {})
            allowed = float(dss.Properties.Value("normhkva")) / kva[0] if is_stated else 1.0
            phases = dss.CktElement.NumPhases()
            for winding, (_, nodes) in enumerate(terminals(engine)):
                amps = (
                    allowed * kva[winding] / phases / (kv[winding] / (3**0.5 if phases > 1 else 1))
                )
                for phase in range(phases):
                    place = winding * len(nodes) + phase
                    part = f"{nodes[phase] or nodes[-1]} winding {winding + 1}"
                    yield name, part, (place, place), amps
