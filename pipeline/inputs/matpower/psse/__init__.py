"""A PSS/E RAW file as MATPOWER's tables.

pypowsybl converts the transformers. The other records are plain numbers, and are taken as they
stand, since its network keeps no bus types, emergency ratings, switching devices or distributed
generation, and changes a reactance of zero.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.inputs.matpower import columns
from pipeline.inputs.matpower.branches import counted
from pipeline.inputs.matpower.case_file import CaseFile
from pipeline.inputs.matpower.psse.dc_lines import read_dc_lines
from pipeline.inputs.matpower.psse.records import Records
from pipeline.inputs.matpower.psse.transformers import read_transformers

AC_TIE_PU = 1e-4
"""In an AC network, the reactance of a branch with no impedance: PSS/E's threshold for one."""

_COLUMNS = {
    "bus": columns.BUS_ALL,
    "gen": columns.GEN,
    "branch": columns.BRANCH,
    "dcline": columns.DCLINE,
}
_KINDS = {"bus": "bus", "gen": "generator", "branch": "branch", "dcline": "DC line"}
_FIELDS = {
    "bus": {"BUS_I": "I", "BUS_TYPE": "IDE", "BUS_AREA": "AREA", "VMAX": "NVHI", "VMIN": "NVLO"},
    "gen": {"GEN_BUS": "I", "QMAX": "QT", "QMIN": "QB", "VG": "VS", "GEN_STATUS": "STAT"}
    | {"PMAX": "PT", "PMIN": "PB"},
    "branch": {"F_BUS": "I", "T_BUS": "J", "BR_R": "R", "BR_X": "X", "BR_B": "B", "BR_STATUS": "ST"}
    | {"RATE_A": "RATEA", "RATE_B": "RATEB", "RATE_C": "RATEC"},
    "dcline": {},
}
"""The field of RAW behind each of MATPOWER's columns, where their names differ."""


class RawFile(CaseFile):
    """A place is a line of the file, and a branch is named by its buses and its circuit."""

    isolated = "IDE 4"
    no_costs = "is PSS/E RAW, which has no costs"

    def __init__(self, records: Records, tables: dict[str, pd.DataFrame], notes: list[str]) -> None:
        fields = {"baseMVA": np.array([[records.base_mva]])}
        for name, table in tables.items():
            heads = [_FIELDS[name].get(column, column) for column in _COLUMNS[name]]
            fields[name] = table.reindex(columns=heads).astype(float).fillna(0).to_numpy()
        super().__init__(records.path, fields, notes)
        self._lines = {name: table.index for name, table in tables.items()}
        self._words = {"mpc.bus": "the bus data"} | {
            column: records.field_name(field)
            for table in _FIELDS.values()
            for column, field in table.items()
        }
        names = pd.concat({table: tables[table]["name"] for table in ("branch", "dcline")})
        again = names.groupby(names).cumcount()
        names = names.mask(again > 0, names + "#" + (again + 1).astype(str).astype(object))
        self._names = names.to_dict()

    def name(self, table: str, row: int) -> str:
        return self._names[table, self._lines[table][row - 1]]

    def place(self, table: str, row: int, column: str = "") -> str:
        field = f", field {self.worded(column)}" if column else ""
        return f"line {self._lines[table][row - 1]} ({_KINDS[table]}){field}"

    def worded(self, text: str) -> str:
        return re.sub(r"[\w.]+", lambda word: self._words.get(word[0], word[0]), text)


def read_raw(path: Path, *, ac: bool = False) -> RawFile:
    """The file's tables, for a DC network or an `ac` one. Generators keep the file's order."""
    records, notes = Records(path), list[str]()
    bus, gen, lines = records.table("bus"), records.table("generator"), _lines(records)
    records.flag("bus", bus["I"][bus["I"].duplicated()], "repeats an earlier bus")
    if bus.empty:
        records.faults.note("has no bus data")
    _refuse_other_devices(records)
    records.faults.raise_any()
    transformers, stars = read_transformers(records, bus)
    branch = pd.concat([lines, transformers]).fillna({"GJ": 0.0, "BJ": 0.0})
    dcline = read_dc_lines(records, bus["I"])
    bus = pd.concat([bus, stars])
    bus = bus.join(_drawn(records, bus, branch), on="I")
    if len(stars):
        notes.append(
            f"a star bus, numbered from {stars['I'].min():.0f}, is added for "
            f"{counted(len(stars), 'three-winding transformer')}"
        )
    if ac:
        gen, branch = _for_ac(records, bus, gen, branch, notes)
    elif len(held := dcline[dcline["BR_STATUS"] > 0]):
        notes.append(
            f"the schedule of {counted(len(held), 'DC line')} is held: {held['PMAX'].sum():,.6g} "
            f"MW, of which {held['LOSS0'].sum():,.3g} MW are lost"
        )
    return RawFile(records, {"bus": bus, "gen": gen, "branch": branch, "dcline": dcline}, notes)


