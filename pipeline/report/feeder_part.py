"""What the report needs from the feeders, under either of their protocols."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import pandas as pd

from pipeline.pages.page import Page


class Problem(NamedTuple):
    """Something that can go wrong, in the words of the table of solves, and how often it did."""

    label: str
    times: int


class FeederPart(Protocol):
    """The feeders' results. Each method that takes `metrics` gets all of metrics.json."""

    def metrics(self) -> dict[str, Any]:
        """Its keys of metrics.json: `der`, `models` with `capacity` in it, and any others."""

    def problems(self) -> dict[str, Problem]:
        """By their keys under `problems` in metrics.json."""

    def failures(self) -> pd.DataFrame:
        """Each failed solve's `error`, with any of `feeder`, `time`, `hour`, `state`."""

    def findings(self, metrics: Mapping[str, Any]) -> dict[str, str]:
        """Questions for the first screen, with their answers."""

    def cautions(self) -> list[str]:
        """What those answers do not vouch for."""

    def add_sections(self, page: Page, metrics: dict[str, Any]) -> None:
        """The sections on the aggregators and their feeders."""

    def add_model_section(self, page: Page) -> None:
        """The section on the capacity model, which follows that on the response model."""

    def plots(self) -> dict[str, pd.DataFrame]:
        """The tables `qualified_mw`, `highest_voltage` and `capacity_risk`, which DVC plots."""

    def hashes(self) -> dict[str, str]:
        """By label, the SHA-256 of what each capacity model learned."""
