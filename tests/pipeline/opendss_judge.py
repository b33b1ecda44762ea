"""OpenDSS alone, converged tightly with every control acting, to judge the reader by."""

from functools import cache

import numpy as np
import opendssdirect
import pytest

from optimization.distribution import PowerFlow
from pipeline.inputs.opendss import read_feeder

# A weak line to a bus `a` with a small load on it.
BARE = """clear
new circuit.t basekv=12.47 pu=1.03 bus1=s
new line.l1 bus1=s bus2=a r1=3 x1=5 r0=6 x0=12 c1=0 c0=0 length=1
new load.base bus1=a kv=12.47 kw=300 kvar=100
"""
BASES = "\nset voltagebases=[12.47 4.16 0.48 0.208]\ncalcv\n"
_TIGHT = "varchangetolerance=1e-6 activepchangetolerance=1e-6 voltagechangetolerance=1e-7"


def write(folder, body, after="", name="master.dss"):
    """The bare feeder with `body` added, and `after` once its bases are set."""
    (folder / name).write_text(BARE + body + BASES + after)
    return folder / name


@cache
def _engine():
    opendssdirect.Basic.AllowChangeDir(False)
    return opendssdirect.NewContext()


def solved(
    master, load_scale=1.0, pv_output=1.0, commands="", tolerance=1e-9, steps=1, scratch=None
):
    """An engine that has solved the file. It is good until the next call.

    A file that writes traces needs a `scratch` folder for them.
    """
    dss = _engine()
    if scratch:
        dss.Basic.DataPath(str(scratch))
    dss("clear\nnew circuit.blank\nset defaultbasefrequency=60\nclear")
    dss(f'redirect "{master}"\n{commands}\nbatchedit invcontrol..* {_TIGHT}')
    dss("set maxcontroliter=5000 maxiterations=3000 tolerance=1e-6")
    multiplier, sun = dss.Solution.LoadMult(), {e.Name(): e.Irradiance() for e in dss.PVsystems}
    for load, output in np.linspace((1, 1), (load_scale, pv_output), steps + 1)[1:]:
        for name, irradiance in sun.items():
            dss(f"edit pvsystem.{name} irradiance={irradiance * output}")
        dss(f"set loadmult={multiplier * load}\nsolve")
    dss(f"set tolerance={tolerance}")
    dss.Solution.SolveNoControl()
    assert dss.Solution.Converged()
    return dss


def vm_pu(dss, nodes):
    """OpenDSS's voltage at each of our nodes, over our base."""
    volts = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVMag(), strict=True))
    return np.array([volts[name] for name in nodes.names]) / nodes.base_kv / 1e3


def assert_agrees(master, load_scale=1.0, pv_output=1.0, within_pu=1e-6, **judged):
    """Both when the feeder is read in this state, and when it is taken there afterwards."""
    feeder = read_feeder(master, load_scale=load_scale, pv_output=pv_output)
    theirs = vm_pu(solved(master, load_scale, pv_output, **judged), feeder.nodes)
    assert PowerFlow(feeder).solve().vm_pu[0] == pytest.approx(theirs, abs=within_pu)
    if (load_scale, pv_output) != (1, 1):
        moved = PowerFlow(read_feeder(master)).solve(load_scale=load_scale, pv_output=pv_output)
        assert moved.vm_pu[0] == pytest.approx(theirs, abs=within_pu)
    return feeder
