"""Feeder states: drawn round a forecast, and described as features."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.distribution import PowerFlow

TARGET_PREFIX = "qualified_mw:"
AVAILABLE_PREFIX = "available_mw:"


@dataclass(frozen=True, kw_only=True, eq=False)
class FeederStates:
    """One row a state: the scale of each load, the PV output, and each aggregator's MW."""

    load_scale: Floats
    pv_output: Floats
    available_mw: Floats

    def __len__(self) -> int:
        return len(self.load_scale)

    def __getitem__(self, rows: np.ndarray | slice) -> "FeederStates":
        return FeederStates(**{name: values[rows] for name, values in vars(self).items()})

    @property
    def levels(self) -> dict[str, Any]:
        """The keyword arguments that put a power flow into these states."""
        return {"load_scale": self.load_scale, "pv_output": self.pv_output}

    @classmethod
    def forecast(cls, flow: PowerFlow, available_mw: Floats, copies: int = 1) -> "FeederStates":
        """The state that the feeder's taps settled at, `copies` times."""
        feeder = flow.feeder
        return cls(
            load_scale=np.full((copies, len(feeder.loads.names)), feeder.load_scale),
            pv_output=np.full((copies, 1), feeder.pv_output),
            available_mw=np.tile(available_mw, (copies, 1)),
        )

    def spread(
        self,
        capacity_mw: Floats,
        sigma: float,
        each_load_sigma: float,
        generators: Sequence[np.random.Generator],
    ) -> "FeederStates":
        """Other forecasts that the hour might have had, one from each generator.

        Load as a whole, PV, and each aggregator that is not at its capacity move by `sigma`.
        """
        states = self.with_errors(sigma, each_load_sigma, sigma, generators)
        scale = 1 + sigma * _normal(generators, len(capacity_mw))
        varied = (self.available_mw * scale).clip(0, capacity_mw)
        full = self.available_mw >= capacity_mw
        return replace(states, available_mw=np.where(full, self.available_mw, varied))

    def with_errors(
        self,
        load_sigma: float,
        each_load_sigma: float,
        pv_sigma: float,
        generators: Sequence[np.random.Generator],
    ) -> "FeederStates":
        """What each forecast might turn out to be, one from each generator."""
        noise = _normal(generators, 2 + self.load_scale.shape[1])
        load = 1 + load_sigma * noise[:, :1] + each_load_sigma * noise[:, 2:]
        return replace(
            self,
            load_scale=self.load_scale * load.clip(min=0),
            pv_output=(self.pv_output * (1 + pv_sigma * noise[:, 1:2])).clip(0, 1),
        )


def capacity_features(flow: PowerFlow, states: FeederStates) -> pd.DataFrame:
    """For each state: net load by feeder and phase, load, PV, held controls, and availability.

    Acting controls are no feature. Caps then hold wherever those rest, and no forecast says where.
    """
    feeder = flow.feeder
    idle = flow.solve(**states.levels)
    held = {
        **{f"tap:{name}": step for name, step in feeder.taps.items()},
        **{f"capacitor:{name}": step for name, step in feeder.capacitor_steps.items()},
    }
    columns = {
        **_named("net_load_mw:", feeder.head_names, idle.head_mw),
        "load_mw": states.load_scale @ feeder.loads.rated_mw,
        "pv_mw": states.pv_output[:, 0] * feeder.pv.rated_mw.sum(),
        **(held if flow.controls == "held" else {}),
        **_named(AVAILABLE_PREFIX, flow.names, states.available_mw),
    }
    return pd.DataFrame(columns, dtype=float)


def _named(prefix: str, names: Sequence[str], values: Floats) -> dict[str, Floats]:
    return {prefix + name: column for name, column in zip(names, values.T, strict=True)}


def _normal(generators: Sequence[np.random.Generator], count: int) -> Floats:
    return np.stack([generator.standard_normal(count) for generator in generators])
