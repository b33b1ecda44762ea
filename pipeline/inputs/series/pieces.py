"""Which cells of a table make up each series, be the table wide, long or an operator's export."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from optimization.arrays import Ints
from optimization.errors import InputError
from pipeline.inputs.faults import some
from pipeline.inputs.series.exports import KINDS, LOAD, PLAIN, Export, Meaning, Role
from pipeline.inputs.tables import plain
from pipeline.inputs.tables.cells import BLANKS
from pipeline.inputs.tables.sheet import MOST_COLUMNS

NAMES, VALUES = ("name", "series", "variable", "area", "zone"), ("value", "mw", "value(mw)")
"""The plain headers of a long table."""

NOT_EXPECTED = "n/e"
EXPORT_BLANKS = (*BLANKS, NOT_EXPECTED, "-", "n/a")
AREA = "area:"
_UNIT = re.compile(r"[\s_]*[(\[]MW[)\]]$|[\s_]+MW$", re.IGNORECASE)
_ROLES: dict[str, Role] = {"forecast": "forecast", "forecasted": "forecast", "actual": "actual"}


@dataclass(frozen=True, eq=False)
class Piece:
    """The cells of one `column` in one `group` of rows. `label` names them in the file's words."""

    meaning: Meaning
    column: str
    group: int
    label: str


class Layout:
    """What a header says of the series with these `names`. `header` has no columns of time."""

    def __init__(
        self, file_name: str, export: Export, header: Sequence[str], names: Collection[str]
    ) -> None:
        self.file_name, self.export, self._names = file_name, export, names
        own = {plain(name): name for name in header if name not in names}
        self._keys = {own[plain(k)]: said for k, said in export.keys.items() if plain(k) in own}
        self._area = next((own[plain(key)] for key in export.areas if plain(key) in own), "")
        name, value = (
            next((own[key] for key in keys if key in own), "") for keys in (NAMES, VALUES)
        )
        self.is_long = (
            bool(name and value and not self._keys)
            and export.meaning(value) is None
            and not any(self._meaning(e).name in names for e in header if e not in (name, value))
        )
        self._name = name if self.is_long else ""
        self._area = "" if self._area == self._name else self._area
        self.keys = [*self._keys, *filter(None, (self._area, self._name))]
        self.meanings = {each: self._meaning(each) for each in header if each not in self.keys}
        self.others: list[str] = []
        if self._name or self._area:
            known = [e for e, own in self.meanings.items() if own.name in (*KINDS, LOAD, "")]
            kept = [value] if self._name else [*known, *(e for e in header if e in names)]
            self.others = [each for each in self.meanings if each not in kept]
            self.meanings = {each: self.meanings[each] for each in kept}

    def pieces(self, cells: pd.DataFrame) -> tuple[list[Piece], list[Ints]]:
        """All that the table holds, and the positions of each group's rows."""
        groups: dict[tuple[str, ...], Ints] = {(): np.arange(len(cells))}
        if self.keys:
            keys = cells[self.keys].astype("str").mask(cells[self.keys].isna(), "")
            found = keys.groupby(self.keys, sort=False).indices
            groups = {k if isinstance(k, tuple) else (k,): rows for k, rows in found.items()}
            groups = dict(sorted(groups.items(), key=lambda item: item[1][0]))
        if len(groups) > MOST_COLUMNS:
            raise InputError(
                f"{self.file_name}: has more than the limit of {MOST_COLUMNS:,} series"
            )
        pieces = [
            Piece(meaning, column, group, self._label(column, key))
            for group, key in enumerate(groups)
            for column, meaning in self._of_rows(dict(zip(self.keys, key, strict=True)))
        ]
        return pieces, list(groups.values())

    def area_name(self, area: str) -> str | None:
        """Which of the series is the load of an export's area, such as `BZN|FI` or `SCE-TAC`."""
        short = re.sub(r"^.*\||-TAC$", "", area)
        spellings = (area, short, *short.removesuffix(")").split(" ("))  # as in Finland (FI)
        return next(filter(None, (self._known(AREA + each) for each in spellings)), None)

    @cached_property
    def _by_plain(self) -> dict[str, str | None]:
        found: dict[str, str | None] = {}
        for name in self._names:
            key = plain(name)
            found[key] = None if key in found else name
        return found

    def _known(self, name: str) -> str | None:
        return name if name in self._names else self._by_plain.get(plain(name))

    def _meaning(self, text: str) -> Meaning:
        """Of a header, or of a name in a long table. One that is not known means itself."""
        if name := self._known(text):
            return Meaning(name, rank=1)
        if meaning := self.export.meaning(text):
            return meaning
        bare = _UNIT.sub("", text)
        readings: list[tuple[str, Role | None]] = [(bare, None)]
        for word, role in _ROLES.items():
            if (rest := re.sub(rf"(?i)[\s_-]*{word}$|^{word}[\s_-]+", "", bare)) != bare:
                readings.append((rest, role))
        for rest, said in readings:
            rank = 0 if said else 2
            if name := self._known(rest):
                return Meaning(name, said, rank=rank)
            if plain(rest) == "demand":
                return Meaning(LOAD, said, rank=rank + 1)
            # A bare number may as well be a bus.
            if self._known(AREA + rest) and not self._known(f"{LOAD}:{rest}"):
                return Meaning(LOAD, said, area=rest, rank=rank)
        return Meaning(text)

    def _of_rows(self, key: dict[str, str]) -> Iterator[tuple[str, Meaning]]:
        if self._name:
            name = re.sub(r"^(\d+)\.0$", r"\1", key[self._name].strip())
            yield next(iter(self.meanings)), self._meaning(name or "(blank)")
            return
        traits: dict[str, Any] = {}
        for column, said in self._keys.items():
            if plain(key[column]) not in said:
                return
            traits.update(said[plain(key[column])])
        for column, meaning in self.meanings.items():
            meaning = meaning if meaning.name else replace(meaning, **traits)
            meaning = replace(meaning, area=meaning.area or key.get(self._area, "").strip())
            yield column, meaning if meaning.name else self._named(meaning)

    def _named(self, meaning: Meaning) -> Meaning:
        """Some downloads say only in the file's name whether they hold wind or solar."""
        if self._area == "TAC_AREA_NAME":
            return replace(meaning, name=LOAD)
        words = re.findall("[a-z]+", Path(self.file_name).stem.lower().replace("wind_solar", ""))
        kinds = [KINDS[word] for word in dict.fromkeys(words) if word in KINDS]
        names = {kind["name"] for kind in kinds}
        return replace(meaning, name=names.pop()) if len(names) == 1 else meaning

    def _label(self, column: str, key: Iterable[str]) -> str:
        words = ", ".join(filter(None, key))
        return words or "(blank)" if self._name else f"{column} ({words})" if words else column


