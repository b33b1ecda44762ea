"""One policy through one block: the market, its replays, and the tables that they give."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from features.unit_response import unit_table
from optimization.arrays import Bools, Floats
from optimization.errors import InfeasibleError, SolveError
from optimization.grid.history import HOURS, QUARTERS
from optimization.grid.products import Outlook, Scenarios
from optimization.grid.sites import to_scenarios
from optimization.markets.deliverability import deliverability
from optimization.markets.fifteen_minute import FifteenMinuteMarket, real_time_basis
from optimization.markets.flexible_ramp import clear_revised_ramp
from optimization.markets.result import Awards, RampAwards, Result
from optimization.markets.rolling import Window
from optimization.markets.settlement import settle
from optimization.markets.tables import long_table, result_tables
from pipeline.studies.backtest.blocks import Block
from pipeline.studies.backtest.outlooks import matched
from pipeline.studies.backtest.plan import CLEARING, REFERENCE, REPLAY, Rules

Job = tuple[Block, str, Sequence[Outlook], Rules]

_FIVE_MINUTE_WINDOW = Window(binding=1, ahead=2)


@dataclass
class Record:
    """Parts of the study's tables by name, and what failed, with its block's first day."""

    tables: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))
    failures: list[tuple[str, str]] = field(default_factory=list)


def run_policy(job: Job) -> Record:
    """`proxy_matched` needs the awards of `learned`, so it runs in the same job."""
    block, policy, outlooks, rules = job
    record = Record()
    run = _Run(block, policy, rules, record)
    with run.noting_failure():
        if policy == REFERENCE:
            run.unrestricted()
            return record
        awards = run.with_awards(outlooks)
        if policy == "learned":
            run = _Run(block, "proxy_matched", rules, record)
            with run.noting_failure():
                run.with_awards(matched(outlooks, awards))
    return record


@dataclass
class _Run:
    block: Block
    policy: str
    rules: Rules
    record: Record

    @contextmanager
    def noting_failure(self) -> Iterator[None]:
        try:
            yield
        except (InfeasibleError, SolveError) as error:
            first = self.block.days.dates[0]
            self.record.failures.append((first, f"block of {first}, {self.policy}: {error}"))

    def unrestricted(self) -> None:
        """No ramp product: the reference for both replays, and the response model's test."""
        block = self.block
        replay = self._replay(block.commitment)
        self._by_day(replay, "capped")
        self._physical(replay, [])
        table = unit_table(block.basis, block.commitment, self._realised(), [replay.power_mw])
        self.record.tables["response"].append(table.dropna())

    def with_awards(self, outlooks: Sequence[Outlook]) -> RampAwards:
        """Clear the market, then replay within its awards, and with its starts but no caps."""
        block = self.block
        market = clear_revised_ramp(block.basis, block.commitment, outlooks, options=CLEARING)
        ramp = market.ramp
        assert ramp is not None
        self._by_day(market, "clearing")
        self._by_day(self._replay(block.commitment, market.move_caps_mw), "capped")
        self._physical(self._replay(market.on), [market])

        tables = result_tables(market)
        self._by_period("prices", tables["prices"])
        self._by_period("awards", tables["awards"].query("ramp_up_mw + ramp_down_mw > 1e-6"))
        for name, table in zip(("deliverability", "stranded"), deliverability(market), strict=True):
            self._by_period(name, table)
        totals = long_table(
            {"period": range(market.case.periods)},
            up_requirement_mw=ramp.policy.up_mw,
            down_requirement_mw=ramp.policy.down_mw,
            up_award_mw=ramp.up_mw.sum(axis=1),
            down_award_mw=ramp.down_mw.sum(axis=1),
            battery_award_mw=(ramp.battery_up_mw + ramp.battery_down_mw).sum(axis=1),
            by_plants_mw=ramp.up_by_plants_mw + ramp.down_by_plants_mw,
            shortfall_mw=ramp.up_shortfall_mw + ramp.down_shortfall_mw,
        )
        self._by_period("ramp", totals)
        return ramp

    def _physical(self, replay: Result, markets: list[Result]) -> None:
        self._by_day(replay, "physical")
        markets = [*markets, replay]
        if self.rules.five_minute:
            markets.append(self._five_minute(replay.on))
            self._by_day(markets[-1], "five_minute")
        for number, date in enumerate(self.block.days.dates):
            paid = settle(self.block.day_ahead[number], *markets, start_h=number * HOURS)
            self._add("settlements", paid, day=date)

    def _realised(self) -> Scenarios:
        return to_scenarios(self.block.basis.system, self.block.days.realised_mw[None])

    def _replay(self, commitment: Bools, awards: Awards | None = None) -> Result:
        market = FifteenMinuteMarket(self.block.basis, commitment, options=REPLAY)
        return _only(market.run(self._realised(), awards=awards, prices=awards is None))

    def _five_minute(self, on: Bools) -> Result:
        """Dispatch on the five-minute series, ten minutes ahead, with no unit free to start."""
        basis, commitment = real_time_basis(self.block.basis, on, 3)
        units = tuple(replace(unit, fast_start=False) for unit in basis.system.units)
        fixed = replace(basis, system=replace(basis.system, units=units))
        market = FifteenMinuteMarket(fixed, commitment, window=_FIVE_MINUTE_WINDOW)
        actual = to_scenarios(fixed.system, self.block.days.actual_mw[None])
        return _only(market.run(actual, prices=True))

    def _by_day(self, result: Result, run: str) -> None:
        dates, hours = self.block.days.dates, result.case.period_hours

        def daily(*arrays: np.ndarray) -> Floats:
            return np.sum([array.reshape(len(dates), -1).sum(axis=1) for array in arrays], axis=0)

        fast = self.block.basis.system.fleet.fast_start
        figures = {
            "day": dates,
            "run": run,
            "cost_usd": daily(result.unit_cost_usd, result.batteries.cost_usd),
            "violation_mwh": hours * daily(result.shortfall_mw, result.surplus_mw),
            "fast_start_intervals": hours * 4 * daily(result.on[:, fast]),
            # Known only for the block as a whole, and spread evenly.
            "gap_usd": result.gap_usd / len(dates),
            "windows_at_node_limit": result.solves["node_limit"] / len(dates),
        }
        self._add("days", pd.DataFrame(figures))

    def _by_period(self, name: str, table: pd.DataFrame) -> None:
        day, period = np.divmod(table["period"].to_numpy(), QUARTERS)
        self._add(name, table.assign(period=period), day=np.take(self.block.days.dates, day))

    def _add(self, name: str, table: pd.DataFrame, **keys: object) -> None:
        front = {"policy": self.policy, "block": self.block.days.dates[0], **keys}
        self.record.tables[name].append(table.assign(**front)[[*front, *table.columns]])


def _only(outcomes: Sequence[Result | Exception]) -> Result:
    (outcome,) = outcomes
    if not isinstance(outcome, Result):
        raise outcome
    return outcome
