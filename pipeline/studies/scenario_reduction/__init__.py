"""Residual commitment on a few scenarios that stand for a year's forecast errors."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, get_args

import numpy as np
import pandas as pd
import typer

from features.counts import MOST_AT_ONCE
from features.reduction import Method, reduce_scenarios
from features.streams import stream
from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.history import History
from optimization.grid.products import ReserveRule, Scenarios
from optimization.grid.sites import by_site, to_scenarios
from optimization.markets.day_ahead import clear_day_ahead
from optimization.markets.result import Result
from optimization.markets.stochastic import commit_stochastic, foresight_costs_usd
from optimization.markets.tables import long_table
from optimization.solver.program import SolveOptions
from pipeline.clearing.preparation import study_options
from pipeline.clearing.ramp_designs import after_day_ahead
from pipeline.clearing.uncertainty import RANKING, SEED, historical, quarters
from pipeline.execution import run_jobs
from pipeline.inputs.cases import read_history
from pipeline.inputs.rts_gmlc import PACKAGED
from pipeline.market_files import stochastic_summary
from pipeline.notes import print_notes
from pipeline.studies._common import figures
from pipeline.studies._common.days import load_for_replay
from pipeline.studies._common.options import (
    CaseName,
    FastStart,
    Gap,
    Out,
    Seed,
    day_option,
)
from pipeline.studies._common.outputs import study_folder, write_study
from pipeline.studies._common.replay import Replay, run_replays
from pipeline.studies.scenario_reduction.page import reduction_page

EXAMPLE = "flexmarket study scenario-reduction --out scenario-reduction"

_DAY = "2020-06-03"
_COUNTS = (3, 5)
_WEEK = 7
_COSTS_A_JOB = 50
_COMPARED = ("total_usd", "cost_usd", "violation_mwh")

Key = tuple[str, int, int]
"""A method, the scenarios that it keeps, and the trial, which only `sample` has several of."""

_DETERMINISTIC: Key = "deterministic", 1, 0
_TABLES = ("runs", "scenarios", "commitments")


def study(
    out: Out = Path("results"),
    case: CaseName = PACKAGED,
    date: Annotated[str | None, day_option(_DAY)] = None,
    reduce_to: Annotated[
        list[int] | None,
        typer.Option(
            metavar="N",
            min=1,
            max=MOST_AT_ONCE,
            show_default="3, 5",
            help="Scenarios to keep. Repeatable.",
        ),
    ] = None,
    trials: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=1,
            max=MOST_AT_ONCE,
            help="How many plain samples to draw of each size.",
        ),
    ] = 5,
    fast_start: FastStart = False,
    gap: Gap = 0.002,
    seed: Seed = SEED,
) -> None:
    """Commit further units after day-ahead, for scenarios that four reductions choose.

    Alternate weeks of the case's own errors fit the scenarios. The other weeks' errors, laid on
    the same day, score each commitment in the fifteen-minute market.
    """
    counts = sorted(set(reduce_to or _COUNTS))
    with study_folder(out, __name__, _TABLES) as folder:
        history = read_history(case)
        loaded, notes = load_for_replay(case, date, _DAY)
        options = study_options(loaded.case, gap)
        assert loaded.date is not None
        day = history.number(loaded.date)
        fitting, scoring = _split(history, day, counts[-1])
        paths = historical(history, loaded.case, day, fitting, fitting)
        held_out = historical(history, loaded.case, day, scoring, fitting)

        ahead = clear_day_ahead(loaded.case, reserve=ReserveRule(), options=options)
        residual = after_day_ahead(ahead)
        chosen = _reductions(residual, paths.averaged(quarters(residual)), counts, trials, seed)
        solved = run_jobs(
            partial(_commit, residual, options), chosen.values(), "Residual commitments"
        )
        commitments = dict(zip(chosen, solved, strict=True))
        notes += figures.unproven([ahead], (of for _, of in commitments.values()))
        notes += [figures.FAST_START_NOTE] * fast_start
        replays = [
            Replay(_labels(key), result, held_out.of, fast_start=fast_start)
            for key, (result, _) in commitments.items()
        ]
        replayed = run_replays(replays, len(scoring))
        donor = np.array(scoring)[replayed.runs["scenario"]]
        runs = replayed.runs.assign(day=[str(history.date(d)) for d in donor], week=donor // _WEEK)
        by_key = runs[runs["compared"]].groupby(list(_labels(_DETERMINISTIC)))
        summary = {
            "case": case,
            "date": loaded.day,
            "settings": {
                "fitting_days": len(fitting),
                "scoring_days": len(scoring),
                "fast_start": fast_start,
                "gap": gap,
                "seed": seed,
            },
            "day_ahead": figures.day_ahead_figures(ahead),
            "results": [
                _labels(key)
                | {"in_sample": in_sample, "added_unit_hours": int((result.on & ~ahead.on).sum())}
                | _scores(by_key.get_group(key), by_key.get_group(_DETERMINISTIC))
                for key, (result, in_sample) in commitments.items()
            ],
            "notes": notes,
            "failures": replayed.failures,
        }
        tables = {"runs": runs, **_tables(residual, chosen, commitments)}
        write_study(folder, summary, tables, reduction_page(summary, tables))
    print_notes([*notes, *replayed.failures])
    print(f"Scored {len(replays)} commitments on {len(scoring)} days; open {out / 'index.html'}")


def _split(history: History, day: int, most: int) -> tuple[list[int], list[int]]:
    """Alternate weeks, so that both parts have every season. The day itself is in neither."""
    others = [other for other in history.whole_days if other != day]
    fitting, scoring = ([each for each in others if each // _WEEK % 2 == part] for part in (0, 1))
    if not scoring:
        raise InputError("the series must run into a second week, whose errors score the first's")
    if most > len(fitting):
        raise InputError(f"--reduce-to {most}: the series have only {len(fitting)} days to fit on")
    return fitting, scoring


def _labels(key: Key) -> dict[str, Any]:
    return dict(zip(("method", "reduced_to", "trial"), key, strict=True))


def _reductions(
    case: Case, paths: Scenarios, counts: list[int], trials: int, seed: int
) -> dict[Key, tuple[Scenarios, Floats]]:
    """Each method's scenarios and their probabilities."""
    parts = np.array_split(np.arange(len(paths)), -(-len(paths) // _COSTS_A_JOB))
    work = partial(foresight_costs_usd, case, options=RANKING)
    costs = np.concatenate([usd for usd, _ in run_jobs(work, [*map(paths.of, parts)], "Costs")])
    chosen = {_DETERMINISTIC: (to_scenarios(case.system, by_site(case)[None]), np.ones(1))}
    for count in counts:
        for method in get_args(Method):
            for trial in range(trials if method == "sample" else 1):
                generator = stream(seed, "day-ahead", "reduction", count, trial)
                kept = reduce_scenarios(paths, count, method, generator=generator, cost_usd=costs)
                chosen[method, count, trial] = kept.of(paths), kept.probability
    return chosen


def _commit(
    case: Case, options: SolveOptions, scenarios: tuple[Scenarios, Floats]
) -> tuple[Result, dict[str, Any]]:
    """The forecast's schedule under the residual commitment, and three expected costs in sample."""
    paths, probability = scenarios
    residual = commit_stochastic(case, paths, probability, options=options)
    unchanged = commit_stochastic(case, paths, probability, commitment=case.held_on)
    cost, bound = foresight_costs_usd(case, paths, options=options)
    in_sample = stochastic_summary(residual) | {
        "foresight_usd": float(probability @ cost),
        "foresight_bound_usd": float(probability @ bound),
        "day_ahead_commitment_usd": unchanged.expected_usd,
    }
    return clear_day_ahead(case, commitment=residual.on), in_sample


def _scores(runs: pd.DataFrame, deterministic: pd.DataFrame) -> dict[str, Any]:
    """A week's days share weather, so each week is one sample of a difference."""
    apart = figures.differences(runs, deterministic, _COMPARED, sample="week")
    return figures.replay_figures(runs) | {"less_deterministic": apart}


def _tables(
    case: Case,
    chosen: dict[Key, tuple[Scenarios, Floats]],
    commitments: dict[Key, tuple[Result, dict[str, Any]]],
) -> dict[str, pd.DataFrame]:
    period, scenarios, added = {"period": range(case.periods)}, [], []
    for key, (paths, probability) in chosen.items():
        labels = {name: [value] for name, value in _labels(key).items()}
        scenarios.append(
            long_table(
                {**labels, "scenario": range(len(paths)), **period},
                probability=probability[:, None],
                net_load_mw=paths.net_load_mw,
                error_mw=paths.net_load_mw - case.net_load_mw,
            )
        )
        on, units = commitments[key][0].on, {"unit": case.system.fleet.names}
        added.append(long_table({**labels, **period, **units}, on=on, added=on & ~case.held_on))
    return {"scenarios": pd.concat(scenarios), "commitments": pd.concat(added)}
