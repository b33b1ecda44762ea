"""The aggregators of all feeders in the closed loop, and their real dispatch on each feeder."""
