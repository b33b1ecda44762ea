"""The limits on counts of scenarios. Beyond them, memory would run out."""

from optimization.errors import InputError

MOST_IN_SHARDS = 1_000_000
"""Scenarios, states or events that a stage makes and solves a few at a time."""

MOST_DRAWN = 100_000
"""Scenarios that are held together only to be averaged or sampled."""

MOST_AT_ONCE = 10_000
"""Scenarios that are solved for together, or compared pair by pair in forward selection."""

MOST_NUMBERS = 250_000_000
"""In one array of scenarios, which then takes 2 GB."""


def check_size(scenarios: int, numbers_each: int, what: str) -> None:
    """Refuse more `scenarios` than one array can hold. `what` is to be done with them."""
    if scenarios * numbers_each > MOST_NUMBERS:
        raise InputError(
            f"{scenarios:,} scenarios are too many to {what}: each takes {numbers_each:,} numbers, "
            f"so the limit is {MOST_NUMBERS // numbers_each:,}"
        )
