"""What demand pays, as one series."""

from optimization.arrays import Floats
from optimization.grid.network import load_share
from optimization.markets.result import Result


def mean_lmp(result: Result) -> Floats:
    """Each period's LMP, weighted by the usual demand."""
    assert result.lmp is not None
    return (result.lmp * load_share(result.case.usual_demand_mw)).sum(axis=1)
