"""Loads whose neutral is grounded through `Rneut` and `Xneut`.

OpenDSS puts that impedance in its matrix, and then cancels it a little at each iteration. One that
is next to nothing holds the neutral at ground. Any other ends up with no effect.
"""

from pipeline.inputs.opendss.engine import ADDED, Engine

# Beside the load's own impedance. OpenDSS's default tolerance does not see such a neutral drift.
_SOLID_SHARE = 1e-4
_SOLID_OHMS = 1e-6


def ground_neutrals(dss: Engine, notes: list[str]) -> None:
    """Restate each such neutral as what it comes to, so that OpenDSS converges on it."""
    commands, floating = [], []
    for load in dss.Loads:
        if load.Rneut() < 0 or load.IsDelta():
            continue
        name, phases = load.Name(), load.Phases()
        bus, *nodes = dss.CktElement.BusNames()[0].split(".")
        if len(nodes) <= phases or nodes[phases] == "0":
            continue
        ohms = complex(load.Rneut(), load.Xneut())
        if abs(ohms) * load.kVABase() <= _SOLID_SHARE * 1e3 * load.kV() ** 2:
            commands.append(
                f"new reactor.{ADDED}neutral_{name} phases=1 bus1={bus}.{nodes[phases]} "
                f"r={max(ohms.real, _SOLID_OHMS)} x={ohms.imag}"
            )
        else:
            floating.append(f"load.{name}")
        commands.append(f"edit load.{name} rneut=-1")
    for command in commands:
        dss.Text.Command(command)
    if floating:
        notes.append(
            f"Rneut has no effect once OpenDSS converges, so it grounds no neutral of "
            f"{', '.join(floating)}; a Reactor from the neutral's node would"
        )
