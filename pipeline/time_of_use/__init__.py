"""The study `time-of-use`: its systems, scenarios, tables and page."""
