"""The AC network from users' files: the design `ac-opf`, and the page of `ac-security`."""
