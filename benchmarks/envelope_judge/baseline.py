"""The simplest safe envelope: every offer cut by the same fraction."""

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.envelope_judge.judge import Judge
from benchmarks.envelope_judge.sampling import in_mw

_LEAST = 1e-7


def scaled_alike(
    judge: Judge,
    export_mw: ArrayLike,
    import_mw: ArrayLike,
    shares: ArrayLike,
    precision: float = 1e-3,
) -> float:
    """The largest common fraction of the offers at which all the dispatches pass.

    A dispatch that fails is bisected alone, and the search goes on from there until all have
    passed in a row. Those that move the most MW one way come first. After a failure, acting
    controls go back to where they settled, so that it does not count against smaller fractions.

    Args:
        judge: The feeder and its sites.
        export_mw: Each site's offer to export.
        import_mw: Each site's offer to import, as a positive number.
        shares: Dispatches by sites, as `dispatches` gives them.
        precision: Of the answer, relative to itself.
    """
    full_mw = np.atleast_2d(in_mw(shares, export_mw, import_mw))
    full_mw = full_mw[np.argsort(-np.abs(full_mw.sum(axis=1)), kind="stable")]

    def passes(row: int, fraction: float, again: bool = False) -> bool:
        if again and judge.controls == "acting":  # where they rest depends on where they were
            judge.reset()
            judge.passes(fraction * full_mw[row - 1])
        return judge.passes(fraction * full_mw[row])

    fraction, row, in_a_row = 1.0, 0, 0
    while in_a_row < len(full_mw):
        if passes(row, fraction):
            in_a_row += 1
        else:
            low, high = 0.0, fraction
            while high - low > precision * high:
                if high < _LEAST:
                    return 0.0
                middle = (low + high) / 2
                low, high = (middle, high) if passes(row, middle, again=True) else (low, middle)
            fraction, in_a_row = low, 1
            judge.reset()
        row = (row + 1) % len(full_mw)
    return fraction
