"""The four steps of a feeder with a year. Each reads what the earlier ones wrote."""

from collections import Counter
from functools import partial

import numpy as np
import pandas as pd

from features.feeder_hours import by_side
from optimization.arrays import Ints
from optimization.errors import InputError, SolveError
from pipeline.capacity.issued import read_issued
from pipeline.capacity.physics import Physics, for_each_hour
from pipeline.capacity.qualifier import Qualifier
from pipeline.capacity.states import TrainingStates
from pipeline.capacity.validation import Validation
from pipeline.capacity.year import FeederYear
from pipeline.estimator_settings import estimator_settings
from pipeline.execution import run_jobs, shard_store
from pipeline.notes import print_notes
from pipeline.params import FeederParams, Params
from pipeline.paths import FeederPlaces
from pipeline.replacing import output_folder
from pipeline.storage import load_table, write_json, write_table
from training.calibration import tolerance_scale
from training.capacity_model import OFFERED, QUALIFIED, CapacityModel
from training.predictions import SYSTEM_ID
from training.seasonal_caps import seasonal_caps_mw

_STATES = "states.parquet"
_KEYS = ["state", "time", "varied"]
_ROWS_AT_ONCE = 500
_MOST_UNSOLVED = 0.5
_REPORTED = "risk", "confidence", "scale", "until", "calibration_states", "unsolved_states"


def simulate(feeder: FeederParams, params: Params, places: FeederPlaces) -> None:
    """Solve the caps that hindsight allows in each training state, beside its features."""
    year, settings = FeederYear(feeder, params.seed), params.simulate_feeder
    print_notes(year.check())
    states, numbers = TrainingStates(year, settings.spread, params.seed), np.arange(settings.states)
    parts = np.split(numbers, range(_ROWS_AT_ONCE, len(numbers), _ROWS_AT_ONCE))
    features = pd.concat([year.features(states.forecast(e)) for e in parts], ignore_index=True)
    names = year.aggregators.names
    offered = features[by_side(OFFERED, names)].to_numpy().reshape(len(numbers), 2, -1)
    solve = partial(Physics(year.flows, settings.allocation).exact, envelope=settings.envelope)
    with (
        shard_store(places.shards / "simulate_feeder") as store,
        output_folder(places.runs) as folder,
    ):
        caps = for_each_hour(solve, states.actual, offered, "Feeder states", store).answers
        keys = numbers, year.time[states.rows(numbers)], states.varied(numbers)
        targets = pd.DataFrame(np.reshape(caps, (len(caps), -1)), None, by_side(QUALIFIED, names))
        table = pd.DataFrame(dict(zip(_KEYS, keys, strict=True))).join([features, targets])
        if (unsolved := table.isna().any(axis=1)).mean() > _MOST_UNSOLVED:
            raise SolveError(
                f"the power flow has no solution in {unsolved.sum():,} of {len(table):,} states, "
                f"among them that of {table['time'][unsolved].min():%Y-%m-%d %H:%M}"
            )
        write_table(table, folder / _STATES)
        first_day = year.forecast(year.rows_of(year.whole_days[0]))
        write_table(year.as_profiles(first_day), folder / "forecast.parquet")


