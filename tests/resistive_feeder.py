"""A feeder whose caps are known by hand: a stiff source, a resistance, and one bus.

With the bus at V pu and the source at 1.03, V (V - 1.03) 12.47² / R MW flow back to the source.
"""

import numpy as np
import pandas as pd

MASTER = """new circuit.plain basekv=12.47 pu=1.03 mvasc3=1e9 mvasc1=1e9
new line.short bus1=sourcebus bus2=a r1=2 x1=1e-6 r0=2 x0=1e-6 c1=0 c0=0 length=1
new line.long bus1=sourcebus bus2=b r1=4 x1=1e-6 r0=4 x0=1e-6 c1=0 c0=0 length=1
new line.usual bus1=a bus2=end switch=yes r1=1e-3 x1=1e-6 r0=1e-3 x0=1e-6 c1=0 c0=0
new line.tie bus1=b bus2=end switch=yes r1=1e-3 x1=1e-6 r0=1e-3 x0=1e-6 c1=0 c0=0
new load.homes bus1=end kv=12.47 kw=600 pf=1 vminpu=0.8 vmaxpu=1.2
new load.works bus1=end kv=12.47 kw=400 pf=1 vminpu=0.8 vmaxpu=1.2
set voltagebases=[12.47]
calcvoltagebases
open line.tie 1
"""
SWITCHING = "state,switch,closed\nnormal,,\ntied,line.usual,open\ntied,line.tie,closed\n"
OHMS = {"normal": 2.0, "tied": 4.0}


def export_mw(load_mw, ohms=2.0):
    return load_mw + 1.05 * 0.02 * 12.47**2 / ohms


def import_mw(load_mw, ohms=2.0):
    return 0.95 * 0.08 * 12.47**2 / ohms - load_mw


def meters(days, seed=0):
    """Hourly kW that follow the clock, with noise that is far larger by day than by night."""
    time = pd.date_range("2021-03-01", periods=24 * days, freq="h")
    by_day = np.sin(np.pi * time.hour.to_numpy() / 24) ** 2
    noise = np.random.default_rng(seed).uniform(-1, 1, (2, len(time))) * (0.02 + 0.3 * by_day)
    homes, works = (0.6 + 0.4 * by_day + noise) * [[600], [400]]
    return pd.DataFrame({"time": time, "homes": homes, "works": works})
