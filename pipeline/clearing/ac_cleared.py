"""An AC optimal power flow as `flexmarket clear` writes it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from optimization.ac.optimal_flow import OptimalFlow
from optimization.ac.tables import flow_tables
from pipeline.clearing.cleared import Cleared

_AT_LIMIT_MVA = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class AcCleared(Cleared):
    """What the design `ac-opf` gives. Its result is no schedule on a DC network."""

    result: OptimalFlow  # type: ignore[assignment]
    design: str = "ac-opf"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        result, flows = self.result, self.tables["flows"]
        binding = flows["flow_mva"] > flows["limit_mva"] - _AT_LIMIT_MVA
        return {
            "status": result.status,
            "objective": result.objective_usd,
            "lower_bound": result.lower_bound_usd,
            "cost_usd": result.objective_usd,
            "loss_mw": float(flows["loss_mw"].sum()),
            "shortages": [],
            "periods": 1,
            "period_hours": 1.0,
            "binding_lines": flows["line"][binding].tolist(),
            "design": self.design,
            "date": None,
        }

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """`prices`, `dispatch`, `flows`, `voltages`, `balance` and `settlements`, by name."""
        return flow_tables(self.result)

    def report(self, name: str) -> list[str]:
        """The result in a line, for a terminal."""
        result = self.result
        proof = "with no bound on the global optimum"
        if result.lower_bound_usd is not None:
            proof = f"at most ${result.gap_usd:,.2f} above the optimum"
        return [
            f"{name}, {self.design}: {result.status}; ${result.objective_usd:,.2f}, {proof}; "
            f"{self.summary['loss_mw']:z,.1f} MW of losses"
        ]

    @property
    def _can_be_followed(self) -> bool:
        return False
