"""A trained model with its feeder: all that it takes to issue tomorrow's caps."""

import datetime as dt
import shutil
import zipfile
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from time import process_time
from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import BaseModel, ValidationError
from threadpoolctl import threadpool_limits

from features.feeder_hours import Errors, FeederHours, LoadPattern
from optimization.arrays import Floats
from optimization.distribution.qualification import Allocation
from optimization.errors import InputError
from optimization.markets.tables import long_table
from pipeline.capacity.network import SwitchedFeeder
from pipeline.capacity.physics import EXACT, Physics, for_each_hour
from pipeline.capacity.year import KNOWN_AFTER
from pipeline.execution import ShardStore
from pipeline.params import AtOnce, FeederParams, Part
from pipeline.replacing import files_below
from pipeline.storage import file_sha256
from training.calibration import adapted_scale
from training.capacity_model import CapacityModel
from training.predictions import SYSTEM_ID

_FEEDER, _ARRAYS = "feeder", "history.npz"
_WEEK = 7


class Facts(BaseModel):
    """What a stored model must say of its training. `until` is the last hour that it saw."""

    aggregators: list[str]
    states: list[str]
    system_id: str
    until: dt.datetime
    has_pv: bool
    seed: int
    allocation: Allocation
    risk: Part
    confidence: Part
    error_samples: AtOnce


