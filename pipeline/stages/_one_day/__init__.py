"""The feeder's stages under the dissertation's protocol, for params with no `feeder.series`."""
