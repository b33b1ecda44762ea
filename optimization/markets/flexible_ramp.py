"""The fifteen-minute market with a flexible ramping product, on one forecast or on revised ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from optimization.arrays import Bools, Floats, Ints
from optimization.errors import InputError
from optimization.formulation.deployment import Deployment
from optimization.formulation.ramping import Ramping
from optimization.formulation.storage_ramping import StorageRamping
from optimization.grid.case import Case
from optimization.grid.network import load_share
from optimization.grid.products import Outlook, RampPolicy, Scenarios
from optimization.markets.audit import certified
from optimization.markets.ramp_policies import check_policy, learned_floors
from optimization.markets.ramp_pricing import price_window
from optimization.markets.result import Deployed, RampAwards, RampPrices, Result
from optimization.markets.rolling import Path, Roller, Window
from optimization.solver.program import Solution, SolveOptions


def clear_flexible_ramp(
    forecast: Case,
    commitment: Bools,
    policy: RampPolicy,
    *,
    window: Window | None = None,
    options: SolveOptions | None = None,
) -> Result:
    """Roll through the forecast, awarding ramp as the policy asks; price and audit the result.

    The window looks at least one interval ahead, since the last award needs a move to cover.
    """
    check_policy(forecast.system, forecast.periods, policy)
    window = window or Window()
    window = replace(window, ahead=max(window.ahead, 1))
    market = _Market(forecast, commitment, policy, window, options, revised=False)
    floored = replace(
        policy,
        response_factors=None,
        floor_mw=learned_floors(forecast, market.roller.commitment, policy),
    )
    for span in market.roller.spans:
        series = {
            "demand_mw": forecast.demand_mw[span],
            "renewable_mw": forecast.available_mw[span],
        }
        market.step(span, Outlook(**series, policy=floored.at(span)))
    return market.result(forecast, policy)


def clear_revised_ramp(
    basis: Case,
    commitment: Bools,
    outlooks: Sequence[Outlook],
    *,
    window: Window | None = None,
    options: SolveOptions | None = None,
) -> Result:
    """Like `clear_flexible_ramp`, but each window has a forecast and a policy of its own.

    A new forecast may move units beyond the last window's awards, and start more of them. The
    result's case has the forecasts of the binding intervals in place of the `basis`'s series.
    """
    window = window or Window()
    _check_outlooks(basis, outlooks, window)
    market = _Market(basis, commitment, outlooks[0].policy, window, options, revised=True)
    roller = market.roller
    for span, outlook in zip(roller.spans, outlooks, strict=True):
        market.step(span, outlook)

    def arrivals(name: str) -> Floats:
        paths = [getattr(each.policy.deployments, name).swapaxes(0, 1) for each in outlooks]
        return np.vstack([paths[0][:1], roller.binding([path[1:] for path in paths])[:-1]])

    policy = RampPolicy(
        up_mw=roller.binding([each.policy.up_mw for each in outlooks]),
        down_mw=roller.binding([each.policy.down_mw for each in outlooks]),
        units_only=outlooks[0].policy.units_only,
        penalties=outlooks[0].policy.penalties,
    )
    if outlooks[0].policy.deployments is not None:
        paths = {name: arrivals(name).swapaxes(0, 1) for name in ("demand_mw", "renewable_mw")}
        policy = replace(policy, deployments=Scenarios(**paths))
    seen = replace(
        basis,
        demand_mw=roller.binding([each.demand_mw for each in outlooks]),
        renewable_mw=roller.binding([each.renewable_mw for each in outlooks]),
    )
    return market.result(seen, policy)


class _Market:
    """One pass through the windows. `policy` sets the penalties and the number of deployments."""

    def __init__(
        self,
        basis: Case,
        commitment: Bools,
        policy: RampPolicy,
        window: Window,
        options: SolveOptions | None,
        *,
        revised: bool,
    ) -> None:
        roller = self.roller = Roller(basis, commitment, window, merge=False)
        model, dispatch, network = roller.model, roller.dispatch, roller.network
        self._revised = revised
        dispatch.cap_moves(model, np.arange(model.periods)[:, None] == 0)
        batteries = StorageRamping(model, roller.storage)
        self._ramping = Ramping(model, dispatch, network, batteries, policy)
        # From the first period alone, so that no window depends on a later forecast.
        self._load_share = load_share(basis.demand_mw[0])
        self._deployment = None
        if policy.deployments is not None:
            count, share = len(policy.deployments), self._load_share
            self._deployment = Deployment(
                model, dispatch, network, self._ramping, count, share, policy.penalties
            )
        roller.compile(options)
        fall = basis.system.fleet.ramp_down_mw(basis.period_hours)
        self._cap_mw = roller.glide_path(np.broadcast_to(fall, commitment.shape))
        self._path = Path(basis, [roller.initial])
        self._prices: list[tuple[Floats, RampPrices]] = []

    def step(self, span: Ints, outlook: Outlook) -> None:
        """Clear and price the next window."""
        roller, program, policy = self.roller, self.roller.program, outlook.policy
        needs = policy.up_mw, policy.down_mw
        floors = policy.floor_mw or np.zeros((2, *roller.commitment[span].shape))
        self._ramping.load_caps(program, self._cap_mw[span])
        for side, need, elastic, floor in zip(
            ("up", "down"), needs, policy.uncertain_mw or needs, floors, strict=True
        ):
            self._ramping.load(program, side, need[:-1], elastic[:-1], floor[:-1])
        change_mw = np.zeros((len(span) - 1, 0))
        if self._deployment and (paths := policy.deployments) is not None:
            change_mw = paths.net_load_mw.T[1:] - outlook.net_load_mw[:-1, None]
            demand, available = paths.demand_mw[:, 1:], paths.renewable_mw[:, 1:]
            self._deployment.load(
                program, demand.swapaxes(0, 1), available.swapaxes(0, 1), change_mw
            )
        earlier = self._path.solutions
        first = self._keep_promises(earlier[-1]) if earlier else None
        solution = roller.step(self._path, span, self._cap_mw, True, outlook, first)

        buses = len(self._load_share)
        scenario = self._deployment.prices(solution) if self._deployment else None
        self._prices.append(
            price_window(
                roller.network.prices(solution)[:-1],
                (self._ramping.prices(solution, "up"), self._ramping.prices(solution, "down")),
                np.zeros((*change_mw.shape, buses)) if scenario is None else scenario,
                change_mw > 0,
                load_share(outlook.demand_mw[:-1]),
            )
        )

    def _keep_promises(self, last: Solution) -> tuple[Bools, Bools]:
        """The last awards bind the next window: its first commitment, and its first move."""
        roller, at = self.roller, self.roller.window.binding - 1
        spread = roller.pools.spread
        was_on, planned = spread(last["on"][at : at + 2]) > 0.5
        if self._revised:
            return planned, planned | (~was_on & roller.forecast.system.fleet.fast_start)
        awards = (spread(last[name][at]).clip(min=0) for name in ("ramp_up_mw", "ramp_down_mw"))
        roller.dispatch.load_moves(roller.program, *awards)
        output = last["discharge_mw"][at] - last["charge_mw"][at]
        least, most = output - last["battery_down_mw"][at], output + last["battery_up_mw"][at]
        self._ramping.batteries.load_first(roller.program, least, most)
        return planned, planned

    def result(self, seen: Case, policy: RampPolicy) -> Result:
        """The audited result, given the series and the policy of the binding intervals."""
        roller, path = self.roller, replace(self._path, case=seen)

        def joined(name: str) -> Floats:
            return roller.joined(path, name)

        lmps, by_window = zip(*self._prices, strict=True)
        parts = {
            name: roller.binding([getattr(prices, name) for prices in by_window])
            for name in vars(by_window[0])
        }
        ends_window = np.arange(1, seen.periods + 1) % roller.window.binding == 0
        ramp = RampAwards(
            policy=policy,
            up_mw=roller.pools.spread(joined("ramp_up_mw")).clip(min=0),
            down_mw=roller.pools.spread(joined("ramp_down_mw")).clip(min=0),
            battery_up_mw=joined("battery_up_mw").clip(min=0),
            battery_down_mw=joined("battery_down_mw").clip(min=0),
            up_by_plants_mw=joined("up_by_plants_mw"),
            down_by_plants_mw=joined("down_by_plants_mw"),
            up_shortfall_mw=joined("up_shortfall_mw"),
            down_shortfall_mw=joined("down_shortfall_mw"),
            revised=ends_window & self._revised,
            prices=RampPrices(**parts),
            deployed=self._deployed(self._deployment) if self._deployment else None,
        )
        result = replace(roller.result(path, prices=False), ramp=ramp, lmp=roller.binding([*lmps]))
        return certified(result, roller.commitment)

    def _deployed(self, deployment: Deployment) -> Deployed:
        roller, path, system = self.roller, self._path, self._path.case.system
        flow = system.flow_mw(roller.joined(path, "deployed_injection_mw"))
        spill = np.zeros((*flow.shape[:2], len(system.renewables)))
        spill[..., ~system.must_take] = roller.joined(path, "spill_mw")
        response = roller.binding([*map(deployment.responses, path.solutions)])
        units = len(roller.pools.size)
        return Deployed(
            response_mw=roller.pools.spread(response[..., :units]),
            battery_response_mw=response[..., units:],
            spill_mw=spill,
            missing_mw=roller.joined(path, "missing_mw") - roller.joined(path, "excess_mw"),
            overload_mw=system.beyond_range_mw(flow).clip(min=0).sum(axis=2),
            load_share=self._load_share,
        )


def _check_outlooks(basis: Case, outlooks: Sequence[Outlook], window: Window) -> None:
    runs, system = -(-basis.periods // window.binding), basis.system
    if window.ahead < 1:
        raise InputError("the window must look ahead, since the last award needs a move to cover")
    if len(outlooks) != runs:
        raise InputError(
            f"the case needs {runs} outlooks, one for each window, not {len(outlooks)}"
        )
    for number, outlook in enumerate(outlooks):
        policy, first = outlook.policy, outlooks[0].policy
        try:
            Case(system=system, demand_mw=outlook.demand_mw, renewable_mw=outlook.renewable_mw)
            if len(outlook.demand_mw) != window.length:
                raise InputError(f"it must have the window's {window.length} periods")
            check_policy(system, window.length, policy)
            if policy.response_factors is not None:
                raise InputError("give its floors as floor_mw, not as response_factors")
            if len(policy.deployments or ()) != len(first.deployments or ()):
                raise InputError("it must have as many deployments as the first")
            if (policy.penalties, policy.units_only) != (first.penalties, first.units_only):
                raise InputError("it must have the same penalties and units_only as the first")
        except InputError as error:
            raise InputError(f"outlook {number}: {error}") from None