def _lines(records: Records) -> pd.DataFrame:
    """Branches, then switching devices. A negative bus only marks the metered end."""
    lines = pd.concat([records.table("branch"), records.table("system switching device")])
    lines[["I", "J"]] = lines[["I", "J"]].abs()
    ends = zip(lines["I"], lines["J"], lines["CKT"], strict=True)
    names = pd.Series([f"{i:.0f}-{j:.0f}-{ckt}" for i, j, ckt in ends], lines.index, dtype=object)
    return lines.assign(name=names).fillna(dict.fromkeys(("R", "GI", "BI"), 0.0))


def _drawn(records: Records, bus: pd.DataFrame, branch: pd.DataFrame) -> pd.DataFrame:
    """`PD`, `QD`, `GS` and `BS` by bus number, of what is in service, at nominal voltage."""

    def in_service(kind: str, status: str) -> pd.DataFrame:
        table = records.table(kind)
        records.faults.raise_any()
        records.flag(kind, table["I"][~table["I"].isin(bus["I"])], "is not in the bus data")
        return table[table[status] > 0].set_index("I")

    load, fixed = in_service("load", "STATUS"), in_service("fixed shunt", "STATUS")
    switched = in_service("switched shunt", "STAT")
    records.faults.raise_any()
    generating, kept = load["DGENF"] > 0, bus["I"][bus["IDE"] != 4]
    closed = branch[(branch["ST"] > 0) & branch["I"].isin(kept) & branch["J"].isin(kept)]
    parts = [
        {
            "PD": load["PL"] + load["IP"] + load["YP"] - load["DGENP"] * generating,
            "QD": load["QL"] + load["IQ"] - load["YQ"] - load["DGENQ"] * generating,
        },
        {"GS": fixed["GL"], "BS": fixed["BL"]},
        {"BS": switched["BINIT"]},
    ]
    for end in "IJ":
        shunt = closed.set_index(end)[[f"G{end}", f"B{end}"]] * records.base_mva
        parts.append({"GS": shunt[f"G{end}"], "BS": shunt[f"B{end}"]})
    return pd.concat(map(pd.DataFrame, parts)).groupby(level=0).sum()


def _refuse_other_devices(records: Records) -> None:
    """Those in service that carry real power."""

    def refuse(kind: str, numbers: pd.Index | list[int], remedy: str) -> None:
        for number in numbers:
            cause = f"it carries real power, and is not modelled; {remedy}"
            records.faults.note(f"line {number} ({kind}): {cause}", number)

    kind, at = "multi-terminal DC line", 0
    while at < len(records.lines[kind]):
        head = records.table(kind, [records.lines[kind][at]])
        refuse(kind, head.index[head["MDC"] != 0], "set MDC to 0, and write its power as loads")
        at += 1 + int(head[["NCONV", "NDCBS", "NDCLN"]].clip(0, 1e6).sum().sum())
    facts, machines = records.table("FACTS device"), records.table("induction machine")
    in_series = facts.index[(facts["J"] != 0) & (facts["MODE"] != 0)]
    refuse("FACTS device", in_series, "set MODE to 0, and write a branch in its place")
    running = machines.index[machines["STAT"] != 0]
    refuse("induction machine", running, "set STAT to 0, and write its power as a load")
    first = [line.number for line in records.lines["GNE device"][:1]]
    refuse("GNE device", first, "delete it, and write its power as a load")


def _for_ac(
    records: Records, bus: pd.DataFrame, gen: pd.DataFrame, branch: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The generators and branches as an AC network can hold them, with a note on the changes."""
    remote = (gen["IREG"] != 0) & (gen["IREG"] != gen["I"]) & (gen["STAT"] > 0)
    shorted = (branch["R"] == 0) & (branch["X"] == 0) & (branch["ST"] > 0)
    load, facts = records.table("load"), records.table("FACTS device")
    varying = load[["IP", "IQ", "YP", "YQ"]].any(axis=1) & (load["STATUS"] > 0)
    for which, noun, change in (
        (remote, "generator", "the bus's own VM is held, and not VS at IREG"),
        (shorted, "branch", f"X is {AC_TIE_PU:g} pu, and not 0"),
        (varying, "load", "IP, IQ, YP and YQ are constant power"),
        (facts["MODE"] != 0, "FACTS device", "the reactive power is left out"),
    ):
        if which.any():
            notes.append(f"for {counted(int(which.sum()), noun)}, {change}")
    own = gen["I"].map(bus.set_index("I")["VM"])
    gen = gen.assign(VS=gen["VS"].mask(remote, own))
    return gen, branch.assign(X=branch["X"].mask(shorted, AC_TIE_PU))
