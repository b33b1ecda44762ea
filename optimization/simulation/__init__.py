"""Markets in sequence: one loop, the worlds that it reads, and the markets that it runs."""
