"""Changed systems beside their base: setting each up, and comparing their days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from optimization.errors import InputError
from optimization.grid.history import History
from optimization.simulation.rules import MarketRules
from optimization.simulation.world import HistoryWorld
from pipeline.inputs.changes import Given, read_changes
from pipeline.inputs.dated import DatedCase
from pipeline.saved import Simulation
from pipeline.simulating.setting import with_history, with_usual_offers
from pipeline.simulating.summary import days_by_policy, paired_differences

BASE = "base"
_REPEATED = ("policies", "shortages", "uplift", "notes")


@dataclass(frozen=True, eq=False)
class Variant:
    """A system to simulate, the changes that its file `stated`, and `notes` on those."""

    world: HistoryWorld
    rules: MarketRules
    stated: dict[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()


def named_changes(given: Given | Sequence[Given] | None) -> dict[str, Given]:
    """By the name of each file. Mappings are `changed`, `changed-2` and so on."""
    listed = [given] if isinstance(given, str | Path | Mapping) else given or ()
    named: dict[str, Given] = {}
    for number, each in enumerate(listed, 1):
        unnamed = "changed" + f"-{number}" * (number > 1)
        name = unnamed if isinstance(each, Mapping) else Path(each).stem.strip(". ") or unnamed
        if name.casefold() in (BASE, *map(str.casefold, named)):
            raise InputError(f"{each}: another system is called '{name}'; rename the file")
        named[name] = each
    return named


def places_of(changed: list[str]) -> dict[str, str]:
    """By system, its subfolder of the results. The first that is changed lies at the top."""
    top = changed[0] if changed else BASE
    return {name: f"{name}/" * (name != top) for name in (BASE, *changed)}


def systems_of(
    world: HistoryWorld, rules: MarketRules, named: Mapping[str, Given], case: DatedCase | History
) -> dict[str, Variant]:
    """The base, and then each changed system. All meet the outages of the base's world."""
    systems, reader = {BASE: Variant(world, rules)}, None if isinstance(case, History) else case
    for name, given in named.items():
        what_if = read_changes(given, world.history.system, rules, reader)
        history, operations = what_if.changes.applied_to(world.history, world.operations)
        if reader and not reader.has_offers:
            history = with_usual_offers(history)
        own = replace(
            with_history(world, what_if.rules, history),
            operations=operations,
            lost_load_usd_per_mwh=what_if.rules.lost_load_usd_per_mwh,
        )
        own.check()
        systems[name] = Variant(own, what_if.rules, what_if.stated, what_if.notes)
    return systems


def compared_systems(
    systems: Mapping[str, Variant],
    results: Mapping[str, Simulation],
    places: Mapping[str, str],
    seed: int,
) -> dict[str, Any]:
    """By system: its totals, and by policy its paired differences a day.

    `less_base` is the system less the base. `worth` is what a policy saves against the control,
    and `worth_less_base` is how much more that is than in the base.
    """
    days = {name: days_by_policy(each.table("days")) for name, each in results.items()}
    control, found = results[BASE].summary["control"], {}
    saved = {
        name: {policy: own[control] - rows for policy, rows in own.items() if policy != control}
        for name, own in days.items()
    }
    for name, result in results.items():
        found[name] = {
            "folder": places[name].rstrip("/") or ".",
            "changes": systems[name].stated,
            **{key: value for key, value in result.summary.items() if key in _REPEATED},
            "worth": {e: paired_differences(x, 0 * x, seed) for e, x in saved[name].items()},
        }
        for key, tables in (("less_base", days), ("worth_less_base", saved)) * (name != BASE):
            found[name][key] = {
                policy: paired_differences(rows, tables[BASE][policy], seed)
                for policy, rows in tables[name].items()
            }
    return found
