"""How much a unit may give in the period after a start or before a stop, if no table says."""

_START_MINUTES = 15


def transition_mw(min_mw: float, ramp_mw_per_min: float) -> float:
    """A quarter of an hour's ramp, and at least minimum output."""
    return max(min_mw, ramp_mw_per_min * _START_MINUTES)
