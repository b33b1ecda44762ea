"""What each search came to, in words."""

from optimization.order_745.search import SAME_USD_PER_MWH
from pipeline.studies._common.outputs import Summary


def capped(variant: str) -> tuple[str, str]:
    """The figure that a variant caps: its key, and its name."""
    return ("highest_lmp", "highest LMP") if variant == "nodal" else ("average_lmp", "average LMP")


def verdict(summary: Summary, variant: str) -> str:
    """Whether to dispatch response, how much, and if none then why."""
    found, before, (key, name) = summary["variants"][variant], summary["before"], capped(variant)
    cap, outcome = f"the cap of {summary['cap']:,.6g} $/MWh", found["outcome"]
    if outcome == "not_needed":
        text = f"No response is needed: the {name} of {before[key]:,.2f} is within {cap}."
    elif outcome == "dispatched":
        text = _effect(before, found["after"], variant)
    elif outcome == "fails_test":
        needed = found["without_test"]["after"]
        text = (
            f"No dispatch is cost-effective: every response that keeps {cap} fails the net-benefit "
            f"test. {needed['response_mw']:,.2f} MW would keep it, but the remaining load would "
            f"pay {needed['average_price']:,.3f} $/MWh instead of {before['average_price']:,.3f}."
        )
    elif outcome == "unreachable":
        text = (
            f"No dispatch is cost-effective: the cap is out of reach. No use of the "
            f"{summary['available_mw']:,.2f} MW on offer brings the {name} down to "
            f"{summary['cap']:,.6g} $/MWh, even without the net-benefit test."
        )
    elif outcome == "none":
        text = (
            f"No dispatch is cost-effective at {cap}. The time ran out before it was known whether "
            "the cap is out of reach or the net-benefit test fails."
        )
    elif found["after"]:
        unit = "MW of the cheapest provider" if variant == "valued" else "MW"
        text = (
            f"{_effect(before, found['after'], variant)} The time limit stopped the search, so a "
            f"better answer may exist, down to {found['lower_bound']:,.2f} {unit}."
        )
    else:
        text = (
            f"Undecided: the time limit came before a response that keeps {cap} was found or ruled "
            "out. Raise --time-limit."
        )
    return " ".join([text, *caveats(found), *caveats(found["without_test"], prices=False)])


def caveats(search: Summary | None, *, prices: bool = True) -> list[str]:
    """What a search has not proven."""
    said = []
    if search and (big_m := search["unproven_big_m"]) and search["status"] != "time_limit":
        said.append(
            f"The search proves this only for dispatches whose lines' shadow prices total under "
            f"{big_m:,.0f} $/MWh."
        )
    if search and prices and (apart := search["price_difference"] or 0) > SAME_USD_PER_MWH:
        said.append(
            f"The prices there are not unique: the model's differ by up to {apart:,.3f} $/MWh from "
            "the plain dispatch's, which are the ones given."
        )
    return said


def _effect(before: Summary | None, after: Summary, variant: str) -> str:
    (key, name), count = capped(variant), after["responding_buses"]
    response = f"{after['response_mw']:,.2f} MW of response at {count:,} bus{'es' * (count != 1)}"
    if before is None:
        return (
            f"{response} restores a dispatch, in which the {name} is {after[key]:,.2f} $/MWh. "
            "There is none without response, so the net-benefit test does not apply."
        )
    return (
        f"{response} brings the {name} from {before[key]:,.2f} to {after[key]:,.2f} $/MWh. The "
        f"remaining load pays {after['average_price']:,.2f} instead of "
        f"{before['average_price']:,.2f}, so the response is cost-effective."
    )
