"""The day-ahead ramp designs: what `clear` and three studies share, and the studies' pages."""
