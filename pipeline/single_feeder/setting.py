"""What both commands read: the feeder in its switching states, its limits, and a series."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from optimization.distribution import Feeder, LimitRules, PowerFlow, Site
from optimization.distribution.controls import ControlMode
from optimization.distribution.qualification import require_named
from optimization.errors import FlexmarketError, InputError
from pipeline.inputs.aggregators import read_pv
from pipeline.inputs.faults import some, suggestion
from pipeline.inputs.feeder_scales import FeederSeries
from pipeline.inputs.opendss import read_feeder
from pipeline.inputs.switching import read_switching
from pipeline.single_feeder.options import Options, Range
from pipeline.storage import write_json


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting:
    """All that was read. With no switching table, the one state has a blank name."""

    options: Options
    feeders: dict[str, Feeder]
    series: FeederSeries | None
    voltage_pu: Range
    rules: LimitRules
    notes: tuple[str, ...]

    @property
    def feeder(self) -> Feeder:
        """That of the first state."""
        return next(iter(self.feeders.values()))

    def flows(self, sites: Sequence[Site], controls: ControlMode) -> list[PowerFlow]:
        """One for each state. A pattern that names no limit in any of them is refused."""
        flows = []
        for state, feeder in self.feeders.items():
            with _in_state(state):
                flow = PowerFlow(
                    feeder, sites, self.voltage_pu, rules=self.rules, controls=controls
                )
            flows.append(flow)
        if patterns := self.rules.patterns:
            typed, table = self.options.waive or (), self.options.limits
            require_named(flows, {each: "--waive" if each in typed else table for each in patterns})
        return flows

    def control_notes(self) -> list[str]:
        """Which controls cannot be followed, for when they are to move."""
        return _by_state({state: each.controls.notes for state, each in self.feeders.items()})

    def write_summary(self, figures: Mapping[str, Any], folder: Path) -> None:
        """Write a command's own figures, with the feeder's state and the limits that applied."""
        names = "load_scale", "pv_output", "taps", "capacitor_steps"
        state = {name: getattr(self.feeder, name) for name in names}
        limits = {"primary_voltage_pu": self.voltage_pu, **asdict(self.rules)}
        given = {"switching_states": list(filter(None, self.feeders)), "limit_rules": limits}
        write_json({**figures, **state, **given}, folder / "summary.json")


def read_setting(options: Options, one_state: bool = False) -> Setting:
    """Read the small tables first, so that a slip in one costs no wait."""
    voltage_pu, rules = options.limit_rules()
    states = _states(options)
    if one_state and len(states) > 1:
        raise InputError(
            f"{options.switching}: a power flow is of one state; choose one of these with "
            f"--state: {some(states, 10)}"
        )
    units, feeders = read_pv(options.pv) if options.pv else (), {}
    for state, switches in states.items():
        with _in_state(state):
            feeders[state] = read_feeder(
                options.master,
                units,
                load_scale=options.load_scale,
                pv_output=options.pv_output,
                switches=switches,
            )
    notes = _by_state({state: each.notes for state, each in feeders.items()})
    if not (one_state or options.states) and all(states.values()):
        notes.append(
            f"{options.switching}: the caps hold in its states only; for the feeder as its files "
            "give it too, add a state with a blank switch"
        )
    series = _series(options, next(iter(feeders.values())))
    if series is not None:
        feeders = {state: series.rated(each) for state, each in feeders.items()}
        notes += series.notes
    return Setting(
        options=options,
        feeders=feeders,
        series=series,
        voltage_pu=voltage_pu,
        rules=rules,
        notes=tuple(notes),
    )


def _states(options: Options) -> Mapping[str, dict[str, bool] | None]:
    """The switches of each chosen state. With no choice, all are."""
    if options.switching is None:
        return {"": None}
    states = read_switching(options.switching)
    known = {name.casefold(): name for name in states}
    chosen = []
    for given in options.states or ():
        if (name := " ".join(given.casefold().split())) not in known:
            hint = suggestion(given, states) or f"; it has {some(states, 10)}"
            raise InputError(f"{options.switching}: there is no state '{given}'{hint}")
        chosen.append(known[name])
    return {name: states[name] for name in chosen or states}


@contextmanager
def _in_state(state: str) -> Iterator[None]:
    try:
        yield
    except FlexmarketError as error:
        raise type(error)(f"{error} (in state '{state}')" if state else str(error)) from None


def _by_state(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Each note once, with its states unless it is of them all."""
    states: dict[str, list[str]] = {}
    for state, own in notes.items():
        for note in dict.fromkeys(own):
            states.setdefault(note, []).append(f"'{state}'")
    return [
        note if len(own) == len(notes) else f"in state {some(own)}, {note}"
        for note, own in states.items()
    ]


def _series(options: Options, feeder: Feeder) -> FeederSeries | None:
    if options.series is None:
        return None
    from pipeline.inputs.cases import parse_date
    from pipeline.inputs.feeder_series import read_feeder_series
    from pipeline.inputs.opendss.shapes import read_load_shapes

    start = None if options.start is None else parse_date(options.start)
    if not options.follows_shapes:
        series = read_feeder_series(options.series, feeder, options.kvar)
    elif start is None:
        series = read_load_shapes(options.series, feeder)
    else:
        series = read_load_shapes(options.series, feeder, start.year)
    if options.follows_shapes and (start or options.days):
        series = _repeated(series, pd.Timestamp(start or series.time[0]), options.days)
    elif start or options.days:
        first = pd.Timestamp(start or series.time[0].date(), tz=series.time.tz)
        series = _within(series, first, options.days)
    return series.scaled(options.load_scale, options.pv_output)


def _within(series: FeederSeries, first: pd.Timestamp, days: int | None) -> FeederSeries:
    time = series.time
    day = (time - first).days
    rows = ((day >= 0) & (day < (days or day.max() + 1))).nonzero()[0]
    if not len(rows):
        raise InputError(
            f"{series.path}: has no row for {first:%Y-%m-%d}; it runs from {time[0]:%Y-%m-%d} to "
            f"{time[-1]:%Y-%m-%d}"
        )
    return series.part(rows)


def _repeated(shapes: FeederSeries, first: pd.Timestamp, days: int | None) -> FeederSeries:
    """Shapes start on 1 January, and again whenever they end."""
    step = shapes.time[1] - shapes.time[0]
    count = len(shapes) if days is None else -(-days * pd.Timedelta(days=1) // step)
    time = pd.date_range(first, periods=count, freq=step, unit="us")
    rows = ((time - shapes.time[0]) // step).to_numpy() % len(shapes)
    return replace(shapes.part(rows), time=time)
