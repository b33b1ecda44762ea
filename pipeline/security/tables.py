"""Secure commitments and corrective dispatches as labelled tables."""

import numpy as np
import pandas as pd

from optimization.security.commitment import SecureCommitment
from optimization.security.corrective import CorrectiveDispatch

_MOVED_MW = 1e-6


def outage_kinds(secure: SecureCommitment) -> np.ndarray:
    """`unit` or `line`, for each outage."""
    units = len(secure.result.case.system.units)
    return np.where(np.arange(len(secure.outages)) < units, "unit", "line")


def price_parts(secure: SecureCommitment) -> dict[str, np.ndarray]:
    """The securitized LMP's parts, by the names of their columns."""
    return {f"lmp_{name}": part for name, part in secure.lmp_parts.items()}


def secure_outages(secure: SecureCommitment) -> pd.DataFrame:
    """Each outage, whether it binds, and the most that the other units move after it."""
    move = np.abs(secure.after_mw - secure.result.power_mw)
    units = np.arange(move.shape[2])
    move[units, :, units] = 0
    return pd.DataFrame(
        {
            "outage": secure.outages,
            "kind": outage_kinds(secure),
            "binding": secure.binding,
            "moved_mw": move.sum(axis=2).max(axis=1),
        }
    )


def corrective_outages(dispatch: CorrectiveDispatch) -> pd.DataFrame:
    """What became of each outage: `secured`, `splits`, `alone` or `together`."""
    status = dict.fromkeys(dispatch.secured, "secured") | dispatch.set_aside
    moved = dict(
        zip(dispatch.secured, np.abs(dispatch.move_mw).sum(axis=2).max(axis=1), strict=True)
    )
    rows = [
        {
            "outage": line.name,
            "from_bus": line.from_bus,
            "to_bus": line.to_bus,
            "status": status[line.name],
            "rivals": ", ".join(dispatch.rivals.get(line.name, ())),
            "shadow_usd_per_mw": dispatch.binding.get(line.name, 0.0),
            "moved_mw": moved.get(line.name, np.nan),
            "in_master": line.name in dispatch.absorbed,
        }
        for line in dispatch.result.case.system.lines
        if line.name in status
    ]
    columns = [
        "outage",
        "from_bus",
        "to_bus",
        "status",
        "rivals",
        "shadow_usd_per_mw",
        "moved_mw",
        "in_master",
    ]
    return pd.DataFrame(rows, columns=columns)


def redispatch(dispatch: CorrectiveDispatch) -> pd.DataFrame:
    """Each unit that has moved by a checkpoint, and how far from the dispatch."""
    moved = outage, checkpoint, unit = np.nonzero(np.abs(dispatch.move_mw) > _MOVED_MW)
    return pd.DataFrame(
        {
            "outage": pd.Index(dispatch.secured, dtype="str")[outage],
            "minutes": np.array([float(each.minutes) for each in dispatch.checkpoints])[checkpoint],
            "unit": pd.Index(dispatch.result.case.system.fleet.names)[unit],
            "move_mw": dispatch.move_mw[moved],
        }
    )