def train(feeder: FeederParams, params: Params, places: FeederPlaces) -> None:
    """Fit the model, and calibrate it on how its held-out proposals fare in the actual states."""
    year, settings = FeederYear(feeder, params.seed), params.train_capacity
    states, names = (
        TrainingStates(year, params.simulate_feeder.spread, params.seed),
        [*year.aggregators.names],
    )
    given = load_table(places.runs / _STATES)
    table = given.dropna().sort_values(["time", "state"], ignore_index=True)
    numbers, targets = table["state"].to_numpy(), by_side(QUALIFIED, names)
    if not (
        set(targets) <= set(table)
        and year.time[states.rows(numbers)].equals(pd.Index(table["time"]))
    ):
        raise InputError(
            f"{places.runs / _STATES}: is not of this feeder and series; simulate again"
        )
    facts = {
        "aggregators": names,
        "states": [*year.states],
        SYSTEM_ID: year.system_id,
        "until": year.time[year.training[-1]].isoformat(),
        "utc_offsets": year.utc_offsets,
        "has_pv": year.has_pv,
        "seed": params.seed,
        "allocation": params.simulate_feeder.allocation,
        **settings.model_dump(include={"risk", "confidence"}),
    }
    with shard_store(places.shards / "train_capacity") as store:
        model, unseen = CapacityModel.fit(
            table.drop(columns=[*_KEYS, *targets]),
            table[targets].to_numpy().reshape(len(table), 2, -1),
            pd.factorize(table["time"].dt.date)[0],
            estimator_settings(settings, params.seed),
            settings.risk,
            facts,
            partial(run_jobs, title="Training capacity", store=store),
        )
        work = Physics(year.flows).share, lambda rows: states.actual(numbers[rows]), unseen
        shares = np.array(for_each_hour(*work, "Calibrating", store).answers)
        shares = shares[~np.isnan(shares)]
        model.facts["scale"] = tolerance_scale(shares, settings.risk, settings.confidence)
        model.facts["calibration_states"] = len(shares)
        model.facts["unsolved_states"] = len(given) - len(table)
        errors = states.errors(numbers[numbers < len(year.training)])
        parts = {"feeder": year, "pattern": year.pattern, "errors": errors, "shares": shares}
        qualifier = Qualifier(model=model, **parts)
        with output_folder(places.model) as folder:
            qualifier.save(folder)
    print_notes(qualifier.notes)


def walk(feeder: FeederParams, params: Params, places: FeederPlaces) -> None:
    """Issue the caps of the later days in turn, each knowing only the days before its eve."""
    year, qualifier = FeederYear(feeder, params.seed), Qualifier.load(places.model)
    _require_same(year, qualifier, places)
    rows = _walked_rows(year, params)
    with shard_store(places.shards / "predict_capacity") as store:
        issued = qualifier.issue(year.forecast(rows), year.measured(rows), store=store)
        with output_folder(places.caps.parent) as folder:
            write_table(
                qualifier.table({"time": year.time[rows]}, issued), folder / places.caps.name
            )
    print("Hours by route:", ", ".join(f"{n:,} {e}" for e, n in Counter(issued.route).items()))


def validate(feeder: FeederParams, params: Params, places: FeederPlaces) -> None:
    """Judge the issued caps in the hours as they turned out, beside the ways that do not learn."""
    year, qualifier = FeederYear(feeder, params.seed), Qualifier.load(places.model)
    _require_same(year, qualifier, places)
    rows, caps_mw, route = read_issued(places.caps, year)
    past = load_table(places.runs / _STATES).dropna().query("not varied")
    hindsight_mw = past[by_side(QUALIFIED, year.aggregators.names)].to_numpy()
    seasonal_mw = seasonal_caps_mw(pd.DatetimeIndex(past["time"]), hindsight_mw, year.time[rows])
    facts = qualifier.model.facts
    with (
        shard_store(places.shards / "validate_capacity") as store,
        output_folder(places.validation) as folder,
    ):
        judged = Validation(year, qualifier, rows, store).judge(
            caps_mw,
            route,
            seasonal_mw.reshape(caps_mw.shape),
            params.validate_capacity.sampled_hours,
        )
        write_table(judged.hours, folder / "hours.parquet")
        write_table(judged.caps, folder / "caps.parquet")
        write_json({"seconds_a_day": judged.seconds}, folder / "times.json")
        summary = {name: facts[name] for name in _REPORTED}
        summary["data_sha256"] = qualifier.model.models["estimate"].data_sha256
        summary["importance"] = qualifier.model.models["estimate"].importance().to_dict()
        write_json(summary, folder / "model.json")


def _walked_rows(year: FeederYear, params: Params) -> Ints:
    """Those of the market's days, and of so many others, spread evenly, as make up the count."""
    later, days = year.later_days, {year.day_of(each) for each in params.system.days}
    others = [each for each in later if each not in days]
    count = min(max((params.validate_capacity.days or len(later)) - len(days), 0), len(others))
    days |= {others[int((number + 0.5) * len(others) / count)] for number in range(count)}
    return year.rows_of(*days)


def _require_same(year: FeederYear, qualifier: Qualifier, places: FeederPlaces) -> None:
    """A frozen stage may hold a model of another feeder, or one that has seen the later days."""
    qualifier.require_for(year, places.model)
    if (until := qualifier.trained_until) >= year.split:
        raise InputError(
            f"{places.model}: was trained on days up to {until}, so it cannot be validated from "
            f"{year.split}; train it again, or move the split"
        )
