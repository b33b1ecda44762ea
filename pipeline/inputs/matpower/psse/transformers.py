"""A RAW file's transformers as branches in per unit, as pypowsybl converts them.

It knows the codes for ratios, impedances and magnetising admittance, and the star of three
windings.
"""

import importlib
import logging
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from optimization.errors import InputError
from pipeline.inputs.matpower.psse.corrections import correction_factors
from pipeline.inputs.matpower.psse.layout import layouts, sections
from pipeline.inputs.matpower.psse.records import Line, Records

_CODES = {"CW": (1, 2, 3), "CZ": (1, 2, 3), "CM": (1, 2), "STAT": (0, 1, 2, 3, 4)}
_VERSION = 33
_LEAST_RATIO = 1e-9
_RATINGS = ["RATEA", "RATEB", "RATEC"]


def read_transformers(records: Records, bus: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Branches and star buses, with the fields of such records and indexed by line number.

    A branch also has its `name`, `TAP` and `SHIFT`. Three windings are three branches to a star
    bus, which is numbered from the power of ten above the file's buses.
    """
    parts = list(_parts(records))
    head = records.table("transformer", [lines[0] for lines in parts])
    impedance = records.table("impedance", [lines[1] for lines in parts])
    winding = records.table("winding", [line for lines in parts for line in lines[2:]])
    head[["I", "J", "K"]] = head[["I", "J", "K"]].abs()
    records.faults.raise_any()
    _check(records, head, impedance, winding, bus)
    if not parts:
        return pd.DataFrame(), bus[:0]
    nominal = pd.Series(_nominal(head, bus), winding.index)
    winding["WINDV"] = winding["WINDV"].fillna(nominal)
    factors = correction_factors(records, winding, winding["WINDV"] / nominal)
    two, three = _converted(records, head, impedance, winding, bus)

    branches, stars = {}, dict[int, dict[str, float]]()
    kept = bus[bus["IDE"] != 4].set_index("I")["AREA"]
    first_star = 10 ** len(f"{bus['I'].max():.0f}") + 1
    for lines, each in zip(parts, head.itertuples(), strict=True):
        ends = [each.I, each.J, each.K][: len(lines) - 2]
        name = "-".join([*(f"{end:.0f}" for end in ends), each.CKT])
        if not each.K:
            branch = _branch(two[each.Index], "") | {"ST": each.STAT, "name": name}
            branches[lines[2].number] = branch | {"I": each.I, "J": each.J}
            continue
        legs, star = three[each.Index], first_star + len(stars)
        live = [end for at, end in enumerate(ends, 1) if legs[f"connected{at}"] and end in kept]
        if live:
            voltage, angle = impedance.loc[lines[1].number, ["VMSTAR", "ANSTAR"]]
            stars[each.Index] = {"I": star, "AREA": kept[live[0]], "VM": voltage, "VA": angle}
        for at, end in enumerate(ends, 1):
            branch = _branch(legs, str(at)) | {"ST": float(end in live), "name": f"{name}-w{at}"}
            branches[lines[1 + at].number] = branch | {"I": end, "J": star if live else end}
    star_buses = pd.DataFrame.from_dict(stars, "index").assign(IDE=1.0, NVHI=1.5, NVLO=0.5)
    table = pd.DataFrame.from_dict(branches, "index").join(winding[_RATINGS])
    corrected = ((table["R"] + 1j * table["X"]) * factors[table.index]).to_numpy()
    return table.assign(R=corrected.real, X=corrected.imag), star_buses


def _parts(records: Records) -> Iterator[list[Line]]:
    """Each transformer's lines: its ends, its impedances, and one for each winding."""
    lines, at = records.lines["transformer"], 0
    while at < len(lines):
        size = 5 if "".join(lines[at].fields[2:3]).strip("0.") else 4
        if at + size > len(lines):
            raise records.incomplete("transformer", lines[-1])
        yield lines[at : (at := at + size)]


def _check(
    records: Records,
    head: pd.DataFrame,
    impedance: pd.DataFrame,
    winding: pd.DataFrame,
    bus: pd.DataFrame,
) -> None:
    def flag(cells: pd.Series, wrong: Any, cause: str) -> None:
        records.flag("transformer", cells[wrong], cause)

    three = head["K"] != 0
    for end, given, same in (("I", True, []), ("J", True, ["I"]), ("K", three, ["I", "J"])):
        flag(head[end], given & ~head[end].isin(bus["I"][bus["I"] > 0]), "is not in the bus data")
        flag(head[end], head[same].eq(head[end], axis=0).any(axis=1), "is at another winding too")
    for name, codes in _CODES.items():
        flag(head[name], ~head[name].isin(codes), f"is not {codes[0]} to {codes[-1]}")
    for name in ("X2-3", "X3-1"):
        blank = impedance[name].isna() & three.to_numpy()
        flag(impedance[name].astype(object).fillna(""), blank, "is blank, and has no default")
    for name in ("SBASE1-2", "SBASE2-3", "SBASE3-1"):
        used = (head["CZ"] > 1) & (three | (name == "SBASE1-2"))
        flag(impedance[name], (impedance[name] <= 0) & used.to_numpy(), "is not positive")
    flag(winding["WINDV"], winding["WINDV"] < _LEAST_RATIO, "is not positive")
    kv = bus.set_index("I")["BASKV"]
    for end in "IJK":
        no_base = (head["CW"] == 2) & (head[end].map(kv) <= 0)
        flag(head[end], no_base, "has no BASKV, which a ratio in kV (CW 2) needs")
    records.faults.raise_any()


def _branch(converted: dict[str, float], leg: str) -> dict[str, float]:
    """pypowsybl's ratio multiplies the first bus's voltage, where MATPOWER's tap divides it."""
    r, x, g, b = (converted[f"{part}{leg}_at_current_tap"] for part in "rxgb")
    ratio, shift = converted[f"rho{leg}"], -np.degrees(converted[f"alpha{leg}"]) + 0.0
    shunt = {"GI": g * ratio * ratio, "BI": b * ratio * ratio}
    return {"R": r, "X": x, "TAP": 1 / ratio, "SHIFT": shift, **shunt}


def _converted(
    records: Records,
    head: pd.DataFrame,
    impedance: pd.DataFrame,
    winding: pd.DataFrame,
    bus: pd.DataFrame,
) -> list[dict[int, dict[str, float]]]:
    """The transformers of two windings and those of three, each by its first line's number.

    pypowsybl is given only the buses and the transformers, in a version that it reads. Taps stay
    where the file has them, and each transformer has its line's number as its circuit.
    """
    bases = dict.fromkeys(("SBASE1-2", "SBASE2-3", "SBASE3-1"), records.base_mva)
    written = pd.concat(
        [
            _written(head.assign(CKT=head.index), "transformer"),
            _written(impedance.fillna(bases), "impedance"),
            _written(winding.assign(COD=0, TAB=0), "winding"),
        ]
    )
    ends = bus[bus["I"].isin(head[["I", "J", "K"]].to_numpy().ravel())]
    given = {
        "bus": _written(ends[["I", "BASKV"]], "bus"),
        "transformer": written.sort_index(),
    }
    text = [f"0,{records.base_mva},{_VERSION},0,0,60", "", ""]
    for section in sections(_VERSION):
        text += [*given.get(section, ()), "0"]

    library = _pypowsybl(records)
    try:
        network = library.network.load_from_string("case.raw", "\n".join([*text, "Q", ""]))
    except library.PyPowsyblError as error:
        raise InputError(
            f"{records.path}: pypowsybl cannot convert the transformer data (a name such as "
            f"T-1-2-30 ends in the number of its line): {' '.join(str(error).split())[:300]}"
        ) from None
    network.per_unit, network.nominal_apparent_power = True, records.base_mva
    tables = (network.get_2_windings_transformers, network.get_3_windings_transformers)
    return [
        table(all_attributes=True).rename(lambda id: int(id.rpartition("-")[2])).to_dict("index")
        for table in tables
    ]


def _nominal(head: pd.DataFrame, bus: pd.DataFrame) -> np.ndarray:
    """The `WINDV` of each winding at a ratio of 1."""
    ends = head[["I", "J", "K"]].to_numpy()
    in_kv = np.broadcast_to(head[["CW"]] == 2, ends.shape)[ends > 0]
    return np.where(in_kv, bus.set_index("I")["BASKV"][ends[ends > 0]], 1.0)


def _written(table: pd.DataFrame, kind: str) -> pd.Series:
    names = [field.partition("=")[0] for field in layouts(_VERSION)[kind].split()]
    rows = table.reindex(columns=names).to_numpy(float)
    lines = [",".join("" if np.isnan(each) else f"{each:.15g}" for each in row) for row in rows]
    return pd.Series([line.rstrip(",") for line in lines], table.index, dtype=object)


def _pypowsybl(records: Records) -> Any:
    if find_spec("pypowsybl") is None:
        raise InputError(
            f"{records.path}: PSS/E RAW needs the extra 'psse', and pypowsybl cannot be found; in "
            'a clone of flexmarket, run: pip install ".[psse]"'
        )
    # With no handler, Python would print the library's warnings, such as one on its own extras.
    if not (logger := logging.getLogger("powsybl")).handlers:
        logger.addHandler(logging.NullHandler())
    return importlib.import_module("pypowsybl")
