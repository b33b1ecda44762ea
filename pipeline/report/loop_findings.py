"""The report's first screen: what the closed loop says, and what it does not vouch for."""

from collections.abc import Mapping
from typing import Any

from pipeline.pages.policies import daily_verdict
from pipeline.params import Params
from pipeline.policies.uncertainty import range_note

Summary = Mapping[str, Any]

PART_NAMES = {
    "day_ahead": "the day-ahead requirement and correction",
    "requirement": "the real-time requirement, correction and zones",
    "response": "the response factors",
}
_FEW_DAYS = 60


def loop_findings(summary: Summary) -> dict[str, str]:
    """Each question with its answer."""
    best, policies, against = summary["best_plain"], summary["policies"], summary["learned_minus"]

    def compared(other: str) -> str:
        return daily_verdict(against[other]["total_usd"], policies["learned"], policies[other])

    answers = {
        "Does learning pay in closed loop?": (
            f"{pays(against[best], summary['days'])} Against the best tuned plain rule, {best}, "
            f"the learned policy costs {compared(best)}{_share(summary['share_removed'][best])} "
            f"{_unserved(policies, best)}"
        ),
        "And against no product?": f"It costs {compared('none')} {_unserved(policies, 'none')}",
    }
    if parts := summary["parts"]:
        each = "; ".join(
            f"{PART_NAMES[e]}, {_change(own['total_usd'])}" for e, own in parts.items()
        )
        answers["What does each learned part add?"] = f"Added alone to {summary['base']}: {each}."
    return answers


def pays(difference: Summary, days: int) -> str:
    """A saving counts only if its interval leaves out zero, and it is not bought with lost load.

    The interval of a few days knows nothing of the scarcity that they happened to miss.
    """
    total, unserved = difference["total_usd"], difference["unserved_mwh"]
    if days < _FEW_DAYS:
        return "Too few days to tell."
    if total["low"] > 0:
        return "No."
    if total["high"] >= 0:
        return "Not clearly."
    return "In part." if unserved["low"] > 0 else "Yes."


def loop_cautions(summary: Summary, params: Params) -> list[str]:
    """What lies outside training's range, and how far the days can be trusted."""
    counted = {f"{market} forecasts": own for market, own in summary["requirements"].items()}
    counted |= {"units' moves": summary["response"]} if summary["response"] else {}
    shares = [range_note(own, name) for name, own in counted.items() if own["out_of_range"]]
    notes = [f"Some inputs lie outside training's range: {'; '.join(shares)}."] * bool(shares)
    if (days := summary["days"]) < _FEW_DAYS:
        notes.append(
            f"The markets ran on {days} day{'s' * (days > 1)}. A few days of scarcity carry the "
            "mean, so telling good policies apart takes months (validate_policy.blocks: null)."
        )
    if params.closed_loop and not params.closed_loop.lead_in_days:
        notes.append("No block has a lead-in, so each leaves out some start-up costs.")
    if not (params.train_policy.rounds and params.train_policy.tuned):
        notes.append("No tuning ran: every rule has the multipliers of params.yaml.")
    if params.system.case == "rts-gmlc":
        notes.append("RTS-GMLC's series are modelled, not measured.")
    return notes


def _share(share: Summary) -> str:
    if share["mean"] is None:
        return ""
    ends = "" if share["low"] is None else f" ({share['low']:z.0%} to {share['high']:z.0%})"
    return f" That removes {share['mean']:z.0%}{ends} of the rule's cost above perfect foresight."


def _unserved(policies: Summary, other: str) -> str:
    was, now = (policies[name]["unserved_mwh"] for name in (other, "learned"))
    return f"Unserved energy goes from {was:.2f} to {now:.2f} MWh a day."


def _change(difference: Summary) -> str:
    mean, low, high = difference["mean"], difference["low"], difference["high"]
    doubt = " (could be chance)" * (low is None or low <= 0 <= high)
    return f"${abs(mean):,.0f} a day {'less' if mean <= 0 else 'more'}{doubt}"
