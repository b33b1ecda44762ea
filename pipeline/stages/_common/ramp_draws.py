"""A day's scenarios, from a seeded stream or from donor days that are kept for each purpose."""

import datetime as dt
from collections.abc import Callable
from functools import cached_property, partial
from itertools import cycle
from pathlib import Path

from features.history_errors import HistoricalErrors
from features.scenarios import ForecastErrors
from features.streams import stream
from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.history import History
from optimization.grid.products import Scenarios, UpAndDown
from pipeline import paths
from pipeline.inputs.locations import require_within
from pipeline.inputs.recorded import read_recorded_dispatch
from pipeline.market_files import load_history
from pipeline.params import Params
from pipeline.stages._common.ramp_day import RampDay

Draw = Callable[[], Scenarios]

_SECTIONS = {
    "training": "simulate_ramp",
    "deployment": "draw_deployments",
    "validation": "replay_ramp",
}
_DONOR_USES = ("deployment", *("training", "validation", "training") * 3)


class RampDraws:
    """The forecast errors of one day, for one of the purposes above."""

    def __init__(self, params: Params, day: RampDay, purpose: str) -> None:
        self._params, self._day, self._purpose = params, day, purpose
        self._gaussian = ForecastErrors(
            load_sigma=params.fmm.load_sigma, renewable_sigma=params.fmm.renewable_sigma
        )

    def limit(self, wanted: int) -> int | None:
        """How many scenarios there can be, which must not be under `wanted`; None if endless."""
        if not self._historical:
            return None
        _require_donors(
            self._params, self._purpose, wanted, donors := len(self._historical.error_mw)
        )
        return donors

    def scenarios(self, numbers: range) -> Scenarios:
        """These scenarios."""
        return self.for_job(numbers)()

    def for_job(self, numbers: range) -> Draw:
        """What gives these scenarios on a worker. Gaussian ones travel as their seed."""
        self.limit(numbers.stop)
        if self._historical:
            return partial(_given, self._historical.paths(self._day.forecast, numbers))
        name = "ramp", self._purpose, self._day.day
        return partial(_drawn, self._gaussian, self._day.forecast, self._params.seed, name, numbers)

    def deployments(self, drawn: Scenarios) -> Scenarios:
        """Where each drawn path leads from the forecast. A Gaussian error has no past to remove."""
        errors = self._historical
        return errors.deployments(self._day.forecast, drawn) if errors else drawn

    def requirement(self, sigmas: float) -> UpAndDown:
        """The proxy's up and down requirement."""
        return (self._historical or self._gaussian).requirement(self._day.forecast, sigmas)

    @cached_property
    def _historical(self) -> HistoricalErrors | None:
        system = self._params.system
        if system.errors == "gaussian":
            return None
        history = load_history(paths.HISTORY, self._day.forecast.system)
        date, donors = dt.date.fromisoformat(self._day.day), donor_days(self._params, history)
        own = _donors_of(self._params, date, donors[self._purpose])
        return HistoricalErrors.of(history, history.number(date), own, donors["training"])


def _given(scenarios: Scenarios) -> Scenarios:
    return scenarios


def _drawn(
    errors: ForecastErrors, forecast: Case, seed: int, name: tuple[str, ...], numbers: range
) -> Scenarios:
    return errors.draw(forecast, (stream(seed, *name, number) for number in numbers))


def donor_days(params: Params, history: History) -> dict[str, list[int]]:
    """By purpose, the days whose errors it uses. No day serves two, or has a market run on it."""
    others = set(history.whole_days) - set(map(history.number, params.system.committed_days))
    shuffled = stream(params.seed, "ramp", "donors").permutation(sorted(others)).tolist()
    uses = list(zip(shuffled, cycle(_DONOR_USES)))
    return {purpose: [day for day, use in uses if use == purpose] for purpose in _SECTIONS}


def check_donors(params: Params, history: History) -> None:
    """Refuse more scenarios than there are days to lend their errors, for any purpose and day."""
    system = params.system
    if system.errors != "history":
        return
    donors = donor_days(params, history)
    trained_on = () if system.recorded_dispatch else system.training_days or system.days
    for purpose, wanted, days in (
        ("training", params.simulate_ramp.scenarios, trained_on),
        ("deployment", params.draw_deployments.drawn, system.days),
        ("validation", params.replay_ramp.scenarios, system.days),
    ):
        for day in days:
            history.number(day)  # refuses a day that has no real-time series
            _require_donors(params, purpose, wanted, len(_donors_of(params, day, donors[purpose])))


def training_records(params: Params, history: History) -> tuple[dict[int, Floats], list[str]]:
    """The recorded dispatch of the days that may be trained on, and a note on any others."""
    path = Path(str(params.system.recorded_dispatch))
    require_within(path, paths.SYSTEMS, "params.yaml: system.recorded_dispatch")
    records = read_recorded_dispatch(path, history)
    barred = set(map(history.number, params.system.days))
    if params.system.errors == "history":
        barred = set(records) - set(donor_days(params, history)["training"])
    kept = {day: power_mw for day, power_mw in records.items() if day not in barred}
    if len(kept) < 2:
        raise InputError(f"{path}: training and scoring need two days that serve nothing else")
    left_out = len(records) - len(kept)
    note = f"{path}: {left_out} days that validation or deployment use are not trained on"
    return kept, [note] * bool(left_out)


def _donors_of(params: Params, day: dt.date, donors: list[int]) -> list[int]:
    """The model is scored on days of its own, which must not share errors with the rest."""
    days = params.system.training_days or ()
    return donors[days.index(day) :: len(days)] if day in days else donors


def _require_donors(params: Params, purpose: str, wanted: int, donors: int) -> None:
    if wanted > donors:
        reduced = purpose == "deployment" and params.draw_deployments.reduction
        raise InputError(
            f"params.yaml: {_SECTIONS[purpose]}.{'candidates' if reduced else 'scenarios'}: with "
            f"system.errors: history, the series have days for only {donors}"
        )
