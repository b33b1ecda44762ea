"""Small feeders that can be solved by hand, and OpenDSS on its own as a judge of our answers."""

from pathlib import Path

import numpy as np
import opendssdirect

from optimization.distribution import LimitRules, PowerFlow, Site
from pipeline.inputs.opendss import read_feeder

EXAMPLE = Path(__file__).parents[3] / "data/example/feeder"
REFERENCE_MASTERS = {
    "ieee13": "feeders/13Bus/IEEE13Nodeckt.dss",
    "ieee34": "feeders/34Bus/ieee34Mod1.dss",
    "ieee123": "feeders/123Bus/IEEE123Master.dss",
    "iowa240": "feeders/iowa240/Master.dss",
}


class OpenDss:
    """A feeder settled at a load scale, with its taps and capacitors then held."""

    def __init__(self, master, load_scale=1.0, commands=""):
        opendssdirect.Basic.AllowChangeDir(False)
        self.dss = opendssdirect.NewContext()
        self.dss(f'redirect "{master}"\n{commands}')
        self.dss(f"set loadmult={load_scale} maxcontroliter=2000 maxiterations=200\nsolve")
        self.dss("batchedit regcontrol..* maxtapchange=0\nset controlmode=off tolerance=1e-9")
        self.sites = []

    def connect(self, sites):
        for site in sites:
            self.dss.Circuit.SetActiveBus(site.bus)
            kv = self.dss.Bus.kVBase() * (3**0.5 if len(site.phases) > 1 else 1)
            phases = 1 if site.delta and len(site.phases) == 2 else len(site.phases)
            self.dss(
                f"new generator.{site.name} bus1={site.bus}.{'.'.join(map(str, site.phases))} "
                f"phases={phases} conn={'delta' if site.delta else 'wye'} kv={kv} "
                "kw=0 pf=1 vminpu=0.5 vmaxpu=2"
            )
        self.sites = list(sites)
        return self

    def vm_pu(self, nodes, dispatch_mw=()):
        """The voltage at each named node, with the aggregators at these outputs."""
        for site, megawatts in zip(self.sites, dispatch_mw, strict=True):
            self.dss.Generators.Name(site.name)
            self.dss.Generators.kW(1e3 * megawatts)
        self.dss.Solution.Solve()
        assert self.dss.Solution.Converged()
        circuit = self.dss.Circuit
        by_name = dict(zip(circuit.AllNodeNames(), circuit.AllBusMagPu(), strict=True))
        return np.array([by_name[node] for node in nodes])

    def current_a(self, conductor):
        """The current of `kind.name.phase` or `kind.name.windingN.phase`, in the last solve."""
        element, _, phase = conductor.rpartition(".")
        element, _, winding = element.partition(".winding")
        self.dss.Circuit.SetActiveElement(element)
        first = (int(winding or 1) - 1) * self.dss.CktElement.NumConductors()
        place = self.dss.CktElement.NodeOrder().index(int(phase), first)
        return self.dss.CktElement.CurrentsMagAng()[2 * place]

    def primary_nodes(self):
        nodes = []
        for bus in self.dss.Circuit.AllBusNames():
            self.dss.Circuit.SetActiveBus(bus)
            if 1 < self.dss.Bus.kVBase() < 20:
                nodes += [f"{bus}.{node}" for node in self.dss.Bus.Nodes()]
        return nodes

    def worst_excess_pu(self, dispatches_mw):
        """For each dispatch, the most that a primary voltage is outside 0.95-1.05 pu.

        A voltage that is outside with no aggregator counts only by how much it is worsened.
        """
        nodes = self.primary_nodes()
        idle = self.vm_pu(nodes, np.zeros(len(self.sites)))
        high, low = np.maximum(idle, 1.05), np.minimum(idle, 0.95)
        voltage = np.array([self.vm_pu(nodes, dispatch) for dispatch in dispatches_mw])
        return np.maximum(voltage - high, low - voltage).max(axis=1)


def write_feeder(folder, body, kv=12.47, bases="12.47 0.48 0.208"):
    """A master file with a stiff source at bus `sub`."""
    master = folder / "master.dss"
    master.write_text(
        f"clear\nnew circuit.test bus1=sub basekv={kv} pu=1 z1=[0 1e-7] z0=[0 1e-7]\n{body}\n"
        f"set voltagebases=[{bases}]\ncalcvoltagebases\n"
    )
    return master


def resistor(name, start, end, ohms, extra=""):
    """A single-phase line with resistance only."""
    return (
        f"new line.{name} phases=1 bus1={start} bus2={end} "
        f"rmatrix=[{ohms}] xmatrix=[0] cmatrix=[0] length=1 {extra}\n"
    )


# Line-to-line kV at which one per unit of impedance, on 1 MVA a phase, is exactly 100 ohms.
ROUND_KV = 10 * 3**0.5


def by_hand(folder, body, *places, controls="held", **rules):
    """Our power flow of a feeder at `ROUND_KV`. A place is a site, or a bus with one on phase 1."""
    feeder = read_feeder(write_feeder(folder, body, ROUND_KV, f"{ROUND_KV} {0.24 * 3**0.5}"))
    sites = [Site(f"a{n}", e, (1,)) if isinstance(e, str) else e for n, e in enumerate(places)]
    return PowerFlow(feeder, sites, rules=LimitRules(**rules), controls=controls)


# A loop, a regulator, an ungrounded delta secondary, a split-phase secondary and an open tie.
MIXED = """
new linecode.c nphases=3 r1=0.3 x1=0.6 r0=0.8 x0=1.9 c1=10 c0=5 units=km
new transformer.reg phases=3 buses=[sub a] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
new regcontrol.reg transformer=reg winding=2 vreg=123 band=2 ptratio=60
new line.ab bus1=a bus2=b linecode=c length=4
new line.bc bus1=b bus2=c linecode=c length=3
new line.cd bus1=c bus2=d linecode=c length=3
new line.db bus1=d bus2=b linecode=c length=5
new line.tie bus1=d bus2=a linecode=c length=1
open line.tie 1
new transformer.dd phases=3 buses=[c lv] conns=[delta delta] kvs=[12.47 0.48] kvas=[1000 1000] xhl=4
new transformer.ct phases=1 windings=3 buses=[d.2.0 home.1.0 home.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[100 100 100] xhl=2 xht=2 xlt=1.4 %rs=[0.6 1.2 1.2]
new load.plant bus1=lv conn=delta kv=0.48 kw=400 kvar=150
new load.range phases=1 bus1=home.1.2 conn=delta kv=0.24 kw=20 kvar=5
new load.lamp phases=1 bus1=home.1 kv=0.12 kw=6 kvar=1 model=2
new load.farm phases=1 bus1=c.1 kv=7.2 kw=350 kvar=100
new load.town bus1=d kv=12.47 kw=900 kvar=300 model=5
new capacitor.bank bus1=d kv=12.47 kvar=300
"""
