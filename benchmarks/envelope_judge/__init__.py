"""A judge of operating envelopes that runs on OpenDSS alone.

It shares no code with flexmarket's reader, power flow or limits, so that a mistake there cannot
hide here. `Site` is used as plain data.
"""

from benchmarks.envelope_judge.baseline import scaled_alike
from benchmarks.envelope_judge.judge import Excess, Judge
from benchmarks.envelope_judge.placing import REFERENCE_MASTERS, Offers, place_sites, write_sites
from benchmarks.envelope_judge.sampling import dispatches, in_mw

__all__ = [
    "REFERENCE_MASTERS",
    "Excess",
    "Judge",
    "Offers",
    "dispatches",
    "in_mw",
    "place_sites",
    "scaled_alike",
    "write_sites",
]
