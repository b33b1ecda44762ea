"""What the stage `validate_capacity` left for each feeder, and its figures.

The methods are those of a `FeederPart` that concern the caps, for that part to pass on.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from pipeline import paths
from pipeline.capacity.physics import EXACT, REPAIRED, UNSOLVED
from pipeline.capacity.scores import MARGINS, accuracy, capacity_scores, risk_curve
from pipeline.params import Params
from pipeline.report.feeder_part import Problem
from pipeline.storage import load_json, load_table

NAMES = {
    "unqualified": "No caps",
    "learned": "Learned and checked",
    "sampled": "Exact over sampled errors",
    "flat_margin": "Exact with a flat margin",
    "seasonal": "Fixed seasonal cap",
    "exact": "Exact on the forecast",
    "hindsight": "Hindsight",
}
"""What the report calls each method."""

_RIVALS = {"flat_margin": "a flat margin on the exact solve", "seasonal": "a fixed seasonal cap"}
_FEW_UNSAFE_HOURS = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class CapacityPart:
    """All feeders' `hours`, and by feeder the facts of its model and the `seconds` for a day."""

    hours: pd.DataFrame
    models: dict[str, dict[str, Any]]
    seconds: dict[str, dict[str, float]]

    @classmethod
    def load(cls, params: Params) -> "CapacityPart":
        """Read the validation of each feeder that the params name."""
        folders = {name: paths.feeder_places(name).validation for name in params.all_feeders}
        tables = [load_table(at / "hours.parquet").assign(feeder=e) for e, at in folders.items()]
        return cls(
            hours=pd.concat(tables, ignore_index=True),
            models={name: load_json(at / "model.json") for name, at in folders.items()},
            seconds={e: load_json(at / "times.json")["seconds_a_day"] for e, at in folders.items()},
        )

    @property
    def risk(self) -> float:
        """The stated one."""
        return float(max(model["risk"] for model in self.models.values()))

    @cached_property
    def scores(self) -> dict[str, Any]:
        """Of all feeders together, and under `feeders` of each."""
        by_feeder = {
            name: capacity_scores(own, self.risk)["methods"]
            for name, own in self.hours.groupby("feeder", sort=False)
        }
        return capacity_scores(self.hours, self.risk) | {"feeders": by_feeder}

    def metrics(self) -> dict[str, Any]:
        """The keys `capacity` and `models.capacity` of metrics.json."""
        scale = self.models[paths.MAIN_FEEDER]["scale"]
        model = accuracy(self.hours) | {"scale": scale}
        return {"capacity": self.scores, "models": {"capacity": model}}

    def problems(self) -> dict[str, Problem]:
        """By their keys under `problems` in metrics.json."""
        hindsight = self.hours[self.hours["method"] == "hindsight"]
        return {
            "failed_feeder_states": Problem(
                "Training states with no power flow",
                sum(model["unsolved_states"] for model in self.models.values()),
            ),
            "unsolved_forecast_hours": Problem(
                "Forecast hours with no power flow, and so with caps of zero",
                self.scores["routes"][UNSOLVED]["hours"],
            ),
            "unsolved_actual_hours": Problem(
                "Actual hours with no power flow, in which no caps could be judged",
                int(hindsight["safe_share"].isna().sum()),
            ),
        }

    def findings(self) -> dict[str, str]:
        """Questions for the first screen, with their answers."""
        methods, months = self.scores["methods"], self.scores["months"]
        learned, worst = methods["learned"], max(months, key=self._unsafe_in)
        safe = (
            f"{'Yes' if learned['unsafe_share'] <= self.risk else 'Not at the stated risk'}. Some "
            f"dispatch within the learned caps would have done harm in {learned['unsafe_hours']:,} "
            f"of {learned['hours']:,} later hours ({learned['unsafe_share']:.1%}), against a "
            f"stated risk of {100 * self.risk:g}%."
        )
        if len(months) > 1 and learned["unsafe_hours"]:
            safe += f" The worst month was {worst}, with {self._unsafe_in(worst):.1%}."
        safe += f" Exact caps on the forecast would have in {methods['exact']['unsafe_share']:.0%}."
        return {"Do the caps hold?": safe, "Does learning them pay?": self._gain()}

    def cautions(self) -> list[str]:
        """What those answers do not vouch for."""
        notes, routes = [], self.scores["routes"]
        if sum(each["hours"] for each in routes.values()) < self.scores["hours"]:
            notes.append("The learned caps are not the trained model's, and carry no stated risk.")
        if self.scores["hours"] * self.risk < _FEW_UNSAFE_HOURS:
            notes.append(
                f"{self.scores['hours']:,} hours are too few to measure the caps' risk of "
                f"{100 * self.risk:g}%; raise validate_capacity.days."
            )
        for name, model in self.models.items():
            reached = 1 - (1 - model["risk"]) ** model["calibration_states"]
            if reached < model["confidence"]:
                notes.append(
                    f"The {model['calibration_states']:,} states of the feeder {name} hold the "
                    f"risk with a confidence of only {reached:.0%}; raise simulate_feeder.states."
                )
        if solved := routes[REPAIRED]["hours"] + routes[EXACT]["hours"]:
            notes.append(
                f"In {solved:,} hours the model's caps failed their check, or the model could not "
                "serve the hour, so they were solved exactly."
            )
        return notes

    def plots(self) -> dict[str, pd.DataFrame]:
        """The table `capacity_risk`: the learned caps' unsafe share if scaled down further."""
        return {"capacity_risk": risk_curve(self.hours, "learned")}

    def hashes(self) -> dict[str, str]:
        """By label, the SHA-256 of what each feeder's model learned."""
        return {
            f"capacity training data of {name}": model["data_sha256"]
            for name, model in self.models.items()
        }

    def _unsafe_in(self, month: str) -> float:
        return float(self.scores["months"][month]["learned"]["unsafe_share"])

    def _gain(self) -> str:
        methods = self.scores["methods"]
        best = max(MARGINS, key=lambda name: methods[name]["qualified_mwh"])
        gain, learned = self.scores["learned_minus"][best], methods["learned"]
        verdict = "Too few days to say."
        if gain["low"] is not None:
            verdict = "Yes." if gain["low"] > 0 else "No." if gain["high"] < 0 else "Not clearly."
        text = f"{verdict} The learned caps allow {learned['qualified_mwh']:,.1f} MWh a day"
        if learned["hindsight_share"] is not None:
            text += f", {learned['hindsight_share']:.1%} of what hindsight does"
        text += (
            f". That is {abs(gain['mean']):,.1f} MWh {'less' if gain['mean'] < 0 else 'more'} than "
            f"the best simple rule at the same risk, {_RIVALS[best]}"
        )
        if gain["low"] is not None:
            text += f" (95% interval {gain['low']:+,.1f} to {gain['high']:+,.1f})"
        at_risk = self.scores["at_stated_risk"]
        rival = max(MARGINS, key=lambda name: at_risk[name] or 0)
        if gain["mean"] > 0 and (at_risk[rival] or 0) > (learned["hindsight_share"] or 0):
            text += (
                f". But with the whole of the stated risk, {_RIVALS[rival]} would allow "
                f"{at_risk[rival]:.1%}"
            )
        return f"{text}."
