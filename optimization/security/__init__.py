"""Markets and dispatches that survive the loss of any one line or unit."""
