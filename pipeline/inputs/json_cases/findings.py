"""What a reader has to say of a file: its faults, and one note for each kind of oddity."""

from collections.abc import Iterable
from pathlib import Path

from pipeline.inputs.faults import Faults, some, suggestion
from pipeline.notes import print_notes

_MOST_HINTS = 10


class Findings(Faults):
    """The faults of one file, and what was repaired or passed over in it."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._path = path
        self._remarks: dict[tuple[str, str], dict[str, float]] = {}
        self._unknown: dict[str, tuple[str, int]] = {}

    def remark(self, kind: str, name: str, size: float = 0.0, unit: str = "") -> None:
        """Count an element under a kind of note, which tells the largest `size` in `unit`."""
        sizes = self._remarks.setdefault((kind, unit), {})
        sizes[name] = max(size, sizes.get(name, 0.0))

    def unknown(self, key: str, known: Iterable[str]) -> None:
        """Count a field that is none of those `known`."""
        if key not in self._unknown:
            close = suggestion(key, known) if len(self._unknown) < _MOST_HINTS else ""
            self._unknown[key] = close, 0
        close, count = self._unknown[key]
        self._unknown[key] = close, count + 1

    def expect(self, place: str, name: str, known: Iterable[str], what: str) -> None:
        """Note a fault unless `name` is among the `known` names of its kind."""
        if name not in known:
            hint = suggestion(name, known) if len(self) < _MOST_HINTS else ""
            self.note(f"{place}: there is no {what} '{name}'{hint}")

    def print_notes(self) -> None:
        """Tell the user all but the faults."""
        notes = []
        for (kind, unit), sizes in self._remarks.items():
            largest = f", by up to {max(sizes.values()):,.6g} {unit}" if unit else ""
            notes.append(f"{kind}{largest} ({len(sizes):,}: {some(sizes)})")
        if self._unknown:
            fields = (f"'{key}' ({n:,}{close})" for key, (close, n) in self._unknown.items())
            notes.append(f"unknown fields play no part: {some(fields, _MOST_HINTS)}")
        print_notes(f"{self._path}: {note}" for note in notes)
