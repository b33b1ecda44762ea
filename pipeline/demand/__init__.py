"""The parts of the studies `demand-bids` and `pay-as-bid`."""
