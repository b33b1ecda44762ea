"""flexmarket's speed beside its peers, and its growth with size; see docs/performance.md."""
