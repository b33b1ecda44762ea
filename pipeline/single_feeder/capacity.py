"""What `flexmarket qualify` does."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from optimization.distribution import Feeder, qualify
from optimization.distribution.controls import ControlMode
from optimization.distribution.qualification import Allocation, Envelope
from optimization.errors import InfeasibleError
from pipeline.inputs.aggregators import Aggregators, read_aggregators
from pipeline.inputs.faults import some
from pipeline.inputs.feeder_scales import FeederSeries
from pipeline.notes import print_notes
from pipeline.outputs import PAGE, Output, table_files
from pipeline.pages.envelope import write_envelope_page
from pipeline.single_feeder.caps import COLUMNS, Caps, one_state
from pipeline.single_feeder.cautions import cautions, held_controls, limit_cautions
from pipeline.single_feeder.setting import Setting
from pipeline.storage import write_parts, write_table

CAPACITY_FILES = [*table_files("capacity", "sites", "limits"), PAGE]

_MOST_PRINTED, _FEW_PRINTED = 20, 10


def write_capacity(
    setting: Setting,
    table: Path,
    envelope: Envelope,
    allocation: Allocation,
    controls: ControlMode | None,
    out: Output,
) -> None:
    """Qualify the aggregators of this table. With no choice of `controls`, they are held."""
    aggregators, series = read_aggregators(table, feeder=setting.feeder), setting.series
    notes = [*setting.notes, *aggregators.notes]
    if series is not None:
        aggregators = _available_in(series, aggregators, notes)
    if series is not None or controls == "acting":
        notes += setting.control_notes()
    banks = [each.name for each in setting.feeder.controls.banks if each.triggers]
    if controls == "acting" and banks and not setting.rules.either_bank_state:
        notes.append(
            f"these capacitors are taken to begin as they settled: {some(banks)}; if their "
            "state is not known, give --either-bank-state"
        )
    flows = setting.flows(aggregators.sites, controls or "held")
    print_notes(notes)

    how: dict[str, Any] = {"envelope": envelope, "allocation": allocation}
    if series is None:
        export_mw, import_mw = aggregators.capacity_mw, aggregators.import_mw
        result = qualify(
            flows[0], export_mw, import_mw=import_mw, also=flows[1:], explain=True, **how
        )
        caps, cost_mw = one_state(result, flows, aggregators), result.fairness_cost_mw
    else:
        from pipeline.single_feeder.series import qualify_series

        caps, cost_mw = qualify_series(flows[0], aggregators, series, also=flows[1:], **how), None
        if not caps.solved.any():
            raise InfeasibleError(f"{series.path}: no row can be qualified: {caps.reasons[-1]}")
    found = [*cautions(caps), *(held_controls(caps, flows, series) if controls is None else ())]
    on_limits, mean = list(limit_cautions(caps)), caps.mean()
    summary = {
        **how,
        "controls": controls or "held",
        **{name: float(mean.capacity[name].sum()) for way in COLUMNS for name in way[:2]},
        "fairness_cost_mw": cost_mw,
        "converged": bool(caps.converged),
        "existing_violations": caps.existing_violations,
        "notes": [*notes, *on_limits, *found],
    }
    if series is not None:
        summary |= {"times": len(series), "unsolved_times": int((~caps.solved).sum())}
    # The page tells of the limits in its own words, and has only the first few notes at its top.
    _write(setting, caps, mean, summary, [*found, *notes], out)
    print_notes([*on_limits, *found])
    _print(mean.capacity, summary)
    print(f"Results are in {out.folder}; open {out.folder / PAGE}")


def _available_in(series: FeederSeries, aggregators: Aggregators, notes: list[str]) -> Aggregators:
    """A series of load and PV alone, as the feeder's own shapes are, leaves the offers whole."""
    lacking = dict.fromkeys(
        e for e in aggregators.availability if e and e not in series.availability
    )
    if not lacking or set(series.availability) - {"pv"}:
        return aggregators
    notes.append(f"{series.path} lacks these availabilities, which count as 1: {some(lacking)}")
    return replace(
        aggregators, availability=tuple("" if e in lacking else e for e in aggregators.availability)
    )


def _write(
    setting: Setting,
    caps: Caps,
    mean: Caps,
    summary: Mapping[str, Any],
    page_notes: list[str],
    out: Output,
) -> None:
    states = pd.Index(list(setting.feeders))
    limits = caps.limits.assign(state=states.take(caps.limits["state"].to_numpy()))
    with out.writing() as folder:
        write_table(caps.capacity, folder / "capacity.parquet")
        write_parts(caps.site_parts(), folder / "sites.parquet")
        write_table(limits, folder / "limits.parquet")
        write_envelope_page(
            folder / PAGE,
            title=f"Qualified capacity on {setting.options.master.name}",
            capacity=caps.capacity,
            sites=mean.sites,
            limits=limits,
            buses=_buses(setting.feeder),
            summary={**summary, "notes": page_notes},
        )
        setting.write_summary(summary, folder)


def _buses(feeder: Feeder) -> pd.DataFrame:
    upstream, nodes = feeder.upstream(), feeder.nodes
    x, y = np.array([feeder.coordinates.get(bus, (np.nan, np.nan)) for bus in upstream]).T
    buses = pd.DataFrame({"bus": [*upstream], "upstream": [*upstream.values()], "x": x, "y": y})
    return buses.assign(primary=buses["bus"].isin(np.array(nodes.bus)[nodes.primary]))


def _print(capacity: pd.DataFrame, summary: Mapping[str, Any]) -> None:
    ways = COLUMNS if summary["import_mw"] else COLUMNS[:1]
    shown = capacity[["aggregator", *(name for way in ways for name in way)]]
    if "times" in summary:
        print(f"Means over {summary['times']:,} times, each with its most frequent limit:")
    if len(capacity) > _MOST_PRINTED:
        lost_mw = sum(capacity[offer] - capacity[cap] for offer, cap, _ in ways)
        shown = shown.iloc[np.argsort(-np.asarray(lost_mw), kind="stable")[:_FEW_PRINTED]]
        print(f"The {len(shown)} of {len(capacity):,} aggregators that lose the most:")
    print(shown.to_string(index=False, float_format="{:.4f}".format))
    line = "Qualified {qualified_mw:.4f} of {capacity_mw:.4f} MW"
    if summary["import_mw"]:
        line += " of export and {qualified_import_mw:.4f} of {import_mw:.4f} MW of import"
    line += " ({envelope}, {allocation}, controls {controls})"
    if summary["fairness_cost_mw"] is not None:
        line += "; fairness costs {fairness_cost_mw:.4f} MW"
    print(line.format_map(summary))
