"""The source paper's protocol: a ramp market on its own schedule, and a replay within awards."""
