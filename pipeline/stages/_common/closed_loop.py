"""The world of the closed-loop stages, and where its training days end."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from features.outages import has_outage_rates
from optimization.errors import InputError
from optimization.grid.history import History
from optimization.simulation.rules import MarketRules
from optimization.simulation.world import HistoryWorld
from pipeline import paths
from pipeline.inputs.cases import open_dated
from pipeline.inputs.rts_gmlc import PACKAGED
from pipeline.params import NOT_ASKED, Params
from pipeline.policies.buying import Multipliers
from pipeline.replacing import output_folder
from pipeline.simulating.setting import RANDOM, make_world, rules_of, with_history, with_outages
from pipeline.storage import write_json

_LEAST_TRAINING_DAYS, _MONTHLY_FROM_DAYS = 14, 120


@dataclass(frozen=True, kw_only=True, eq=False)
class Setting:
    """The `later` days validate. Training ends a day before, when their first market is cleared."""

    world: HistoryWorld
    rules: MarketRules
    later: range
    notes: list[str]

    @property
    def training_world(self) -> HistoryWorld:
        """A world whose series end with the training days, so that none later can leak in."""
        return with_history(self.world, self.rules, self.world.history.until(self.later.start - 1))


def read_setting(params: Params) -> Setting | str:
    """The setting, or in words why the closed loop does not run.

    With no `split`, a case that cannot be simulated is no error: the paper's protocol needs less.
    """
    if (own := params.closed_loop) is None:
        return NOT_ASKED
    case, rules = params.system.case, rules_of(params)
    try:
        reader = open_dated(case, None if case == PACKAGED else paths.SYSTEMS, simulated=True)
        world, notes = make_world(reader, rules, seed=params.seed)
        history = world.history.until(own.first_days or world.history.days)
        first = history.number(own.split) if own.split else _middle(history)
        if first <= _LEAST_TRAINING_DAYS:
            raise InputError(
                f"{first} days with actual series come before validation, and training needs "
                f"{_LEAST_TRAINING_DAYS + 1}"
            )
    except InputError as error:
        if own.split:
            raise InputError(f"params.yaml: closed_loop.split: {error}") from None
        return str(error).splitlines()[0]
    if own.outages and has_outage_rates(history.system):
        world = with_outages(world, RANDOM, params.seed)
    elif own.outages:
        notes.append("No unit or line has an outage rate and a time to repair, so none fails.")
    return Setting(world=world, rules=rules, later=range(first, history.days), notes=notes)


def starting_multipliers(params: Params) -> Multipliers:
    """Those from which tuning sets out."""
    assert params.closed_loop is not None
    return Multipliers(**params.closed_loop.model_dump(include=set(vars(Multipliers()))))


def skip(folder: Path, reason: str) -> None:
    """Leave the output that DVC expects of a stage."""
    print(f"The closed loop does not run: {reason}")
    with output_folder(folder) as scratch:
        write_json({"skipped": reason}, scratch / "summary.json")


def _middle(history: History) -> int:
    """In a history of some months, the first of the month that is nearest to its middle."""
    firsts = np.array([day for day in range(history.days) if history.date(day).day == 1])
    if history.days < _MONTHLY_FROM_DAYS:
        return history.days // 2
    return int(firsts[np.abs(firsts - history.days / 2).argmin()])
