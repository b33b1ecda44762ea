"""A window with learned floors and ten deployments, beside our window with the proxy alone."""

from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from typing import Any
from unittest.mock import patch

from benchmarks.apart import apart
from benchmarks.measure import Clock, Comparison
from benchmarks.projects import run_stage, scratch_project
from optimization import clear_flexible_ramp
from optimization.simulation.paper.ramp import RampMarket
from pipeline.inputs.params_file import read_params
from pipeline.stages.clear_ramp import ramp_market

_STAGES = ("day_ahead", "simulate_ramp", "train_response", "draw_deployments", "predict_response")
_DAYS = {"2020-07-10": "Learned window", "2020-09-01": "Learned window, congested day"}
_POLICIES = ("proxy", "learned")
_REPEATS, _WINDOWS = 5, 24


def run() -> Iterator[Comparison]:
    """On the `standard` preset's days and predictions. Twice the proxy's time is a ratio of 0.5."""
    with scratch_project("standard") as project:
        for stage in _STAGES:
            run_stage(project, stage)
        for day, name in _DAYS.items():
            (proxy, whole_proxy), (learned, whole) = apart(_medians, project, day)
            yield Comparison(
                name=name,
                against="our proxy window",
                ours=learned.seconds / _WINDOWS,
                theirs=proxy.seconds / _WINDOWS,
                target=0.5,
                highs_share=learned.highs_share,
                note=f"Mean of the priced windows of {day}, in the median of {_REPEATS} runs. With "
                f"compiling and the audit, the day takes {whole:.2f} s against {whole_proxy:.2f}.",
            )


def _medians(project: Path, day: str) -> list[tuple[Clock, float]]:
    """The policies take turns, so that a busy moment of the machine falls on both."""
    with chdir(project):
        runs = [[_clear(day, policy) for policy in _POLICIES] for _ in range(_REPEATS)]
    return [
        sorted(each, key=lambda run: run[0].seconds)[_REPEATS // 2]
        for each in zip(*runs, strict=True)
    ]


def _clear(name: str, wanted: str) -> tuple[Clock, float]:
    """The time in the windows, and the whole day's seconds."""
    day, policy = ramp_market(read_params(Path("params.yaml")), wanted, name)
    windows, step = Clock(), RampMarket.clear

    def timed(*arguments: Any) -> Any:
        with windows.running():
            return step(*arguments)

    with patch.object(RampMarket, "clear", timed), Clock().running() as whole:
        clear_flexible_ramp(
            day.forecast, day.commitment, policy, window=day.window, options=day.options
        )
    return windows, whole.seconds
