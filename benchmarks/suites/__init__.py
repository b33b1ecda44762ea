"""One module a suite. Its `run()` yields the figures."""
