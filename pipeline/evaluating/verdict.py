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

_LEAST_COVERAGE, _MATTERS, _MOST_EXACT = 0.9, 0.02, 0.5
# What a model expects comes from its forerunners, which had fewer days, so a sound one errs less.
_LEAST_RATIO, _MOST_RATIO = 1 / 3, 1.5


@dataclass(frozen=True)
class Verdict:
    """One of `VERDICTS`, the `reasons` for it, and the model to replace the incumbent `by`."""

    verdict: str
    reasons: list[str]
    by: str | None = None


def judge(part: str, models: Mapping[str, Scores]) -> Verdict:
    """The first of the `models` is the incumbent.

    A challenger must be worse in no respect. It then replaces the incumbent if it is better in one
    and has no fault that is unsafe, or if it has no fault at all and the incumbent does.
    """
    is_policy = part == POLICY
    faults = _policy_faults if is_policy else _caps_faults
    changes = _policy_changes if is_policy else _caps_changes
    (_, incumbent), *others = models.items()
    stale, fit = [text for _, text in faults(incumbent)], []
    for name, scores in others:
        found, unsafe = [*changes(scores, incumbent)], [each for each, _ in faults(scores)]
        mends = not any(unsafe) if found else stale and not unsafe
        if mends and all(gain > 0 for gain, _ in found):
            fit.append((sum(gain for gain, _ in found), name, [text for _, text in found]))
    own = [f"The incumbent's {each}." for each in stale]
    if fit:
        _, name, gains = max(fit, key=lambda each: each[0])
        gains = [f"With {name}, {each}." for each in gains] or [f"{name} shows no such fault."]
        return Verdict(REPLACE, [*own, *gains], name)
    if stale:
        return Verdict(RETRAIN, own + ["No other model here mends that."] * bool(others))
    held = "its errors are as training left them" if is_policy else "it holds its risk"
    reason = f"As far as these days show, {held}" + ", and no other is clearly better" * bool(
        others
    )
    return Verdict(KEEP, [f"{reason}."])


def beaten_notes(incumbent: Scores, baselines: Mapping[str, Scores]) -> list[str]:
    """Where a plain rule is clearly better. Retraining need not mend that, so it is no fault."""
    return [
        f"With the plain rule {name}, {text} than with the incumbent."
        for name, scores in baselines.items()
        for gain, text in _policy_changes(scores, incumbent)
        if gain > 0
    ]


def _above(figure: Scores, limit: float) -> bool:
    return figure["low"] is not None and figure["low"] > limit


def _below(figure: Scores, limit: float) -> bool:
    return figure["high"] is not None and figure["high"] < limit


def _policy_faults(scores: Scores) -> Iterator[tuple[bool, str]]:
    """Whether each is unsafe, and not just wasteful; and what it is."""
    for market, own in scores["requirements"].items():
        coverage, size = own["coverage"], own["error_ratio"]
        if _below(coverage, _LEAST_COVERAGE):
            yield True, f"{market} band holds {coverage['mean']:.0%} of the errors, and not 95%"
        if (larger := _above(size, _MOST_RATIO)) or _below(size, _LEAST_RATIO):
            yield larger, f"{market} errors are {size['mean']:.2g} times as large as it expects"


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


def _caps_faults(scores: Scores) -> Iterator[tuple[bool, str]]:
    unsafe, exact, risk = scores["unsafe_share"], scores["exact_share"]["mean"], scores["risk"]
    if _above(unsafe, risk):
        yield True, f"caps are unsafe in {unsafe['mean']:.1%} of hours, and not {risk:.1%}"
    if (exact or 0) > _MOST_EXACT:
        yield False, f"model cannot serve {exact:.0%} of the hours, which are solved exactly"


def _caps_changes(scores: Scores, incumbent: Scores) -> Iterator[tuple[float, str]]:
    """Lower caps are no loss if the incumbent's are unsafe. More risk always is one."""
    gained, was_unsafe = scores["mwh_gained"], _above(incumbent["unsafe_share"], incumbent["risk"])
    allowed = max(incumbent["risk"], incumbent["unsafe_share"]["mean"] or 0)
    if (unsafe := scores["unsafe_share"]["mean"] or 0) > allowed:
        yield -1.0, f"{unsafe:.1%} of the hours are unsafe"
    if _above(gained, _MATTERS) or (_below(gained, -_MATTERS) and not was_unsafe):
        yield gained["mean"], f"the caps allow {gained['mean']:.0%} more MWh"
