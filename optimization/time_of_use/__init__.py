"""A two-stage market that also sets time-of-use tariffs, and its front of cost and emissions."""
