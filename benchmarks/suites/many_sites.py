"""The whole `qualify` command on K1, from its start to its page."""

import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from benchmarks.envelope_judge import REFERENCE_MASTERS, place_sites, write_sites
from benchmarks.feeders import reference_master
from benchmarks.measure import Growth
from benchmarks.projects import run_module
from benchmarks.suites.envelopes import LEVELS

_SITES = 500, 5000
# The controls, and whether the sites offer imports too.
_CASES = ("held", False), ("held", True), ("acting", True)
_REPEATS = 3


def run() -> Iterator[Growth]:
    """Each row is the median of a few runs."""
    if not (master := reference_master("Many sites on K1", REFERENCE_MASTERS["K1"])):
        return
    with tempfile.TemporaryDirectory(prefix="flexmarket-sites-") as scratch:
        table = Path(scratch) / "sites.csv"
        for level, (controls, imports), count in product(LEVELS, _CASES, _SITES):
            sites, export_mw, import_mw = place_sites(master, count, level)
            write_sites(table, sites, export_mw, import_mw * imports)
            command = "qualify", str(master), "--aggregators", str(table), "--controls", controls
            runs = sorted(run_module(table.parent, "flexmarket", *command) for _ in range(_REPEATS))
            name = f"`qualify` on K1's {level}, {controls}{', with imports' * imports}"
            yield Growth(name=name, size=f"{count:,} sites", **runs[_REPEATS // 2]._asdict())
