"""The answers on the paper's protocol, and what they do not vouch for."""

from collections.abc import Mapping
from typing import Any

from pipeline.pages.policies import verdict
from pipeline.params import SystemParams
from pipeline.report.run import Run

Metrics = Mapping[str, Any]

# Less than this, in MWh a day, does not show in the report.
_VISIBLE_MWH = 0.005


def paper_findings(run: Run, metrics: Metrics) -> dict[str, str]:
    """Each question on the paper's protocol, with its answer."""
    scenarios, days = run.paired["scenario"].nunique(), len(run.params.days)
    return {
        "Did learned awards help, by the paper's rules?": helped(metrics["learned_minus"]),
        "By how much?": how_much(metrics),
        "How sure are we?": how_sure(metrics, scenarios, days),
    }


def scope(system: SystemParams) -> str:
    """What the figures on ramp measure, and what they do not."""
    days = "other days" if system.one_model else "these same days"
    series = " RTS-GMLC's series are modelled, not measured." * (system.case == "rts-gmlc")
    return (
        "The ramp figures are not an operator's saving. The paper's replay caps slow units at "
        "their awards, which no dispatch does, and lets turbines start at once. The model was "
        f"trained on {days}.{series}"
    )


def cautions(run: Run, metrics: Metrics) -> list[str]:
    """What failed, and what the models do not vouch for."""
    notes, (outside, rows) = [], run.factors_out_of_range
    if outside:
        notes.append(
            f"In the paper's protocol, {outside:,} of {rows:,} response factors have an input "
            "outside training's range."
        )
    if counts := [f"{name.replace('_', ' ')}: {n}" for name, n in metrics["problems"].items() if n]:
        notes.append(f"Not everything solved cleanly ({'; '.join(counts)}); see Solves.")
    return notes


def helped(learned_minus: Metrics) -> str:
    """A saving counts only if it is not bought with shortfall, which the cost leaves out."""
    cost, matched = (_sign(learned_minus[name]["cost_usd"]) for name in ("proxy", "proxy_matched"))
    violation = learned_minus["proxy"]["violation_mwh"]
    short = _sign(violation) * (abs(violation["mean"]) >= _VISIBLE_MWH)
    if learned_minus["proxy"]["cost_usd"]["low"] is None:
        return "Not known: a single scenario proves nothing."
    if cost * short < 0:
        ways = ("less", "more") if cost < 0 else ("more", "less")
        return "In part. They cost {} than the usual proxy, but leave {} imbalance.".format(*ways)
    if cost > 0 or short > 0:
        return f"No. They {'cost more' if cost else 'leave more imbalance'} than the usual proxy."
    if short and not cost:
        return "Yes. They leave less imbalance than the usual proxy, at no clear change in cost."
    if not cost:
        return "Not clearly. Their difference from the usual proxy could be chance."
    if matched < 0:
        return "Yes. They cost less than the usual proxy, even if it buys as many MW."
    return "Yes, against the usual proxy, but not if it buys as many MW."


def how_much(metrics: Metrics) -> str:
    """The mean differences, with no regard to their intervals."""
    ramp, against = metrics["ramp"], metrics["learned_minus"]
    usd, matched = (against[name]["cost_usd"]["mean"] for name in ("proxy", "proxy_matched"))
    excess = ramp["proxy"]["cost_usd"] - ramp["unrestricted"]["cost_usd"]
    text = f"${abs(usd):,.0f} a day {'less' if usd <= 0 else 'more'} than the proxy"
    if _sign(against["proxy"]["cost_usd"]) < 0 < excess:
        text += f", or {-usd / excess:.0%} of its cost above unrestricted ramping"
    text += f"; ${abs(matched):,.0f} {'less' if matched <= 0 else 'more'} at equal MW"
    if "merit_order" in against:
        usd = against["merit_order"]["cost_usd"]["mean"]
        text += f"; ${abs(usd):,.0f} {'less' if usd <= 0 else 'more'} than the merit order's floors"
    return (
        f"{text}. Imbalance goes from {ramp['proxy']['violation_mwh']:.2f} to "
        f"{ramp['learned']['violation_mwh']:.2f} MWh a day."
    )


def how_sure(metrics: Metrics, scenarios: int, days: int) -> str:
    """The interval, and what it does not cover."""
    cost = metrics["learned_minus"]["proxy"]["cost_usd"]
    gap = max(metrics["ramp"][name]["gap_usd"] for name in ("proxy", "learned"))
    doubt = f" That is within the solver's gaps, ${gap:,.0f} a day." * (abs(cost["mean"]) < gap)
    return (
        f"On {scenarios:,} fresh scenario{'s' * (scenarios > 1)}, they {verdict(cost)}.{doubt} "
        f"This holds for {f'these {days} days' if days > 1 else 'this day'}, with slow units held "
        "to their awards."
    )


def _sign(difference: Metrics) -> int:
    """-1 or 1 if the whole interval lies on that side of zero, and otherwise 0."""
    low, high = difference["low"], difference["high"]
    return 0 if low is None else int(low > 0) - int(high < 0)
