"""The reserve of the day-ahead stages."""

from optimization.grid.products import ReserveRule
from pipeline.params import DayAheadParams


def reserve_rule(params: DayAheadParams) -> ReserveRule:
    """The reserve that every day-ahead market of the project buys."""
    return ReserveRule(
        load_share=params.reserve_load_share,
        cover_largest_unit=params.reserve_covers_largest_unit,
        shortfall_usd_per_mwh=params.reserve_shortfall_usd_per_mwh,
    )
