"""Telling the user what is worth knowing, but is no error."""

import sys
from collections.abc import Iterable


def print_notes(notes: Iterable[str]) -> None:
    """One line each, apart from a command's own output."""
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
