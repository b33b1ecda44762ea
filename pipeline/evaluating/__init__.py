"""Stored models on new days, side by side: what `flexmarket evaluate` does."""
