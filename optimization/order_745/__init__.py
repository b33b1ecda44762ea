"""Demand response under FERC Order 745: paid the LMP, and dispatched only if load gains by it."""
