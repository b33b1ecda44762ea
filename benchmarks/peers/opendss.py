"""OpenDSS at its quickest: compiled once, controls off, and each solve warm from the last."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import opendssdirect
from opendssdirect.OpenDSSDirect import OpenDSSDirect

from optimization.arrays import Complexes, Floats
from optimization.distribution import Site


class OpenDss:
    """A feeder whose taps have settled at the file's load, and now hold."""

    def __init__(self, master: Path, tolerance_pu: float) -> None:
        opendssdirect.Basic.AllowChangeDir(False)
        self._dss = OpenDSSDirect(prefer_lists=False)
        self._dss(f'redirect "{master}"\nset maxcontroliter=500 maxiterations=200 tolerance=1e-6')
        self._dss(f"solve\nset controlmode=off miniterations=1 tolerance={tolerance_pu}")

    def volts(self, load_scales: Floats) -> Complexes:
        """Every node's voltage at each load multiplier."""
        solution, circuit = self._dss.Solution, self._dss.Circuit
        set_load, solve, read = solution.LoadMult, solution.SolveSnap, circuit.YNodeVArray
        volts = np.empty((len(load_scales), 2 * circuit.NumNodes()))
        for row, scale in enumerate(load_scales.tolist()):
            set_load(scale)
            solve()
            volts[row] = read()
        return volts.view(complex)

    def connect(self, sites: Sequence[Site]) -> None:
        """Add single-phase aggregators, at no output."""
        for site in sites:
            self._dss.Circuit.SetActiveBus(site.bus)
            self._dss(
                f"new generator.{site.name} phases=1 bus1={site.bus}.{site.phases[0]} "
                f"kv={self._dss.Bus.kVBase()} kw=0 pf=1 vminpu=0.5 vmaxpu=2"
            )

    def dispatch(self, sites: Sequence[Site], dispatch_mw: Floats) -> None:
        """Set the aggregators' output."""
        for site, megawatts in zip(sites, dispatch_mw, strict=True):
            self._dss.Generators.Name(site.name)
            self._dss.Generators.kW(1e3 * megawatts)

    def columns(self, nodes: Sequence[str]) -> list[int]:
        """Where each named node stands in `volts`."""
        place = {name.lower(): n for n, name in enumerate(self._dss.Circuit.YNodeOrder())}
        return [place[node] for node in nodes]
