"""A cleared market as `flexmarket clear` writes it."""

import datetime as dt
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from optimization.errors import InputError
from optimization.markets.result import Result
from optimization.markets.settlement import Rule, settle
from optimization.markets.stochastic import StochasticCommitment
from optimization.markets.tables import long_table, result_tables
from pipeline.market_files import save_system, stochastic_summary, summary
from pipeline.storage import load_json, output_folder, write_json, write_table


@dataclass(frozen=True, eq=False)
class Cleared:
    """A cleared market. After the fifteen-minute or the residual one, `day_ahead` came before it.

    `stochastic` is the commitment over scenarios that a design began with. `settlement` is the
    rule of the table of settlements.
    """

    result: Result
    design: str
    date: dt.date | None = None
    day_ahead: "Cleared | None" = None
    stochastic: StochasticCommitment | None = None
    settlement: Rule = field(default="uniform", kw_only=True)

    def settled_by(self, rule: Rule) -> Self:
        """The same market, and any before it, under another rule of settlement."""
        ahead = self.day_ahead and self.day_ahead.settled_by(rule)
        return replace(self, settlement=rule, day_ahead=ahead)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        named = {"design": self.design, "date": self.date and str(self.date)}
        content = summary(self.result) | named | {"settlement": self.settlement}
        if self.stochastic:
            first = content["stochastic"] = stochastic_summary(self.stochastic)
            if content["status"] == "optimal":
                content["status"] = first["status"]
        return content

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """`prices`, `dispatch`, `flows`, `settlements` and the rest, by name."""
        tables = result_tables(self.result)
        if self.day_ahead or self.settlement != "uniform":
            markets = [each.result for each in (self.day_ahead, self) if each]
            tables["settlements"] = settle(*markets, rule=self.settlement)
        return tables | (_stochastic_tables(self.stochastic) if self.stochastic else {})

    def save(self, folder: str | Path) -> None:
        """Write the summary and the tables. An earlier result's other tables there are removed."""
        folder = Path(folder)
        markets = {Path(): self} | ({Path("day_ahead"): self.day_ahead} if self.day_ahead else {})
        stale: list[Path] = []
        with output_folder(folder) as scratch:
            for place, market in markets.items():
                written = market._write(scratch / place)
                stale += [folder / place / n for n in _files(folder / place) if n not in written]
        if not self.day_ahead and _is_of_another_market(folder / "day_ahead", self.summary):
            stale += [
                folder / "day_ahead" / n for n in (*_files(folder / "day_ahead"), "summary.json")
            ]
        for path in stale:
            path.unlink(missing_ok=True)

    def report(self, name: str) -> list[str]:
        """The result in a few lines, for a terminal. `name` stands in for a date."""
        result = self.result
        lines = [
            f"{self.date or name}, {self.design}: {self.summary['status']}; "
            f"${result.objective_usd:,.2f}, at most ${result.gap_usd:,.2f} above the optimum; "
            f"{result.violation_mwh:.1f} MWh of shortfall or surplus"
        ]
        if round(short := result.unmet_requirement_mwh, 1):
            lines.append(f"Requirements are short by {short:,.1f} MWh, at a penalty")
        if first := self.stochastic:
            lines.append(
                f"The commitment for {len(first.results)} scenarios expects "
                f"${first.expected_usd:,.2f}, at most ${first.gap_usd:,.2f} above its optimum"
            )
        return lines

    @property
    def _can_be_followed(self) -> bool:
        """Whether a fifteen-minute market can start from this one."""
        return not (self.design == "fmm" or self.result.case.day_ahead_only)

    def _write(self, folder: Path) -> list[str]:
        folder.mkdir(exist_ok=True)
        for name, table in self.tables.items():
            write_table(table, folder / f"{name}.parquet")
        if self._can_be_followed:
            save_system(self.result.case, folder)
        files = sorted(path.name for path in folder.iterdir())
        write_json(self.summary | {"files": files}, folder / "summary.json")
        return files


def _stochastic_tables(first: StochasticCommitment) -> dict[str, pd.DataFrame]:
    case, results = first.results[0].case, first.results
    by_unit = {"period": range(len(first.on)), "unit": case.system.fleet.names}
    return {
        "stochastic_commitment": long_table(by_unit, on=first.on),
        "scenarios": long_table(
            {"scenario": range(len(results)), "period": range(case.periods)},
            probability=first.probability[:, None],
            net_load_mw=np.array([each.case.net_load_mw for each in results]),
            shortfall_mw=np.array([each.shortfall_mw.sum(axis=1) for each in results]),
            surplus_mw=np.array([each.surplus_mw.sum(axis=1) for each in results]),
        ),
    }


def _files(folder: Path) -> list[str]:
    """What an earlier result in this folder wrote."""
    listed = _earlier(folder).get("files", [])
    return [path.name for path in folder.glob("*") if path.name in listed and path.is_file()]


def _is_of_another_market(folder: Path, summary: dict[str, Any]) -> bool:
    """One of the same system and day stays, since its commitment may be the one that was kept."""
    earlier = _earlier(folder)
    keys = ("system_id", "date")
    return "files" in earlier and any(earlier.get(key) != summary.get(key) for key in keys)


def _earlier(folder: Path) -> dict[str, Any]:
    try:
        return load_json(folder / "summary.json")
    except InputError:
        return {}
