"""A seeded, unbalanced 12.47 kV feeder of any size, as OpenDSS text.

A three-phase trunk with branches carries single-phase laterals. Homes hang on centre-tapped
transformers, and businesses on three-phase ones. A larger feeder has more and smaller customers on
shorter spans, so that each draws about 6 MW and sags alike.
"""

from pathlib import Path

import numpy as np

from optimization.distribution import Site

_PEAK_KW = 6000.0
_NODES_A_POLE = 20
_AGGREGATORS = 15
_HEAD = """clear
new circuit.synthetic bus1=source basekv=69 pu=1.0 mvasc3=900 mvasc1=800
new transformer.station buses=[source t0] conns=[delta wye] kvs=[69 12.47] kvas=[15000 15000] xhl=7
new regcontrol.station transformer=station winding=2 vreg=122.5 band=1.5 ptratio=60
new linecode.trunk nphases=3 units=mi normamps=530
~ rmatrix=[0.3465 | 0.1560 0.3375 | 0.1580 0.1535 0.3414]
~ xmatrix=[1.0179 | 0.5017 1.0478 | 0.4236 0.3849 1.0348]
new linecode.lateral nphases=1 units=mi normamps=230 rmatrix=[1.3292] xmatrix=[1.3475]
"""
_TAIL = "set voltagebases=[69 12.47 0.48 0.208]\ncalcvoltagebases\n"


def write_feeder(folder: Path, nodes: int, seed: int = 0) -> tuple[Path, list[Site]]:
    """The master file of a feeder of about this many nodes, and 15 single-phase aggregators."""
    random = np.random.default_rng(seed)
    poles = nodes // _NODES_A_POLE
    span_mi, pole_kw = 5 / poles, _PEAK_KW / poles
    lines, ends = [_HEAD], []
    for pole in range(1, poles + 1):
        bus = f"t{pole}"
        before = random.integers(pole // 2, pole) if random.random() < 4 / poles else pole - 1
        length = span_mi * random.uniform(0.5, 1.5)
        lines.append(_line(bus, f"t{before}", bus, "trunk", length))
        if pole % 3 == 0:
            lines += _business(bus, pole_kw * random.uniform(0.5, 1.3), random.random() < 0.3)
        if pole % max(poles // 3, 1) == 0:
            lines.append(f"new capacitor.{bus} bus1={bus} kv=12.47 kvar=450")
        phase, end = 1 + (pole + (random.random() < 0.1)) % 3, bus
        for step in range(random.integers(3, 9)):
            start, end = end, f"{bus}_{step}"
            length = random.uniform(0.03, 0.15)
            lines.append(_line(end, f"{start}.{phase}", f"{end}.{phase}", "lateral", length))
            model = int(random.choice([1, 2, 5], p=[0.7, 0.15, 0.15]))
            lines += _homes(end, phase, pole_kw * random.uniform(0.05, 0.2), model)
        ends.append((end, phase))
    master = folder / f"feeder_{nodes}.dss"
    master.write_text("\n".join([*lines, _TAIL]), encoding="ascii")
    chosen = [ends[n] for n in np.linspace(0, poles - 1, _AGGREGATORS).astype(int)]
    return master, [Site(f"der{n}", bus, (phase,)) for n, (bus, phase) in enumerate(chosen)]


def _line(name: str, start: str, end: str, code: str, miles: float) -> str:
    return f"new line.{name} bus1={start} bus2={end} linecode={code} length={miles:.5f} units=mi"


def _business(bus: str, kw: float, delta: bool) -> list[str]:
    return [
        f"new transformer.{bus} buses=[{bus} {bus}_lv] kvs=[12.47 0.48] "
        f"kvas=[{2 * kw:.1f} {2 * kw:.1f}] xhl=4 %loadloss=1",
        f"new load.{bus} bus1={bus}_lv kv=0.48 kw={kw:.2f} pf=0.92 "
        f"conn={'delta' if delta else 'wye'}",
    ]


def _homes(bus: str, phase: int, kw: float, model: int) -> list[str]:
    return [
        f"new transformer.{bus} phases=1 windings=3 "
        f"buses=[{bus}.{phase}.0 {bus}_lv.1.0 {bus}_lv.0.2] kvs=[7.2 0.12 0.12] "
        f"kvas=[{f'{2 * kw:.1f} ' * 3}] xhl=2 xht=2 xlt=1.4 %rs=[0.6 1.2 1.2]",
        f"new load.{bus} phases=2 bus1={bus}_lv.1.2 kv=0.208 kw={kw:.2f} pf=0.96 model={model}",
    ]
