"""MATPOWER case files and PSS/E RAW files: the network and generators that are in service."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from optimization.arrays import Floats, Ints
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.components import Line, Link, Unit
from optimization.grid.system import System
from pipeline.inputs.faults import Faults
from pipeline.inputs.matpower import columns
from pipeline.inputs.matpower.branches import bounded, counted, read_lines, read_links
from pipeline.inputs.matpower.costs import cost_fields
from pipeline.inputs.matpower.fields import read_m_file
from pipeline.inputs.matpower.psse import read_raw
from pipeline.notes import print_notes

_ISOLATED, _REFERENCE = 4, 3


def is_raw(path: Path) -> bool:
    """Whether the name is that of a PSS/E RAW file, gzipped or not."""
    return path.name.lower().removesuffix(".gz").endswith(".raw")


def is_network_file(path: Path) -> bool:
    """Whether the name is that of a `.m` or a `.raw` file, gzipped or not."""
    return is_raw(path) or path.name.lower().removesuffix(".gz").endswith(".m")


def read_matpower(path: Path) -> Case:
    """The one-period DC optimal power flow of a `.m` or `.raw` file. Every generator runs.

    RAW has no costs, so it clears to the feasible dispatch that is nearest to its own.
    """
    file = Matpower(path)
    system = file.system(units=file.units())
    file.note_left_out()
    return Case(system=system, demand_mw=file.demand_mw[None])


class Matpower:
    """A `.m` or `.raw` file as MATPOWER's tables, without what is out of service or isolated.

    Rows count from 1. A bus is named by its number, and a generator by `g` and its row. `idle_gen`
    has the generators that are out of service at a bus that is kept; call `note_left_out` once it
    is known which of them are put to use. `source` has the file's own words, for messages.
    For an `ac` network the tables have more columns, and no `lines` and `links` are made of them.
    """

    def __init__(self, path: Path, *, ac: bool = False) -> None:
        self.path, self._faults = path, Faults(path)
        self.source = source = read_raw(path, ac=ac) if is_raw(path) else read_m_file(path)
        self.gencost: Floats | None = source.fields.get("gencost")

        heads = columns.BUS_ALL[: 13 if ac else 7]
        bus = self._table("bus", heads, ("BUS_I", "BUS_TYPE", "PD", "GS"))
        gen = self._table("gen", columns.GEN, ("GEN_BUS", "GEN_STATUS"), least=10)
        needed = ("F_BUS", "T_BUS", "BR_X", "TAP", "SHIFT", "BR_STATUS")
        branch = self._table("branch", columns.BRANCH, needed, least=11)
        dcline = self._table("dcline", columns.DCLINE, ("F_BUS", "T_BUS", "BR_STATUS"))
        self._faults.raise_any()
        number = bus["BUS_I"]
        self._flag("bus", number[(number % 1 > 0) | (number < 1)], "is not a whole number from 1")
        self._flag("bus", number[number.duplicated()], "repeats an earlier bus")
        self._flag("bus", bus["BUS_TYPE"][~bus["BUS_TYPE"].isin([1, 2, 3, 4])], "is not 1 to 4")
        self._numbers, self.bus = number, bus[bus["BUS_TYPE"] != _ISOLATED]
        self.bus = self.bus.assign(bus=_names(self.bus["BUS_I"]))
        self._all_gen, self.gen = gen, self._in_service("gen", gen, "GEN_STATUS", GEN_BUS="bus")
        idle = gen[(gen["GEN_STATUS"] <= 0) & gen["GEN_BUS"].isin(self.bus["BUS_I"])]
        self.idle_gen = idle.assign(bus=_names(idle["GEN_BUS"]))
        ends = {"F_BUS": "from_bus", "T_BUS": "to_bus"}
        self.branch = self._in_service("branch", branch, "BR_STATUS", **ends)
        self.dcline = self._in_service("dcline", dcline, "BR_STATUS", **ends)
        self._out = {
            "branch": len(branch) - len(self.branch),
            "DC line": len(dcline) - len(self.dcline),
        }
        self.lines: tuple[Line, ...] = ()
        self.links: tuple[Link, ...] = ()
        if not ac:
            self.lines = tuple(read_lines(source, self.branch, self._faults))
            self.links = tuple(read_links(source, self.dcline, self._faults, self._ample_mw.max()))
        if self.gencost is not None and (
            len(self.gencost) not in (len(gen), 2 * len(gen)) or self.gencost.shape[1] < 5
        ):
            self._faults.note(
                f"mpc.gencost needs 5 or more columns, and {len(gen)} rows like mpc.gen"
            )
        self._faults.raise_any()
        if len(isolated := bus.drop(self.bus.index)):
            source.notes.append(
                f"{len(isolated):,} isolated buses ({source.isolated}) are left out, with their "
                f"load of {isolated['PD'].sum():,.6g} MW"
            )
        self._note(*source.notes)
        if not ac:
            self._note_unlimited(self.dcline, "DC line")

    @property
    def demand_mw(self) -> Floats:
        """Each bus's load, and what its shunt draws at nominal voltage."""
        return (self.bus["PD"] + self.bus["GS"]).to_numpy()

    @property
    def base_mva(self) -> float:
        """The power of 1 pu."""
        return self.source.fields["baseMVA"].item()

    def note_left_out(self, used: Iterable[int] = ()) -> None:
        """Say how much is out of service, apart from the generators whose rows are `used`."""
        out = self._all_gen.drop([*self.gen.index, *used])
        parts = [counted(count, noun) for noun, count in self._out.items() if count]
        if len(out):
            parts.insert(0, f"{counted(len(out), 'generator')} of {out['PMAX'].sum():,.6g} MW")
        if parts:
            self._note(f"left out as out of service: {', '.join(parts)}")

    def ramp_mw_per_min(self, row: int) -> float:
        """The tightest rate that the generator's ramp columns state, or infinity if none does.

        Some files, such as RTS-GMLC's, repeat the MW a minute of `RAMP_AGC` under `RAMP_10` and
        `RAMP_30`, which are meant for MW. A repeat is no second limit.
        """
        agc, ten, thirty = self._all_gen.loc[row, ["RAMP_AGC", "RAMP_10", "RAMP_30"]]
        rates = [agc] if agc == ten == thirty else [agc, ten / 10, thirty / 30]
        return float(min((rate for rate in rates if rate > 0), default=np.inf))

    def reactive_cost(self, row: int) -> Floats:
        """The generator's row for reactive power in `gencost`, as a table of one row or none."""
        table = np.zeros((0, 5)) if self.gencost is None else self.gencost
        return table[len(self._all_gen) :][row - 1 : row]

    def cost(self, row: int, low: float, high: float) -> dict[str, Any]:
        """The generator's cost between these outputs in MW, as arguments of a `Unit`."""
        self._check_range(low, high)
        if self.gencost is None:
            raise InputError(f"{self.path} {self.source.no_costs}")
        try:
            return cost_fields(self.gencost[row - 1], low, high)
        except InputError as error:
            raise InputError(f"in mpc.gencost, {error}") from None

    def units(self, *, costs: bool = True) -> tuple[Unit, ...]:
        """The generators in service as units that must run, and that are free without `costs`.

        In a RAW file, a unit's cost is the square of its distance from `PG`.
        """
        if costs and self.gencost is None and not is_raw(self.path):
            raise InputError(
                f"{self.path}: {self.source.no_costs}, so there is no cost to minimise; add it, "
                "or put the file in a folder with a table of units"
            )
        faults, units = Faults(self.path), []
        for row, bus, own, *limits in self.gen[["bus", "PG", "PMIN", "PMAX"]].itertuples():
            with faults.at(self.source.place("gen", row)):
                self._check_range(*(mw := bounded(limits[0], limits[1], self._ample_mw[bus])))
                if costs and self.gencost is not None:
                    cost = self.cost(row, *mw)
                else:
                    terms = [1, -2 * own, own**2] if costs else [0, 0, 0]
                    cost = cost_fields(np.array([2.0, 0, 0, 3, *terms]), *mw)
                units.append(Unit(name=f"g{row}", bus=bus, must_run=True, **cost))
        faults.raise_any()
        self._note_unlimited(self.gen, "generator")
        if costs and self.gencost is None:
            self._note(
                f"{self.source.no_costs}, so it clears to the feasible dispatch nearest to its PG, "
                "by least squares, and the cost and prices are not money; for a market, put it in "
                "a folder with a table of units"
            )
        return tuple(units)

    def system(self, **plants: Any) -> System:
        """The network with these units and plants."""
        faults = Faults(self.path)
        with faults.at(""):
            buses = tuple(self.bus["bus"])
            system = System(buses=buses, lines=self.lines, links=self.links, **plants)
            island = system.network.island
            if not is_raw(self.path):  # its swing buses matter only to a power flow
                self.check_references(island)
        faults.raise_any()
        return system

    def check_references(self, island: Ints) -> None:
        """Refuse two reference buses in one island."""
        references = self.bus.assign(island=island).query(f"BUS_TYPE == {_REFERENCE}")
        for _, names in references.groupby("island")["bus"]:
            if len(names) > 1:
                raise InputError(
                    f"{', '.join(names)} are all reference buses of one island, and holding their "
                    f"angles is not modelled; set {self.source.worded('BUS_TYPE')} to 2 at all but "
                    "one"
                )

    @cached_property
    def _ample_mw(self) -> pd.Series:
        """What stands in for an infinite limit, by bus; a far larger one would cost precision.

        It is twice all load, finite limits and fixed losses or, if that is less, twice what the
        bus itself has of them and of its branches' ratings.
        """
        power = self.gen[["PMIN", "PMAX"]].abs().replace(np.inf, 0).max(axis=1)
        sent = self.dcline[["PMIN", "PMAX"]].abs().max(axis=1) + self.dcline["LOSS0"]
        rated = self.branch["RATE_A"].replace(0, np.inf)
        own = pd.concat(
            [pd.Series(abs(self.demand_mw), self.bus["bus"]), power.set_axis(self.gen["bus"])]
        )
        total = own.sum() + sent.where(sent < np.inf, self.dcline["LOSS0"]).sum()
        carried = [
            mw.set_axis(table[end])
            for mw, table in ((sent, self.dcline), (rated, self.branch))
            for end in ("from_bus", "to_bus")
        ]
        by_bus = pd.concat([own, *carried]).groupby(level=0).sum()
        return np.ceil(2 * by_bus.clip(upper=total) + 1)

    def _note_unlimited(self, table: pd.DataFrame, noun: str) -> None:
        if count := int(np.isinf(table[["PMIN", "PMAX"]]).any(axis=1).sum()):
            self._note(
                f"an infinite PMIN or PMAX of {counted(count, noun)} is read as twice what the "
                f"rest of the case can give or take there, at most {self._ample_mw.max():,.0f} MW"
            )

    def _note(self, *notes: str) -> None:
        print_notes(f"{self.path}: {note}" for note in notes)

    def _check_range(self, low: float, high: float) -> None:
        if not -np.inf < low <= high < np.inf:
            cause = f"PMIN {low:g} and PMAX {high:g} must be finite, and in that order"
            raise InputError(self.source.worded(cause))

    def _table(
        self, name: str, heads: tuple[str, ...], finite: tuple[str, ...], least: int = 0
    ) -> pd.DataFrame:
        values = self.source.fields.get(name, np.zeros((0, 0)))[:, : len(heads)]
        if len(values) and values.shape[1] < (least or len(heads)):
            self._faults.note(f"mpc.{name} has only {values.shape[1]} columns")
        values = np.pad(values, [(0, 0), (0, len(heads) - values.shape[1])])
        table = pd.DataFrame(values, range(1, len(values) + 1), heads)
        for column in finite:
            self._flag(name, table[column][~np.isfinite(table[column])], "is not a finite number")
        return table

    def _flag(self, table: str, cells: pd.Series, cause: str) -> None:
        self.source.flag(self._faults, table, cells, cause)

    def _in_service(self, name: str, table: pd.DataFrame, status: str, **ends: str) -> pd.DataFrame:
        """The rows in service, with the names of their buses."""
        kept = table[status] > 0
        for column in ends:
            self._flag(name, table[column][~table[column].isin(self._numbers)], "is not in mpc.bus")
            kept &= table[column].isin(self.bus["BUS_I"])
        return table[kept].assign(**{end: _names(table[kept][c]) for c, end in ends.items()})


def _names(numbers: pd.Series) -> pd.Series:
    return numbers.map("{:.0f}".format).astype("str")
