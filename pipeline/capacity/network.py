"""A feeder in all its switching states, and its series as hours."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from features.feeder_hours import FeederHours, LoadPattern, hour_features
from features.streams import stream
from optimization.arrays import Floats, Ints
from optimization.distribution import Feeder, PowerFlow
from optimization.errors import InputError
from pipeline.capacity.files import FeederFiles
from pipeline.inputs.faults import some, suggestion
from pipeline.inputs.feeder_scales import FeederSeries, with_ratings
from pipeline.inputs.switching import read_switching
from pipeline.params import FeederParams

NORMAL = "normal"
"""The name of the one state of a feeder that has no table of them."""


class SwitchedFeeder(FeederFiles):
    """`added_kva` gives a rating to the loads that have none, as `FeederSeries.rated` does."""

    def __init__(
        self, params: FeederParams, added_kva: Mapping[str, complex] | None = None
    ) -> None:
        super().__init__(params)
        self.added_kva = dict(added_kva or {})
        table = params.switching
        self._switches = read_switching(self.inside(table)) if table else {NORMAL: {}}
        self.states = tuple(self._switches)
        self.most_mw: Floats = np.array([self.aggregators.capacity_mw, self.aggregators.import_mw])

    @cached_property
    def as_read(self) -> list[Feeder]:
        """The feeder in each state, with the ratings of its files."""
        return [self.read(switches=each or None) for each in self._switches.values()]

    @cached_property
    def flows(self) -> tuple[PowerFlow, ...]:
        """Its power flow in each state."""
        return tuple(self.flow(with_ratings(each, self.added_kva)) for each in self.as_read)

    @property
    def rated_mw(self) -> Floats:
        """Of each load."""
        return self.flows[0].feeder.loads.rated_mw

    @property
    def system_id(self) -> str:
        """Tells this feeder, with these aggregators on it, from any other."""
        return self.identity(self.as_read[0])

    def features(self, hours: FeederHours) -> pd.DataFrame:
        """What a model knows of these forecasts."""
        return hour_features(self.flows[0], hours, self.states)

    def as_profiles(self, hours: FeederHours) -> pd.DataFrame:
        """One day's hours as a table of profiles, in which the load and the PV are totals."""
        pv_mw = self.as_read[0].pv.rated_mw
        pv = (hours.pv_output * pv_mw).sum(axis=1) / (pv_mw.sum() or 1.0)
        columns = {"hour": hours.time.hour, "load": hours.total(self.rated_mw), "pv": pv.clip(0, 1)}
        offered, most = hours.offered_mw.sum(axis=1).T, self.most_mw.sum(axis=0)
        for name, mw, size in zip(self.aggregators.availability, offered, most, strict=True):
            if name and size:
                columns.setdefault(name, (mw / size).clip(0, 1))
        return pd.DataFrame(columns)

    def state_numbers(self, names: np.ndarray, origin: str) -> Ints:
        """The number of each named state, in any letter case. A feeder with one needs no name."""
        known = {name.casefold(): number for number, name in enumerate(self.states)}
        known |= {"": 0} if len(known) == 1 else {}
        place, given = pd.factorize(names)
        for name in given:
            if " ".join(name.casefold().split()) not in known:
                cause = f"there is no state '{name}'" if name else "is blank in some rows"
                hint = suggestion(name, self.states) or f"; the feeder has {some(self.states, 10)}"
                raise InputError(f"{origin}, column 'state': {cause}{hint}")
        return np.array([known[" ".join(e.casefold().split())] for e in given], dtype=int)[place]

    def with_noise(self, hours: FeederHours, seed: int) -> FeederHours:
        """Actual hours with each load's own noise, where one scale stands for all."""
        draws = [stream(seed, "feeder", "loads", time.value) for time in hours.time]
        return hours.with_noise(self.params.each_load_sigma, len(self.rated_mw), draws)

    def hours(
        self, series: FeederSeries, pattern: LoadPattern | None = None, *, offers: bool = True
    ) -> FeederHours:
        """Each row of a series that was read for this feeder.

        What it lacks of PV and availability follows the profiles. With a `pattern`, a total is
        divided among the loads as usual, and so are vars that the series does not give. If its
        `offers` do not matter, it needs no availabilities.
        """
        if unrated := [name for name in series.added_kva if name not in self.added_kva]:
            raise InputError(
                f"{series.path}: has power for loads that have no rating, and none in the feeder's "
                f"own series: {some(unrated)}; rate them in the feeder's files"
            )
        count, load, reactive = len(series), series.load_scale, series.reactive_scale
        usual = self.profiles.availability if self.profiles else {}
        shares = {name: each[np.asarray(series.time.hour)] for name, each in usual.items()}
        if not offers:
            shares = dict.fromkeys(self.aggregators.availability, np.ones(count)) | shares
        series = replace(series, availability=shares | series.availability)
        pv = series.pv_output
        if pv is None:
            pv = series.availability.get("pv", np.ones(count))[:, None]
        scales = np.broadcast_arrays(load, load if reactive is None else reactive)
        regulators = max(len(each.controls.regulators) for each in self.as_read)
        hours = FeederHours(
            time=series.time,
            state=np.zeros(count, dtype=int)
            if series.state is None
            else self.state_numbers(series.state, series.path),
            load_scale=scales[0].copy(),
            reactive_scale=scales[1].copy(),
            pv_output=pv,
            offered_mw=self.aggregators.available_share(series)[:, None] * self.most_mw,
            tap_shift=np.zeros((count, regulators)),
            by_load=np.full(count, load.shape[1] > 1),
        )
        if pattern and reactive is None:
            hours = pattern.with_usual_vars(hours)
        return pattern.in_total(hours, self.rated_mw, ~hours.by_load) if pattern else hours
