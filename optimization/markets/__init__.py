"""Market designs composed from the constraint families, with their results and audit."""
