"""Synthetic aggregators at plausible places on a feeder, with offers that its limits bind."""

import csv
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import networkx as nx
import numpy as np

from benchmarks.envelope_judge.engine import Engine
from benchmarks.envelope_judge.wiring import Bus, levels, survey, terminals
from optimization.arrays import Floats
from optimization.distribution.feeder import Site

# Each master file, under the folder of reference data.
REFERENCE_MASTERS = {
    "ckt24": "feeders/ckt24/master_ckt24.dss",
    "J1": "feeders/J1/Master_withPV.dss",
    "K1": "feeders/K1/Master_NoPV.dss",
    "ieee8500": "feeders/ieee8500/Master.dss",
    "smartds_urban": "feeders/smartds_urban/Master.dss",
    "euroLV": "feeders/euroLV/Master.dss",
    "nandoLV28": "feeders/nandoLV28/Master.txt",
}
_STUB_BUSES = 2
_LEAST_CUSTOMER_KW, _TIMES_LOAD, _TIMES_FEEDER = 20.0, 3.0, 1.5


class Offers(NamedTuple):
    """Sites, each an aggregator of its own, and the MW that each offers either way."""

    sites: tuple[Site, ...]
    export_mw: Floats
    import_mw: Floats


class _Customer(NamedTuple):
    phases: tuple[int, ...]
    delta: bool
    kw: float


def place_sites(
    master: Path | str,
    count: int,
    where: Literal["primary", "secondary"] = "primary",
    seed: int = 0,
) -> Offers:
    """Seeded sites on a feeder. A bus is used again only when all have been.

    On the primary, half of the sites at three-phase buses are on one phase, and together they
    offer 1.5 times the feeder's load or largest transformer. On a secondary, a site has its
    customer's connection and offers about three times its load, or 20 kW if that is more. An
    offer to import is 50 to 100 % of that to export.

    Args:
        master: The feeder's OpenDSS file.
        count: How many sites.
        where: If the primary is a mere stub, `primary` means the three-phase low-voltage mains.
        seed: Of the places and the offers.
    """
    if where not in ("primary", "secondary"):
        raise ValueError(f"sites are on the 'primary' or the 'secondary', not {where!r}")
    engine, random = Engine(master), np.random.default_rng(seed)
    engine.settle(1.0, 1.0)
    buses = survey(engine)
    customers = _customers(engine, buses)
    primary, secondary = levels(buses)
    if where == "secondary":
        places = [bus for bus in secondary if bus in customers]
    else:
        places = _mains(engine, buses, primary, secondary, customers)
    if not places:
        raise ValueError(f"{master}: there is no place for a site on the {where}")
    chosen = [places[place] for place in np.resize(random.permutation(len(places)), count)]

    sites, size, uses = [], [], Counter(chosen)
    for number, name in enumerate(chosen, start=1):
        if where == "secondary":
            phases, delta, load_kw = customers[name]
            size.append(max(_LEAST_CUSTOMER_KW, _TIMES_LOAD * load_kw) / uses[name])
        else:
            phases, delta = buses[name].phases, buses[name].three_wire
            if len(phases) != 3 or random.random() < 0.5:
                phases = tuple(sorted(random.choice(phases, 1 + delta, replace=False).tolist()))
            size.append(len(phases))
        sites.append(Site(f"site{number}", name, phases, delta))
    export_kw = np.array(size) * random.uniform(0.6, 1.4, count)
    if where == "primary":
        rated = [float(engine.dss.Properties.Value("kva")) for _ in engine.each("transformer")]
        load_kw = sum(customer.kw for customer in customers.values())
        export_kw *= _TIMES_FEEDER * max([load_kw, *rated]) / export_kw.sum()
    import_kw = export_kw * random.uniform(0.5, 1.0, count)
    return Offers(tuple(sites), (export_kw / 1e3).round(6), (import_kw / 1e3).round(6))


def write_sites(
    path: Path | str, sites: Sequence[Site], export_mw: Floats, import_mw: Floats
) -> None:
    """Write sites and their offers in MW as a CSV table of aggregators."""
    with Path(path).open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["aggregator", "bus", "phase", "capacity_mw", "connection", "import_mw"])
        for site, export, import_ in zip(sites, export_mw, import_mw, strict=True):
            phase, connection = ".".join(map(str, site.phases)), "delta" if site.delta else "wye"
            table.writerow([site.name, site.bus, phase, float(export), connection, float(import_)])


def _customers(engine: Engine, buses: dict[str, Bus]) -> dict[str, _Customer]:
    """The loads of each live bus, taken together."""
    found: dict[str, _Customer] = {}
    for _ in engine.each("load"):
        (name, nodes), *_ = terminals(engine)
        if phases := set(nodes) & set(buses[name].phases):
            between = buses[name].three_wire or len(phases) > engine.dss.CktElement.NumPhases()
            delta = between or (len(phases) > 1 and engine.dss.Properties.Value("conn") == "delta")
            before = found.get(name, _Customer((), False, 0.0))
            kw = before.kw + float(engine.dss.Properties.Value("kw"))
            found[name] = _Customer(
                tuple(sorted({*before.phases, *phases})), before.delta or delta, kw
            )
    return found


def _mains(
    engine: Engine,
    buses: dict[str, Bus],
    primary: list[str],
    secondary: list[str],
    customers: dict[str, _Customer],
) -> list[str]:
    """The primary, or beyond a stub of it the three-phase buses that feed several customers."""
    source = next(terminals(engine)[0][0] for _ in engine.each("vsource"))
    primary = [name for name in primary if name != source]
    if len(primary) > _STUB_BUSES:
        return primary
    graph = nx.Graph()
    for kind in ("line", "reactor", "transformer"):
        for _ in engine.each(kind):
            nx.add_star(graph, [bus for bus, _ in terminals(engine)])
    served = Counter(list(customers))
    for bus, upstream in reversed(list(nx.bfs_predecessors(graph, source))):
        served[upstream] += served[bus]
    return [
        name for name in secondary if len(buses[name].phases) == 3 and served[name] > 1
    ] or primary