class Choice:
    """Chooses among a table's pieces. A total is never added to its parts."""

    def __init__(self, layout: Layout, cells: pd.DataFrame) -> None:
        self._layout, self._cells = layout, cells
        self.pieces, self.groups = layout.pieces(cells)
        areas = dict.fromkeys(e.meaning.area for e in self.pieces if e.meaning.area)
        self._areas = {area: layout.area_name(area) for area in areas}

    def cells(self, piece: Piece) -> pd.Series:
        """As they stand, by row number."""
        column = self._cells[piece.column]
        return column.iloc[self.groups[piece.group]] if self._layout.keys else column

    def find(self, names: Collection[str], role: Role | None) -> dict[str, list[Piece]]:
        """Those of these series that the table has in this role, and what adds up to each.

        With no role, only columns that state none count.
        """
        by_name: dict[str, list[Piece]] = {}
        for piece in self.pieces:
            if piece.meaning.role in (role, None):
                by_name.setdefault(piece.meaning.name, []).append(piece)
        if role and list(by_name) == [""]:
            raise InputError(
                f"{self._layout.file_name}: header: nothing says what '{by_name[''][0].column}' "
                f"is of; name the column after its series, as in 'wind_{role}'"
            )
        found: dict[str, list[Piece]] = {}
        for name, pieces in by_name.items():
            if name in names or name == LOAD:
                for piece in self._of_system(pieces, name in names):
                    own = self._areas.get(piece.meaning.area) if name == LOAD else None
                    found.setdefault(own or name, []).append(piece)
        if self._layout.export is not PLAIN and any(AREA + name in names for name in found):
            found.pop(LOAD, None)  # the total of columns that are named as areas are
        order = {piece: place for place, piece in enumerate(self.pieces)}
        chosen = {name: self._best(name, pieces) for name, pieces in found.items() if name in names}
        return dict(sorted(chosen.items(), key=lambda item: order[item[1][0]]))

    def _of_system(self, pieces: list[Piece], is_wanted: bool) -> list[Piece]:
        """Those of the case's own areas, or else those of the one system that the table is of."""
        export, name = self._layout.export, pieces[0].meaning.name
        if own := [each for each in pieces if self._areas.get(each.meaning.area)]:
            areas = dict.fromkeys(each.meaning.area for each in own)
            if len(areas) > 1 and (total := [e for e in areas if e in export.total]):
                raise InputError(
                    f"{self._layout.file_name}: '{total[0]}' is the total of other areas of the "
                    "case, and would count them twice; delete its rows, or theirs"
                )
            return own
        for areas_of_system in (("",), export.total, export.parts):
            if own := [each for each in pieces if each.meaning.area in areas_of_system]:
                return own
        if len(self._areas) == 1:
            return pieces
        if any(self._areas.values()) or not is_wanted:
            return []
        raise InputError(
            f"{self._layout.file_name}: has the {name} of several areas ({some(self._areas)}), and "
            "does not say which make up the system; keep one, or name a case's areas after them"
        )

    def _best(self, name: str, pieces: list[Piece]) -> list[Piece]:
        if len(pieces) == 1:
            return pieces
        filled = [e for e in pieces if e.meaning.role and not self._is_blank(e)]
        by_area: dict[str, list[Piece]] = {}
        for piece in filled or pieces:
            by_area.setdefault("" if name.startswith(AREA) else piece.meaning.area, []).append(
                piece
            )
        chosen = []
        for own in by_area.values():
            parts = dict.fromkeys(each.meaning.part for each in own)
            for part in [""] if "" in parts else parts:
                alike = [each for each in own if each.meaning.part == part]
                rank = min(each.meaning.rank for each in alike)
                if len(best := [each for each in alike if each.meaning.rank == rank]) > 1:
                    labels = some(f"'{each.label}'" for each in best)
                    raise InputError(
                        f"{self._layout.file_name}: each of {labels} could be {name}; keep one"
                    )
                chosen += best
        return chosen

    def _is_blank(self, piece: Piece) -> bool:
        blanks = BLANKS if self._layout.export is PLAIN else EXPORT_BLANKS
        return bool(self.cells(piece).dropna().astype("str").isin(blanks).all())
