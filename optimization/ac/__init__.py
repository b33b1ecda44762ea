"""The AC network: power flow, optimal power flow, and dispatch that is secure on it."""

from optimization.ac.audit import audit_point
from optimization.ac.case import AcCase, OperatingPoint
from optimization.ac.newton import power_flow
from optimization.ac.optimal_flow import OptimalFlow, optimal_power_flow
from optimization.ac.security import AcSecurity, secure_on_ac
from optimization.ac.tables import point_tables

__all__ = [
    "AcCase",
    "AcSecurity",
    "OperatingPoint",
    "OptimalFlow",
    "audit_point",
    "optimal_power_flow",
    "point_tables",
    "power_flow",
    "secure_on_ac",
]
