"""The learned policy's models and every rule's multipliers, and the folder that stores them."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

from features.error_series import DAY, ErrorSeries
from optimization.arrays import Floats, Ints
from optimization.errors import InputError
from optimization.grid.system import System
from optimization.simulation.rules import DAY_AHEAD, MarketRules
from pipeline.execution import run_jobs
from pipeline.policies.buying import Buying, Multipliers
from pipeline.policies.curves import LEVELS
from pipeline.policies.equipment import (
    Equipment,
    checked_equipment,
    differences,
    equipment_of,
    is_the_same_grid,
)
from pipeline.policies.uncertainty import PLAIN_RULES, Errors, Predicted, uncertainty_of
from pipeline.policies.zones import Zone
from pipeline.storage import load_json, write_json
from training.adaptive_calibration import calibrated_mw, stored_quantiles_mw
from training.day_ahead_error_model import DayAheadErrorModel
from training.error_model import ErrorModel
from training.estimators import Settings
from training.model import Model
from training.walking import Walk, walk_forward

CARD = "policy.json"
_CLOCK = ("minutes", "first_binding", "lead_minutes", "forecast_age_minutes")


@dataclass(frozen=True, kw_only=True, eq=False)
class Trained:
    """The models of the learned policy, and every method's multipliers.

    Parameters
    ----------
    system_id, until
        The system's fingerprint, and the first day that training did not see.
    equipment
        What that system was made of, or None if that was not stored.
    clocks
        By market, what its errors depend on in its `Timing`.
    errors
        By market, a model for the whole system and then, in real time, one for each of the `zones`.
    response
        None if the system has no slow unit that ran.
    """

    system_id: str
    until: dt.date
    clocks: Mapping[str, list[float]]
    errors: Mapping[str, list[ErrorModel]]
    zones: tuple[Zone, ...]
    response: Model | None
    multipliers: Mapping[str, Multipliers]
    equipment: Equipment | None = None

    def notes_for(self, system: System, base: System | None = None) -> list[str]:
        """Refuse another system, and say how this one has changed since training.

        `base` is the system that this one was made from, if it is a variant.
        """
        known = [e for e in (base, system) if e and e.fingerprint == self.system_id]
        trained = self.equipment or (equipment_of(known[0]) if known else None)
        zones_fit = all({*each.buses} <= {*system.buses} for each in self.zones)
        if not (trained and zones_fit and (known or is_the_same_grid(trained, system))):
            raise InputError(
                f"the model is for the system {self.system_id}, and this is {system.fingerprint}"
            )
        changes = "; ".join(differences(trained, system))
        return [
            f"The model has not seen this fleet ({changes}). Its requirements adapt to the errors "
            "that they meet, but its tuning, zones and response factors stay as trained."
        ] * bool(changes)

    def check_clocks(self, errors: Errors) -> None:
        """Refuse markets on other clocks."""
        for market, clock in clocks_of(errors).items():
            if self.clocks.get(market) != clock:
                raise InputError(f"the model was not trained for this clock of the {market} market")

    def policy(self, method: str, predicted: Mapping[str, Predicted], rules: MarketRules) -> Buying:
        """`learned` or a plain rule, as tuned, given what that method has predicted."""
        policy = Buying(
            uncertainty=uncertainty_of(predicted), rules=rules, multipliers=self.multipliers[method]
        )
        return (
            replace(policy, zones=self.zones, response=self.response)
            if method == "learned"
            else policy
        )

    def predicted(self, errors: Errors) -> dict[str, Predicted]:
        """By market. Calibration goes on from where training left it, on the days since."""
        self.check_clocks(errors)
        since, found = (self.until - errors.world.history.first_day).days * DAY, {}
        for market in errors.timings:
            models = self.errors[market]
            own = errors.predicted(market, partial(_stored, models, since), zones=True)
            outside = models[0].inputs_out_of_range(own.series.features.iloc[own.rows])
            found[market] = replace(own, outside=outside)
        return found

    def save(self, folder: Path) -> None:
        """Write a folder that `load` reads."""
        for market, models in self.errors.items():
            for zone, model in enumerate(models):
                model.save(folder / market / f"zone-{zone}")
        if self.response:
            self.response.save(folder / "response")
        card = {
            "system_id": self.system_id,
            "equipment": self.equipment,
            "until": self.until.isoformat(),
            "clocks": self.clocks,
            "zones": [*map(asdict, self.zones)],
            "response": self.response is not None,
            "multipliers": {name: asdict(each) for name, each in self.multipliers.items()},
        }
        write_json(card, folder / CARD)

    @classmethod
    def load(cls, folder: Path) -> "Trained":
        """Read a folder that `save` wrote."""
        card = load_json(folder / CARD)
        try:
            zones = tuple(map(Zone.of, card["zones"]))
            counts = {e: 1 + len(zones) * (e != DAY_AHEAD) for e in card["clocks"]}
            return cls(
                system_id=card["system_id"],
                equipment=checked_equipment(card.get("equipment")),
                until=dt.date.fromisoformat(card["until"]),
                clocks=card["clocks"],
                errors={
                    market: [
                        _kind(market).load(folder / market / f"zone-{n}") for n in range(count)
                    ]
                    for market, count in counts.items()
                },
                zones=zones,
                response=Model.load(folder / "response") if card["response"] else None,
                multipliers={
                    e: Multipliers(**card["multipliers"][e]) for e in (*PLAIN_RULES, "learned")
                },
            )
        except InputError:
            raise
        except KeyError as key:
            raise InputError(f"{folder / CARD}: lacks {key}") from None
        except (AttributeError, IndexError, TypeError, ValueError) as why:
            raise InputError(f"{folder / CARD}: not as training wrote it ({why})") from None


def clocks_of(errors: Errors) -> dict[str, list[float]]:
    """What the errors depend on in each market's clock."""
    return {name: [float(getattr(e, at)) for at in _CLOCK] for name, e in errors.timings.items()}


