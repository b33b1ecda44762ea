"""What several stages share. No stage imports another: they meet only in files."""
