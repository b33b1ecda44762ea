"""Keep, retrain or replace: the rules that decide, and their reasons in words.

A figure counts only if its whole 95 % interval lies beyond a margin that matters, so that neither
chance nor a trifle changes the model.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pipeline.evaluating.part import POLICY

Scores = Mapping[str, Any]

VERDICTS = KEEP, RETRAIN, REPLACE = "keep", "retrain", "replace"

_LEAST_COVERAGE, _MOST_RATIO, _MATTERS, _MOST_EXACT = 0.9, 1.5, 0.02, 0.5


@dataclass(frozen=True)
class Verdict:
    """One of `VERDICTS`, the `reasons` for it, and the model to replace the incumbent `by`."""

    verdict: str
    reasons: list[str]
    by: str | None = None


def judge(part: str, models: Mapping[str, Scores]) -> Verdict:
    """The first of the `models` is the incumbent.

    A challenger replaces it if it is neither stale nor worse in any respect, and is either better
    in some respect, or the incumbent is stale.
    """
    faults, changes = (
        (_policy_faults, _policy_changes) if part == POLICY else (_caps_faults, _caps_changes)
    )
    (_, incumbent), *others = models.items()
    stale, fit = [*faults(incumbent)], []
    for name, scores in others:
        found = [*changes(scores, incumbent)]
        if not any(faults(scores)) and all(gain > 0 for gain, _ in found) and (found or stale):
            fit.append((sum(gain for gain, _ in found), name, [text for _, text in found]))
    own = [f"The incumbent's {each}." for each in stale]
    if fit:
        _, name, gains = max(fit, key=lambda each: each[0])
        gains = [f"With {name}, {each}." for each in gains] or [f"{name} shows no such fault."]
        return Verdict(REPLACE, [*own, *gains], name)
    if stale:
        return Verdict(RETRAIN, own + ["No other model here mends that."] * bool(others))
    held = "its errors are as training left them" if part == POLICY else "it holds its risk"
    reason = f"As far as these days show, {held}" + ", and no other is clearly better" * bool(
        others
    )
    return Verdict(KEEP, [f"{reason}."])


def _above(figure: Scores, limit: float) -> bool:
    return figure["low"] is not None and figure["low"] > limit


def _below(figure: Scores, limit: float) -> bool:
    return figure["high"] is not None and figure["high"] < limit


def _policy_faults(scores: Scores) -> Iterator[str]:
    for market, own in scores["requirements"].items():
        if _below(own["coverage"], _LEAST_COVERAGE):
            yield f"{market} band holds {own['coverage']['mean']:.0%} of the errors, and not 95%"
        if _above(size := own["error_ratio"], _MOST_RATIO) or _below(size, 1 / _MOST_RATIO):
            yield f"{market} errors are {size['mean']:.2g} times as large as it expects"


def _policy_changes(scores: Scores, incumbent: Scores) -> Iterator[tuple[float, str]]:
    """Each clear difference from the incumbent, as a share that is gained and in words."""
    for market, own in scores["requirements"].items():
        if _above(saved := own["score_saved"], _MATTERS) or _below(saved, -_MATTERS):
            yield saved["mean"], f"the {market} interval score is {saved['mean']:.0%} lower"
    if loop := scores.get("closed_loop"):
        extra, theirs = scores["less_incumbent"]["total_usd"], incumbent["closed_loop"]
        gaps = max(each["day_ahead_gap_usd"] + each["real_time_gap_usd"] for each in (loop, theirs))
        if _above(extra, gaps) or _below(extra, -gaps):
            share = -extra["mean"] / max(abs(theirs["total_usd"]), 1)
            yield share, f"a day costs ${-extra['mean']:,.0f} less"


def _caps_faults(scores: Scores) -> Iterator[str]:
    if _above(unsafe := scores["unsafe_share"], scores["risk"]):
        yield f"caps are unsafe in {unsafe['mean']:.1%} of hours, and not {scores['risk']:.1%}"
    if ((exact := scores["exact_share"])["mean"] or 0) > _MOST_EXACT:
        yield f"model cannot serve {exact['mean']:.0%} of the hours, which are solved exactly"


def _caps_changes(scores: Scores, incumbent: Scores) -> Iterator[tuple[float, str]]:
    """Lower caps are no loss if the incumbent's are unsafe. More risk always is one."""
    gained, was_unsafe = scores["mwh_gained"], _above(incumbent["unsafe_share"], incumbent["risk"])
    allowed = max(incumbent["risk"], incumbent["unsafe_share"]["mean"] or 0)
    if (unsafe := scores["unsafe_share"]["mean"] or 0) > allowed:
        yield -1.0, f"{unsafe:.1%} of the hours are unsafe"
    if _above(gained, _MATTERS) or (_below(gained, -_MATTERS) and not was_unsafe):
        yield gained["mean"], f"the caps allow {gained['mean']:.0%} more MWh"
