"""MATPOWER case files: the network and generators that are in service."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from optimization.arrays import Floats, Ints
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.components import Line, Link, Unit
from optimization.grid.system import System
from pipeline.inputs.faults import Faults, suggestion
from pipeline.inputs.matpower import columns
from pipeline.inputs.matpower.costs import cost_fields, is_free
from pipeline.inputs.matpower.script import read_fields
from pipeline.notes import print_notes

_USED = ("version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost")
_LABELS = ("areas", "bus_name", "gen_name", "branch_name", "gentype", "genfuel")
_ISOLATED, _REFERENCE = 4, 3


def read_matpower(path: Path) -> Case:
    """The one-period DC optimal power flow that the file defines. Every generator runs."""
    file = Matpower(path)
    faults, units = Faults(path), []
    if file.gencost is None:
        raise InputError(f"{path}: has no mpc.gencost, so there is no cost to minimise")
    for row, bus, low, high in file.gen[["bus", "PMIN", "PMAX"]].itertuples():
        with faults.at(f"mpc.gen, row {row}"):
            units.append(Unit(name=f"g{row}", bus=bus, must_run=True, **file.cost(row, low, high)))
    faults.raise_any()
    file.note_left_out()
    return Case(system=file.system(units=tuple(units)), demand_mw=file.demand_mw[None])


class Matpower:
    """A file's tables, indexed by row from 1, without what is out of service or isolated.

    A bus is named by its number; a generator, branch or DC line by `g`, `l` or `dc` and its row.
    `idle_gen` has the generators that are out of service at a bus that is kept. Call
    `note_left_out` once it is known which of them are put to use.
    For an `ac` network the tables have more columns, and no DC lines and links are made of them.
    """

    def __init__(self, path: Path, *, ac: bool = False) -> None:
        self.path, self._faults = path, Faults(path)
        self._fields = fields = read_fields(path)
        self._check_fields()
        self.gencost: Floats | None = fields.get("gencost")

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
        self.gen = self._in_service("gen", gen, "GEN_STATUS", GEN_BUS="bus")
        idle = gen[(gen["GEN_STATUS"] <= 0) & gen["GEN_BUS"].isin(self.bus["BUS_I"])]
        self.idle_gen = idle.assign(bus=_names(idle["GEN_BUS"]))
        ends = {"F_BUS": "from_bus", "T_BUS": "to_bus"}
        self.branch = self._in_service("branch", branch, "BR_STATUS", **ends)
        self.lines = () if ac else tuple(self._read_lines(self.branch))
        self.dcline = self._in_service("dcline", dcline, "BR_STATUS", **ends)
        self.links = () if ac else tuple(self._read_links(self.dcline))
        self._generators = len(gen)
        if self.gencost is not None and (
            len(self.gencost) not in (len(gen), 2 * len(gen)) or self.gencost.shape[1] < 5
        ):
            self._faults.note(
                f"mpc.gencost needs 5 or more columns, and {len(gen)} rows like mpc.gen"
            )
        self._faults.raise_any()
        if isolated := len(bus) - len(self.bus):
            print_notes(
                [f"{path}: {isolated} isolated buses (type 4) are left out, with their load"]
            )
        self._all_gen = gen
        self._out = {
            "branches": len(branch) - len(self.branch),
            "DC lines": len(dcline) - len(self.dcline),
        }

    def note_left_out(self, used: Iterable[int] = ()) -> None:
        """Say how much is out of service, apart from the rows of `idle_gen` that are `used`."""
        out = self._all_gen.drop([*self.gen.index, *used])
        counts = {"generators": len(out), **self._out}
        if parts := [f"{count:,} {kind}" for kind, count in counts.items() if count]:
            print_notes([f"{self.path}: left out as out of service: {', '.join(parts)}"])

    def ramp_mw_per_min(self, row: int) -> float:
        """The tightest rate that the generator's ramp columns state, or infinity if none does.

        Some files, such as RTS-GMLC's, repeat the MW a minute of `RAMP_AGC` under `RAMP_10` and
        `RAMP_30`, which are meant for MW. A repeat is no second limit.
        """
        agc, ten, thirty = self._all_gen.loc[row, ["RAMP_AGC", "RAMP_10", "RAMP_30"]]
        rates = [agc] if agc == ten == thirty else [agc, ten / 10, thirty / 30]
        return float(min((rate for rate in rates if rate > 0), default=np.inf))

    @property
    def demand_mw(self) -> Floats:
        """Each bus's load, and what its shunt draws at nominal voltage."""
        return (self.bus["PD"] + self.bus["GS"]).to_numpy()

    @property
    def base_mva(self) -> float:
        """The power of 1 pu."""
        return self._fields["baseMVA"].item()

    def reactive_cost(self, row: int) -> Floats:
        """The generator's row for reactive power in `gencost`, as a table of one row or none."""
        table = np.zeros((0, 5)) if self.gencost is None else self.gencost
        return table[self._generators :][row - 1 : row]

    def cost(self, row: int, low: float, high: float, *, free: bool = False) -> dict[str, Any]:
        """The generator's cost between these outputs, or none, as arguments of a `Unit`."""
        if not -np.inf < low <= high < np.inf:
            raise InputError(f"PMIN {low:g} and PMAX {high:g} must be finite, and in that order")
        if free:
            return cost_fields(np.array([2.0, 0, 0, 0]), low, high)
        if self.gencost is None:
            raise InputError(f"{self.path} has no mpc.gencost")
        try:
            return cost_fields(self.gencost[row - 1], low, high)
        except InputError as error:
            raise InputError(f"in mpc.gencost, {error}") from None

    def system(self, **plants: Any) -> System:
        """The network with these units and plants."""
        faults = Faults(self.path)
        with faults.at(""):
            buses = tuple(self.bus["bus"])
            system = System(buses=buses, lines=self.lines, links=self.links, **plants)
            self.check_references(system.network.island)
        faults.raise_any()
        return system

    def check_references(self, island: Ints) -> None:
        """Refuse two reference buses in one island."""
        references = self.bus.assign(island=island).query(f"BUS_TYPE == {_REFERENCE}")
        for _, names in references.groupby("island")["bus"]:
            if len(names) > 1:
                raise InputError(
                    f"mpc.bus: {', '.join(names)} are all reference buses of one island; "
                    "MATPOWER would hold their angles, which is not modelled here"
                )

    def _check_fields(self) -> None:
        fields, faults = self._fields, self._faults
        if not fields:
            raise InputError(f"{self.path}: defines no mpc, so it is not a MATPOWER case")
        for name in fields:
            if name not in (*_USED, *_LABELS):
                faults.note(f"mpc.{name} is not modelled here{suggestion(name, _USED)}")
        for name in _USED[1:]:
            if name in fields and not isinstance(fields[name], np.ndarray):
                faults.note(f"mpc.{name} must hold numbers")
        for name in _USED[1:5]:
            if name not in fields:
                faults.note(f"mpc.{name} is missing")
        faults.raise_any()
        if np.ravel(fields.get("version", "2")).tolist() not in (["2"], [2.0]):
            faults.note("mpc.version must be '2'")
        if fields["baseMVA"].size != 1 or not 0 < fields["baseMVA"].item() < np.inf:
            faults.note("mpc.baseMVA must be one positive number")

    def _table(
        self, name: str, heads: tuple[str, ...], finite: tuple[str, ...], least: int = 0
    ) -> pd.DataFrame:
        values = self._fields.get(name, np.zeros((0, 0)))[:, : len(heads)]
        if len(values) and values.shape[1] < (least or len(heads)):
            self._faults.note(f"mpc.{name} has only {values.shape[1]} columns")
        values = np.pad(values, [(0, 0), (0, len(heads) - values.shape[1])])
        table = pd.DataFrame(values, range(1, len(values) + 1), heads)
        for column in finite:
            self._flag(name, table[column][~np.isfinite(table[column])], "is not a finite number")
        return table

    def _flag(self, table: str, cells: pd.Series, cause: str) -> None:
        for row, value in cells.items():
            self._faults.note(f"mpc.{table}, row {row}, column {cells.name}: {value:.12g} {cause}")

    def _in_service(self, name: str, table: pd.DataFrame, status: str, **ends: str) -> pd.DataFrame:
        """The rows in service, with the names of their buses."""
        kept = table[status] > 0
        for column in ends:
            self._flag(name, table[column][~table[column].isin(self._numbers)], "is not in mpc.bus")
            kept &= table[column].isin(self.bus["BUS_I"])
        return table[kept].assign(**{end: _names(table[kept][c]) for c, end in ends.items()})

    def _read_lines(self, table: pd.DataFrame) -> Iterator[Line]:
        self._flag("branch", table["BR_X"][table["BR_X"] == 0], "leaves the DC flow undefined")
        self._flag("branch", table["RATE_A"][~(table["RATE_A"] >= 0)], "is not 0 or more")
        for row in table[(table["BR_X"] != 0) & (table["RATE_A"] >= 0)].itertuples():
            reactance = row.BR_X * (row.TAP or 1)
            mw_per_degree = self.base_mva * np.pi / 180 / reactance
            angles = angle_limits_deg(row.ANGMIN, row.ANGMAX)
            least, most = (mw_per_degree * (angles - row.SHIFT)).tolist()[
                :: int(np.sign(reactance))
            ]
            with self._faults.at(f"mpc.branch, row {row.Index}"):
                yield Line(
                    name=f"l{row.Index}",
                    from_bus=row.from_bus,
                    to_bus=row.to_bus,
                    reactance_pu=reactance,
                    limit_mw=row.RATE_A or np.inf,
                    emergency_limit_mw=rating(row.RATE_C),
                    long_emergency_limit_mw=rating(row.RATE_B),
                    shift_mw=-mw_per_degree * row.SHIFT + 0.0,
                    min_flow_mw=least,
                    max_flow_mw=most,
                )

    def _read_links(self, table: pd.DataFrame) -> Iterator[Link]:
        for column in ("LOSS0", "LOSS1"):
            self._flag(
                "dcline", table[column][table[column] != 0], "is a loss, which is not modelled"
            )
        for number, cost in enumerate(self._fields.get("dclinecost", ()), start=1):
            if number in table.index and not is_free(cost):
                self._faults.note(f"mpc.dclinecost, row {number}: a link's cost is not modelled")
        for row in table.itertuples():
            with self._faults.at(f"mpc.dcline, row {row.Index}"):
                yield Link(
                    name=f"dc{row.Index}",
                    from_bus=row.from_bus,
                    to_bus=row.to_bus,
                    limit_mw=max(abs(row.PMIN), abs(row.PMAX)),
                    min_flow_mw=row.PMIN,
                    max_flow_mw=row.PMAX,
                )


def angle_limits_deg(least: float, most: float) -> Floats:
    """A branch's limits. Two zeros mean none, and so does a whole turn."""
    given, none = np.array([least, most]), np.array([-np.inf, np.inf])
    return np.where(given * [-1, 1] >= 360, none, given) if least or most else none


def rating(given: float) -> float:
    """A branch's rating. Any but a positive one is none."""
    return given if given > 0 else np.inf


def _names(numbers: pd.Series) -> pd.Series:
    return numbers.map("{:.0f}".format).astype("str")
