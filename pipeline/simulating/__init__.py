"""What `flexmarket simulate` does: from a user's files to the closed loop, and its results."""
