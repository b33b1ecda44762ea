"""Qualified capacity for tomorrow: learned on a year, checked by power flow, and validated."""
