"""What the evaluation of one kind of model gives."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from features.streams import stream
from training.evaluation import share_with_block_bootstrap

POLICY = "policy"


@dataclass(frozen=True, kw_only=True, eq=False)
class Part:
    """The policy, or one feeder's capacity model, as each of some folders holds it.

    `models` has each one's scores by its label, the incumbent's first, and `baselines` those of the
    plain rules. `days` and `drift` have a column `model`.
    """

    models: dict[str, dict[str, Any]]
    baselines: dict[str, dict[str, Any]]
    days: pd.DataFrame
    drift: pd.DataFrame
    notes: list[str]


def ratio(part: pd.Series, whole: pd.Series, seed: int) -> dict[str, float | None]:
    """That of two paired series' sums, with its 95 % interval."""
    return share_with_block_bootstrap(part.to_numpy(), whole.to_numpy(), stream(seed, "bootstrap"))
