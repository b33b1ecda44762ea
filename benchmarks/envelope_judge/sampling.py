"""Dispatches that try an envelope, the hardest kinds first."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from optimization.arrays import Floats
from optimization.distribution.feeder import Site


def dispatches(
    count: int, sites: Sequence[Site], seed: int = 0, phases: ArrayLike | None = None
) -> Floats:
    """Dispatches by sites, as shares in [-1, 1]. A negative share is of the import cap.

    All export, then all import, then whole phases go against each other. Three quarters of the
    rest are random corners, and the others lie inside. Sites that follow an aggregator's
    distribution factors move together.

    Args:
        count: How many dispatches.
        sites: The sites.
        seed: Of the random ones.
        phases: `Judge.phases`. Without it, only a site on one node counts as on that phase.
    """
    random, size = np.random.default_rng(seed), len(sites)
    by_node = [(site.phases[0] - 1) % 3 if len(site.phases) == 1 else -1 for site in sites]
    phase = np.asarray(by_node if phases is None else phases, dtype=int)
    keys = [place if site.factor is None else site.name for place, site in enumerate(sites)]
    first = {key: place for place, key in reversed(list(enumerate(keys)))}
    leader = np.array([first[key] for key in keys], dtype=int)

    # The last of the four shares is that of the sites on several phases.
    patterns: list[tuple[float, ...]] = [(1.0,) * 4, (-1.0,) * 4]
    for ends in ((1.0, -1.0), (1.0, 0.0), (-1.0, 0.0)):
        patterns += product(ends, repeat=4)
    whole = dict.fromkeys(tuple(np.array(pattern)[phase[leader]]) for pattern in patterns)
    rows = [np.array(row) for row in whole if any(row)][: max(2, count // 2)]
    while len(rows) < count:
        if len(rows) % 4 == 3:
            row = random.uniform(-1, 1, size)
        else:
            ends = ((1.0, -1.0), (1.0, 0.0), (-1.0, 0.0))[random.choice(3, p=[0.6, 0.2, 0.2])]
            row = np.where(random.random(size) < random.uniform(0.1, 0.9), *ends)
        rows.append(row[leader])
    return np.array(rows[:count]).reshape(count, size)


def in_mw(shares: ArrayLike, export_mw: ArrayLike, import_mw: ArrayLike) -> Floats:
    """Dispatches in MW, from their shares and each site's caps, both of which are positive."""
    shares = np.asarray(shares, dtype=float)
    return shares * np.where(shares > 0, export_mw, import_mw)
