"""The options that `powerflow` and `qualify` share, and the limits that they set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from optimization.distribution import LimitRules
from optimization.errors import InputError
from pipeline.inputs.feeder_limits import read_limits

Range = tuple[float, float]
GivenRange = tuple[float | None, float | None]

_USUAL_PU = 0.95, 1.05


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that set up a feeder and its limits, as the commands name them."""

    master: Path
    pv: Path | None
    load_scale: float
    pv_output: float
    switching: Path | None
    states: Sequence[str] | None
    series: Path | None
    kvar: Path | None
    start: str | None
    days: int | None
    min_voltage: float | None
    max_voltage: float | None
    min_secondary_voltage: float | None
    max_secondary_voltage: float | None
    nameplate_share: float | None
    emergency: bool
    unbalance: float | None
    reverse_flow: float | None
    limits: Path | None
    waive: Sequence[str] | None
    voltage_step: float | None = None
    either_bank_state: bool = False
    voltage_tolerance: float | None = None
    rating_tolerance: float | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Those among a command's arguments."""
        return cls(**{e.name: arguments[e.name] for e in fields(cls) if e.name in arguments})

    def __post_init__(self) -> None:
        for_series = {"--kvar": self.kvar, "--start": self.start, "--days": self.days}
        for option, value in for_series.items():
            if value is not None and self.series is None:
                raise InputError(f"{option} is for a series; give --series too")
        if self.kvar and self.follows_shapes:
            raise InputError("--kvar is for a table of readings; load shapes give their own vars")
        if self.states and self.switching is None:
            raise InputError("--state names a state of a table; give that with --switching")

    @property
    def follows_shapes(self) -> bool:
        """Whether the series is the load shapes of an OpenDSS file."""
        series = self.series
        return series is not None and (series == self.master or series.suffix.lower() == ".dss")

    @property
    def files(self) -> tuple[Path | None, ...]:
        """All that is read."""
        return self.master, self.pv, self.switching, self.series, self.kvar, self.limits

    def limit_rules(self) -> tuple[Range, LimitRules]:
        """The primary's voltage range, and the other limits."""
        primary = _range((self.min_voltage, self.max_voltage), _USUAL_PU, "voltage")
        secondary = self.min_secondary_voltage, self.max_secondary_voltage
        bounds, waived = read_limits(self.limits) if self.limits else ({}, ())
        figures: dict[str, Any] = {
            "nameplate_share": self.nameplate_share,
            "unbalance": self.unbalance,
            "reverse_mw": self.reverse_flow,
            "step_pu": self.voltage_step,
            "voltage_tolerance_pu": self.voltage_tolerance,
            "rating_tolerance": self.rating_tolerance,
        }
        return primary, LimitRules(
            secondary_voltage_pu=_range(secondary, primary, "secondary-voltage"),
            emergency=self.emergency,
            either_bank_state=self.either_bank_state,
            bounds=bounds,
            waived=(*waived, *(self.waive or ())),
            **{name: value for name, value in figures.items() if value is not None},
        )


def _range(given: GivenRange, usual: Range, option: str) -> Range:
    low, high = (default if own is None else own for own, default in zip(given, usual, strict=True))
    if not 0 < low < high:
        raise InputError(
            f"--min-{option} ({low:g} pu) must be above zero and below --max-{option} ({high:g} pu)"
        )
    return low, high
