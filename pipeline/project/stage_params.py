"""The params that a stage reads through its fingerprint, and those that no stage reads.

DVC refuses a stage that lists a section which params.yaml lacks, and cannot list a section only
for one of the feeder's two protocols. So the stage `check` writes such values into fingerprints.
"""

from typing import Any

from pipeline.params import CLOSED_LOOP_STAGES, Params

YEAR_STAGES = frozenset(("validate_capacity", "learn_feeder"))
"""The stages that `feeder.series` asks for."""

_OF_THE_LOOP = {stage: ("closed_loop", stage) for stage in CLOSED_LOOP_STAGES}
_OF_THE_MARKET = (
    *("seed", "system", "day_ahead", "closed_loop"),
    *("feeder", "feeders", "clear_der", "replay_feeder"),
)
_OF_THE_YEAR = {
    "train_capacity": ("simulate_feeder",),
    "predict_capacity": ("seed", "system.days", "feeder", "validate_capacity"),
    "validate_capacity": ("validate_capacity",),
    "learn_feeder": ("validate_capacity",),
    "clear_der": _OF_THE_MARKET,
    "replay_feeder": _OF_THE_MARKET,
}

ONE_DAY_KEYS = {
    "feeder.load_sigma": "standard deviation of the error common to all loads, as a share",
    "feeder.pv_sigma": "standard deviation of the error common to all PV, as a share",
    "simulate_feeder.states_per_hour": "feeder states an hour",
    "train_capacity.test_share": "share of the states held out for scoring",
    "train_capacity.risk_covers_forecast_error": "false: the risk is that in the state as forecast",
    "train_capacity.calibration_states_per_hour": "further states an hour, which set the risk",
    "replay_feeder.events": "dispatch signals an hour and day, each on a fresh feeder state",
}
"""Read only if `feeder.series` is null. Each has the comment that a params file gives it."""
YEAR_KEYS = (
    *("feeder.kvar", "feeder.forecast", "feeder.switching", "feeder.switching_log"),
    *("feeder.split", "simulate_feeder.states"),
    "train_capacity.confidence",
    *("validate_capacity.days", "validate_capacity.sampled_hours"),
)
"""Read only if `feeder.series` is set."""


def unlisted_sections(stage: str) -> set[str]:
    """The sections that a stage may read though dvc.yaml does not list them."""
    names = (*_OF_THE_LOOP.get(stage, ()), *_OF_THE_YEAR.get(stage, ()))
    return {name.partition(".")[0] for name in names}


def unlisted_values(params: Params, stage: str) -> dict[str, Any]:
    """Their values as JSON holds them, if the stage reads them under these params."""
    of_the_year = _OF_THE_YEAR.get(stage, ()) if params.feeder.series else ()
    names = (name.partition(".") for name in (*_OF_THE_LOOP.get(stage, ()), *of_the_year))
    wanted: dict[str, Any] = {section: {key} if key else True for section, _, key in names}
    return params.model_dump(mode="json", include=wanted)


def feeder_values(params: Params, name: str) -> dict[str, Any]:
    """Those of a further feeder on which its caps depend."""
    return params.feeders[name].feeder.model_dump(mode="json")


def unused_notes(params: Params) -> list[str]:
    """A note on the keys that are given a value, but belong to the feeder's other protocol."""
    sections, has_year = dict(params), bool(params.feeder.series)
    unused = []
    for name in ONE_DAY_KEYS if has_year else YEAR_KEYS:
        section, key = name.split(".")
        if (
            key in sections[section].model_fields_set
            and getattr(sections[section], key) is not None
        ):
            unused.append(name)
    for feeder, own in params.feeders.items():
        keys = (name.removeprefix("feeder.") for name in ONE_DAY_KEYS if name.startswith("feeder."))
        unused += [
            f"feeders.{feeder}.{key}"
            for key in keys
            if getattr(own, key) != getattr(params.feeder, key)
        ]
    state = "set" if has_year else "null"
    return [f"params.yaml: not used while feeder.series is {state}: {', '.join(unused)}"] * bool(
        unused
    )
