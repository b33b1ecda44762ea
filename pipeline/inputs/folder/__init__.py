"""Our own folder of tables. A MATPOWER or PSS/E file there takes the place of buses and lines."""
