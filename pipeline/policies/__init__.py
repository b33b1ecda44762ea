"""Policies turn forecasts and models into what a market is told. This finds one by its name."""

from collections.abc import Callable
from pathlib import Path

from optimization.errors import InputError
from optimization.simulation.policy import Policy
from pipeline.inputs.faults import suggestion
from pipeline.policies.own import OwnPolicy
from pipeline.policies.planned import Matched, Planned
from pipeline.policies.simple import Histogram, Perfect, none
from training.model import Model

_PLAIN: dict[str, Callable[[int], Policy]] = {
    "perfect": lambda _: Perfect(),
    "none": lambda _: none,
    "histogram": lambda _: Histogram(),
    "unrestricted": lambda _: none,
    "proxy": lambda seed: Planned(seed=seed),
    "proxy_units": lambda seed: Planned(seed=seed, units_only=True),
    "deployment": lambda seed: Planned(seed=seed, deployed=True),
    "merit_order": lambda seed: Planned(seed=seed, deployed=True, floors="merit_order"),
    "proxy_matched": lambda _: Matched(),
}
NAMES = (*_PLAIN, "learned")


def named_policy(name: str, *, seed: int, models: Path | None = None) -> Policy:
    """One of `NAMES`, or a user's `module:name`. `learned` needs a project's folder of `models`."""
    if ":" in name:
        return OwnPolicy.found(name)
    if name not in NAMES:
        raise InputError(
            f"there is no policy '{name}'{suggestion(name, NAMES)} "
            f"(choose from {', '.join(NAMES)}, or give your own as module:name)"
        )
    if name in _PLAIN:
        return _PLAIN[name](seed)
    if models is None:
        raise InputError("learned and proxy_matched need --model, a project's `models` folder")
    folder = models / "response" if (models / "response").is_dir() else models
    if (model := Model.load(folder)).task != "response":
        raise InputError(f"{folder}: is a {model.task} model, and not one of ramping response")
    return Planned(seed=seed, deployed=True, floors=model)
