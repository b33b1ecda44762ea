"""A PyPSA network as plain frames, from an object or from a netCDF file."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from optimization.errors import InputError
from pipeline.inputs.pypsa_network.attributes import DEFAULTS, default_of
from pipeline.inputs.tables.sheet import MOST_BYTES, MOST_CELLS

SCENARIOS = "has scenarios, but a case is one of them; read n.get_scenario(name)"
PERIODS = "has investment periods, but a case has one fleet; keep one period's snapshots and assets"


@dataclass
class Frames:
    """What every source becomes. `label` is what messages call it.

    `snapshots` is indexed by them, and has their weightings. `static` is by component, with a row
    for each name. `series` is by component and attribute, with a row for each snapshot, and so is
    `piecewise`, with a row for each breakpoint and a column for each name and coordinate.
    `unread` names the columns and series that are not held.
    """

    label: str
    snapshots: pd.DataFrame
    version: str = ""
    static: dict[str, pd.DataFrame] = field(default_factory=dict)
    series: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)
    piecewise: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)

    def wants(self, component: str, attribute: str) -> bool:
        """Whether an attribute is read. One that is not is remembered."""
        wanted = default_of(component, attribute) is not None
        self.unread += [] if wanted else [attribute]
        return wanted


def is_network(source: object) -> bool:
    """Whether this is a `pypsa.Network`, which can be told without importing PyPSA."""
    kinds = ((kind.__module__.split(".")[0], kind.__name__) for kind in type(source).__mro__)
    return ("pypsa", "Network") in kinds


def tables_of(network: Any, component: str) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """A network's own static table and series of a component, in either of PyPSA's interfaces."""
    found = getattr(network, component, None)
    if found is None:
        return pd.DataFrame(), {}
    if isinstance(found, pd.DataFrame):
        return found, getattr(network, f"{component}_t", {})
    return found.static, found.dynamic


def network_frames(network: Any) -> Frames:
    """The frames of a `pypsa.Network`."""
    label = "the PyPSA network"
    if getattr(network, "has_scenarios", False):
        raise InputError(f"{label}: {SCENARIOS}")
    if network.snapshots.nlevels > 1:
        raise InputError(f"{label}: {PERIODS}")
    frames = Frames(label, pd.DataFrame(network.snapshot_weightings), str(network.pypsa_version))
    for component in DEFAULTS:
        static, series = tables_of(network, component)
        frames.static[component] = static[[e for e in static if frames.wants(component, str(e))]]
        for attribute, values in series.items():
            if not values.empty and frames.wants(component, attribute):
                frames.series[component, attribute] = values.reindex(network.snapshots)
        held = getattr(getattr(network, "components", None), component, None)
        for attribute, curves in getattr(held, "piecewise", {}).items():
            if not curves.empty:
                frames.piecewise[component, attribute] = curves
    return frames


def netcdf_frames(path: Path) -> Frames:
    """The frames of a file that `export_to_netcdf` wrote."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        import netCDF4  # noqa: F401
        import xarray
    except ImportError:
        raise InputError(
            f"{path}: netCDF needs xarray and netCDF4; in a clone of flexmarket, run: "
            'pip install ".[pypsa]"'
        ) from None
    try:
        with xarray.open_dataset(
            path.resolve(), engine="netcdf4", decode_timedelta=False, create_default_indexes=False
        ) as data:
            return _dataset_frames(str(path), data)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, KeyError, AttributeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path}: cannot be read as PyPSA's netCDF ({cause}); export the network again"
        ) from None


def _dataset_frames(label: str, data: Any) -> Frames:
    if "buses_i" not in data.variables:
        raise InputError(f"{label}: has no buses, so it is not from PyPSA's export_to_netcdf")
    if data.sizes.get("scenario"):
        raise InputError(f"{label}: {SCENARIOS}")
    if "snapshots_period" in data.variables:
        raise InputError(f"{label}: {PERIODS}")
    version = str(data.attrs.get("network_pypsa_version", ""))
    frames = Frames(label, pd.DataFrame(), version)
    pattern = re.compile(rf"({'|'.join(DEFAULTS)})_(?:(t|pw)_)?(.+)")
    found = filter(None, map(pattern.fullmatch, map(str, data.data_vars)))
    wanted = [each for each in found if each[2] == "pw" or frames.wants(each[1], each[3])]
    sizes = [data.variables[name] for name in (*(each[0] for each in wanted), *data.coords)]
    if sum(e.size for e in sizes) > MOST_CELLS or sum(e.nbytes for e in sizes) > MOST_BYTES:
        raise InputError(
            f"{label}: is beyond the limits of {MOST_CELLS:,} values and {MOST_BYTES:,} bytes; "
            "export fewer snapshots"
        )

    def values(name: str) -> Any:
        return data.variables[name].to_numpy()

    stamps = [name for name in ("snapshots_snapshot", "snapshots") if name in data.variables]
    weightings = [str(name) for name in data.data_vars if str(name).startswith("snapshots_")]
    frames.snapshots = pd.DataFrame(
        {name.removeprefix("snapshots_"): values(name) for name in weightings},
        values(stamps[0]) if stamps else ["now"],
    )
    for component in DEFAULTS:
        if f"{component}_i" in data.variables:
            own = {e[3]: values(e[0]) for e in wanted if e[1] == component and not e[2]}
            frames.static[component] = pd.DataFrame(own, values(f"{component}_i"))
    for each in wanted:
        name, component, kind, attribute = each.group(0, 1, 2, 3)
        if kind == "t":
            rows = data.variables[name].transpose("snapshots", ...).to_numpy()
            frames.series[component, attribute] = pd.DataFrame(rows, columns=values(f"{name}_i"))
        elif kind == "pw":
            axes = f"{name}_i", f"{name}_attr_i"
            points = data.variables[name].transpose(..., *axes).to_numpy()
            columns = pd.MultiIndex.from_product([values(axis) for axis in axes])
            curves = pd.DataFrame(points.reshape(len(points), -1), columns=columns)
            frames.piecewise[component, attribute] = curves
    return frames
