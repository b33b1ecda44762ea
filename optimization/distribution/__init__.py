"""Distribution feeders: the power flow, and how much each aggregator may safely offer."""

from optimization.distribution.feeder import Feeder, Site
from optimization.distribution.findings import LimitUse
from optimization.distribution.limits import TOLERANCE_PU
from optimization.distribution.power_flow import PowerFlow, Solution
from optimization.distribution.qualification import (
    Qualification,
    qualify,
    safe_share,
    worst_violation,
)
from optimization.distribution.rules import LimitRules

__all__ = [
    "TOLERANCE_PU",
    "Feeder",
    "LimitRules",
    "LimitUse",
    "PowerFlow",
    "Qualification",
    "Site",
    "Solution",
    "qualify",
    "safe_share",
    "worst_violation",
]
