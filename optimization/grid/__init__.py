"""The transmission system: the one case type, and its network factors."""
