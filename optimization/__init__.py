"""Markets and feeders: arrays in, arrays out, no files."""