class Issued(NamedTuple):
    """By hour, the caps in MW, their route and the calibration's scale; and the seconds taken."""

    caps_mw: Floats
    route: np.ndarray
    scale: Floats
    seconds: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Qualifier:
    """Learning proposes caps, and a power flow checks them.

    Attributes:
        model: Its `facts` hold those of `Facts`.
        feeder: The one that it was trained for.
        pattern: How the load divides, for forecasts that give only a total.
        errors: Those of the training hours' forecasts.
        shares: The safe share of each training state's held-out proposal, in order of time.
    """

    model: CapacityModel
    feeder: SwitchedFeeder
    pattern: LoadPattern
    errors: Errors
    shares: Floats

    @cached_property
    def physics(self) -> Physics:
        """What checks the proposals, and solves exactly."""
        facts, feeder = self.model.facts, self.feeder
        sampling = facts["error_samples"], feeder.params.each_load_sigma, facts["seed"]
        return Physics(feeder.flows, facts["allocation"], self.errors, *sampling)

    def timed_proposal(self, forecast: FeederHours, dated: bool = True) -> tuple[Floats, float]:
        """The model's caps before calibration, and the processor's seconds that they took.

        They are NaN in hours that are outside its training. If the hours are not `dated`, each cap
        is the least that it is on any day of the week.
        """
        start = process_time()
        known = replace(forecast, by_load=forecast.by_load & self.errors.by_load.any())
        features = self.feeder.features(known)
        inside = ~self.model.out_of_range(features)
        tables = [features] if dated else [features.assign(weekday=e) for e in range(_WEEK)]
        proposed = np.full(forecast.offered_mw.shape, np.nan)
        with threadpool_limits(1):
            proposed[inside] = np.min([self.model.propose_mw(e[inside]) for e in tables], axis=0)
        return proposed, process_time() - start

    def issue(
        self,
        forecast: FeederHours,
        actual: FeederHours | None = None,
        *,
        dated: bool = True,
        store: ShardStore | None = None,
    ) -> Issued:
        """Each hour's caps, checked by power flow in the state as forecast.

        Parameters:
            forecast: The hours, in order of time.
            actual: How any of them turned out. A day's scale adapts to those of two days before
                and earlier, and to no later one.
            dated: False if only the hours' time of day is meant.
            store: Keeps finished work for a run that is interrupted.
        """
        proposed, seconds = self.timed_proposal(forecast, dated)
        scale = self._scales(forecast, proposed, actual, store)
        scaled = proposed * scale[:, None, None]
        checked = for_each_hour(self.physics.issue, forecast.__getitem__, scaled, "Checking", store)
        caps_mw, route = map(np.array, zip(*checked.answers, strict=True))
        return Issued(caps_mw, route, scale, seconds + float(checked.seconds.sum()))

    def table(self, key: dict[str, pd.Index], issued: Issued) -> pd.DataFrame:
        """The caps as the markets read them: a row for each hour, by this `key`, and aggregator."""
        table = long_table(
            {**key, "aggregator": self.feeder.aggregators.names},
            qualified_mw=issued.caps_mw[:, 0],
            qualified_import_mw=issued.caps_mw[:, 1],
        )
        route = issued.route.repeat(issued.caps_mw.shape[2])
        more = {"route": route, "out_of_range": route == EXACT}
        return table.assign(**more, **{SYSTEM_ID: self.model.facts[SYSTEM_ID]})

    def _scales(
        self,
        forecast: FeederHours,
        proposed_mw: Floats,
        actual: FeederHours | None,
        store: ShardStore | None,
    ) -> Floats:
        facts, day = self.model.facts, forecast.time.normalize()
        shares = np.full(len(forecast), np.nan)
        if actual is not None:
            row = actual.time.get_indexer(forecast.time)
            is_new = forecast.time > pd.Timestamp(facts["until"])
            counts = is_new & (day <= day[-1] - KNOWN_AFTER) & (row >= 0)
            scored = np.flatnonzero(counts & ~np.isnan(proposed_mw).any(axis=(1, 2)))
            came = actual[row[scored]].__getitem__
            work = self.physics.share, came, proposed_mw[scored]
            shares[scored] = for_each_hour(*work, "Adapting", store).answers
        scale, rule = np.empty(len(forecast)), (facts["risk"], facts["confidence"])
        for each in day.unique():
            known = shares[(day <= each - KNOWN_AFTER) & ~np.isnan(shares)]
            scale[day == each] = adapted_scale(self.shares, known, *rule)
        return scale

    def save(self, folder: Path) -> None:
        """Write the model, with a copy of the feeder's files but for its series."""
        params, added_kva = self.feeder.params, self.feeder.added_kva
        source = Path(params.folder)
        series = params.series, params.kvar, params.forecast, params.switching_log
        left_out = {Path(name) for name in series if name and name != params.master}
        for name in set(files_below(source)) - left_out:
            (folder / _FEEDER / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source / name, folder / _FEEDER / name)
        arrays = {f"pattern_{name}": each for name, each in self.pattern._asdict().items()}
        arrays |= self.errors._asdict() | {"shares": self.shares}
        np.savez_compressed(folder / _ARRAYS, allow_pickle=False, **arrays)
        facts = {
            "feeder": params.model_dump(mode="json") | {"folder": _FEEDER},
            "added_kva": {name: [kva.real, kva.imag] for name, kva in added_kva.items()},
            "history_sha256": file_sha256(folder / _ARRAYS),
        }
        replace(self.model, facts=self.model.facts | facts).save(folder)

    @classmethod
    def load(cls, folder: Path) -> "Qualifier":
        """Read a folder that `save` wrote. None of it runs as code."""
        model = CapacityModel.load(folder)
        facts = model.facts
        try:
            if file_sha256(folder / _ARRAYS) != facts["history_sha256"]:
                raise ValueError(f"{_ARRAYS} is not the file that was saved")
            with np.load(folder / _ARRAYS, allow_pickle=False) as stored:
                pattern = LoadPattern._make(stored[f"pattern_{e}"] for e in LoadPattern._fields)
                errors, shares = Errors._make(stored[e] for e in Errors._fields), stored["shares"]
            params = FeederParams(**facts["feeder"] | {"folder": str(folder / _FEEDER)})
            added_kva = {name: complex(*kva) for name, kva in facts["added_kva"].items()}
            Facts(**facts)
        except (
            KeyError,
            OSError,
            ValueError,
            TypeError,
            ValidationError,
            zipfile.BadZipFile,
        ) as why:
            raise InputError(f"{folder}: not a readable model folder ({why})") from None
        feeder = SwitchedFeeder(params, added_kva)
        if feeder.system_id != facts[SYSTEM_ID] or [*feeder.states] != facts["states"]:
            raise InputError(
                f"{folder / _FEEDER}: is no longer the feeder that the model was trained for; "
                "change the project's own files, and train again"
            )
        return cls(model=model, feeder=feeder, pattern=pattern, errors=errors, shares=shares)
