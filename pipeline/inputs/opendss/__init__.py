"""Reads a feeder from OpenDSS files. OpenDSS parses them and settles the controls."""

from collections.abc import Sequence
from math import isfinite
from pathlib import Path

from optimization.distribution import Feeder
from optimization.errors import InputError
from pipeline.inputs.opendss import controls
from pipeline.inputs.opendss.devices import read_devices
from pipeline.inputs.opendss.engine import engine, refuse_unmodelled
from pipeline.inputs.opendss.network import read_network, read_nodes
from pipeline.inputs.opendss.pv import PvUnit, add_pv
from pipeline.inputs.opendss.script import Script

__all__ = ["PvUnit", "read_feeder"]


def read_feeder(
    master: Path | str,
    pv: Sequence[PvUnit] = (),
    *,
    load_scale: float = 1.0,
    pv_output: float = 1.0,
    within: Path | None = None,
) -> Feeder:
    """The feeder, with taps and capacitors where its controls leave them at this load and PV.

    `load_scale` multiplies the loads of the file. `pv_output` multiplies the capacity of each of
    the `pv` units, and the output that the file gives its own PVSystems. With `within`, a
    redirect or data file outside that folder is refused.
    """
    master = Path(master)
    for name, value in (("the load scale", load_scale), ("the PV output", pv_output)):
        if not isfinite(value) or value < 0:
            raise InputError(f"{name} must be a finite number, zero or more, not {value}")
    with engine(master) as dss:
        notes = Script(dss, within).run(master)
        refuse_unmodelled(dss, master)
        controls.solve_held(dss)
        if pv:
            add_pv(dss, read_nodes(dss, master), pv)
            controls.solve_held(dss)
        devices = read_devices(dss, read_nodes(dss, master), master)
        controls.settle(dss, load_scale, pv_output, master)
        nodes = read_nodes(dss, master)
        network, conductors = read_network(dss, nodes)
        dead = [name for name, live in zip(nodes.names, nodes.energized, strict=True) if not live]
        if dead:
            notes.append(f"no source reaches these nodes, or what is on them: {', '.join(dead)}")
        return Feeder(
            nodes=nodes,
            network=network,
            conductors=conductors,
            loads=devices.loads,
            pv=devices.pv,
            fixed=devices.fixed,
            volt_var=devices.volt_var,
            load_scale=load_scale,
            pv_output=pv_output,
            taps=controls.taps(dss),
            capacitor_steps=controls.capacitor_steps(dss),
            notes=(*notes, *devices.notes),
        )
