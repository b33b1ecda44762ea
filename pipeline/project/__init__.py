"""DVC projects: making one, knowing which code its stages run, and upgrading it."""
