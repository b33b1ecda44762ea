"""What several studies share. No study imports another."""
