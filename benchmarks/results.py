"""The figures as JSON files, and as the manual's tables."""

import json
import os
import platform
import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from benchmarks.measure import Caps, Comparison, Growth, Scores

Row = dict[str, Any]
Figure = Caps | Comparison | Growth | Scores


class Results:
    """A list of rows for each kind. A suite's new rows take the place of its old ones alone."""

    def __init__(self, folder: Path) -> None:
        self._paths = {
            Comparison: folder / "results.json",
            Growth: folder / "growth.json",
            Caps: folder / "caps.json",
            Scores: folder / "learned_caps.json",
        }

    def replace(self, suite: str, figures: Sequence[Figure]) -> None:
        for kind, path in self._paths.items():
            rows = [row for row in self._rows(kind) if row["suite"] != suite]
            rows += [_row(suite, each) for each in figures if isinstance(each, kind)]
            rows.sort(key=lambda row: row["suite"])
            partial = path.with_suffix(".partial")
            partial.write_text(json.dumps(rows, indent=2) + "\n", encoding="utf-8")
            partial.replace(path)

    def tables(self) -> str:
        """The lists in Markdown."""
        lines = ["| Work | Ours | Held to | Ratio | Target | Ours in HiGHS |", "|---" * 6 + "|"]
        for row in self._rows(Comparison):
            share, unit = row["highs_share"], row["unit"]
            missed = row["speedup"] < row["target"] or row["wider_gap"]
            cells = (
                row["name"],
                _amount(row["ours"], unit),
                f"{row['against']}: {_amount(row['theirs'], unit)}",
                _figure(row["speedup"]),
                f"{row['target']:g}" + ", missed" * missed,
                "" if share is None else f"{100 * share:.0f} %",
            )
            lines.append(f"| {' | '.join(cells)} |")
        lines += ["", "| Work | Size | Time | Peak memory |", "|---" * 4 + "|"]
        for row in self._rows(Growth):
            amounts = _amount(row["seconds"], "s"), _amount(row["peak_mb"], "MB")
            lines.append(f"| {' | '.join((row['name'], row['size'], *amounts))} |")
        return "\n".join([*lines, *self._caps()])

    def _caps(self) -> list[str]:
        """Our MW, with those of scaling alike in brackets: a line a feeder, a column a case."""
        cells: dict[str, dict[str, str]] = {}
        for row in self._rows(Caps):
            missed = row["passed"] < row["dispatches"] or row["ours_mw"] < row["alike_mw"]
            cell = f"{row['ours_mw']:.3f} ({row['alike_mw']:.3f})" + ", missed" * missed
            cells.setdefault(row["name"], {})[row["case"]] = cell
        if not cells:
            return []
        cases = list(next(iter(cells.values())))
        lines = ["", f"| Sites on | {' | '.join(cases)} |", "|---" * (1 + len(cases)) + "|"]
        return lines + [f"| {name} | {' | '.join(own.values())} |" for name, own in cells.items()]

    def _rows(self, kind: type) -> list[Row]:
        path = self._paths[kind]
        return json.loads(path.read_text(encoding="utf-8")) if path.exists() else []


def _row(suite: str, figure: Figure) -> Row:
    head = {"name": figure.name}
    ratio = {"speedup": figure.speedup} if isinstance(figure, Comparison) else {}
    return head | ratio | asdict(figure) | {"suite": suite, "machine": _machine()}


def _machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text(encoding="utf-8"))
    processor = model[1] if model else platform.machine()
    return (
        f"{len(os.sched_getaffinity(0))} cores of {processor}, Python {platform.python_version()}"
    )


def _amount(value: float, unit: str) -> str:
    if unit == "s" and value < 0.1:
        value, unit = 1e3 * value, "ms"
    return f"{_figure(value)} {unit}"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
