"""The feeders' part of the report if they have a year: their caps, and then their market."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pipeline.pages.page import Page
from pipeline.params import Params
from pipeline.report import capacity_section
from pipeline.report.capacity_part import CapacityPart
from pipeline.report.der_market_part import MarketPart
from pipeline.report.der_market_section import add_market_sections
from pipeline.report.feeder_part import Problem


@dataclass(frozen=True)
class YearPart:
    """A `FeederPart`."""

    caps: CapacityPart
    market: MarketPart

    @classmethod
    def load(cls, params: Params) -> "YearPart":
        """Read the stages' outputs for all the feeders that the params name."""
        return cls(CapacityPart.load(params), MarketPart.load(params))

    def metrics(self) -> dict[str, Any]:
        return self.market.metrics() | self.caps.metrics()

    def problems(self) -> dict[str, Problem]:
        return self.caps.problems() | self.market.problems()

    def failures(self) -> pd.DataFrame:
        """An hour or a state with no power flow has no message, so `problems` only counts it."""
        return pd.DataFrame()

    def findings(self, metrics: Mapping[str, Any]) -> dict[str, str]:
        return self.caps.findings() | self.market.findings()

    def cautions(self) -> list[str]:
        return self.caps.cautions()

    def add_sections(self, page: Page, metrics: dict[str, Any]) -> None:
        capacity_section.add_capacity_section(page, self.caps)
        add_market_sections(page, self.market)

    def add_model_section(self, page: Page) -> None:
        capacity_section.add_model_section(page, self.caps)

    def plots(self) -> dict[str, pd.DataFrame]:
        return self.caps.plots() | self.market.plots()

    def hashes(self) -> dict[str, str]:
        return self.caps.hashes()
