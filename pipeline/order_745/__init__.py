"""The parts of `study order-745`."""