def learn_errors(
    errors: Errors, refits: list[int], settings: Settings
) -> tuple[dict[str, list[ErrorModel]], dict[str, Predicted]]:
    """Walk through the training days, with a fit as each of the `refits` begins.

    Returns
    -------
    tuple
        By market: the last models, which keep the calibration that the walk ends with; and what
        the earlier ones predict for the days of `errors`, which they have not seen.
    """
    jobs = [(_kind(market), e) for market, own in errors.markets.items() for e in own.zones]
    done = iter([*run_jobs(partial(_walk, refits, settings), jobs, "Learning the requirements")])
    walks = {market: [next(done) for _ in own.zones] for market, own in errors.markets.items()}

    def walked(own: list[Walk[ErrorModel]], zone: int, series: ErrorSeries, rows: Ints) -> Floats:
        walk = own[zone]
        return calibrated_mw(series, walk.rows, walk.band, LEVELS)[rows - walk.rows[0]]

    return (
        {e: [walk.model for walk in own] for e, own in walks.items()},
        {e: errors.predicted(e, partial(walked, own), zones=True) for e, own in walks.items()},
    )


def _walk(
    refits: list[int], settings: Settings, job: tuple[type[ErrorModel], ErrorSeries]
) -> Walk[ErrorModel]:
    if job[0] is DayAheadErrorModel:  # which is quick to fit, and gains much from each fortnight
        refits = [*range(refits[0], refits[-1], 14), refits[-1]]
    return walk_forward(*job, refits, settings)


def _kind(market: str) -> type[ErrorModel]:
    return DayAheadErrorModel if market == DAY_AHEAD else ErrorModel


def _stored(
    models: list[ErrorModel], since: int, zone: int, series: ErrorSeries, rows: Ints
) -> Floats:
    if (learned := {*models[zone].facts["parts"]}) != {*series.error_mw}:
        raise InputError(
            f"the model learned the errors of {', '.join(sorted(learned))}, and "
            f"{'one of its zones' if zone else 'this system'} has those of "
            f"{', '.join(sorted(series.error_mw))}; train it again, or use a plain rule"
        )
    return stored_quantiles_mw(models[zone], series, rows, LEVELS, since)
