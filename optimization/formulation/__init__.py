"""The constraint families of the one unit-commitment formulation; docs/markets.md has the maths.

A family adds its variables and rows to a model. Its `load` method puts the numbers that change
between solves into the compiled program. Arrays have one row a period.
"""
