"""The fifteen-minute market with a flexible ramping product, cleared on the forecast."""

from dataclasses import replace

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.errors import InputError
from optimization.formulation.deployment import Deployment
from optimization.formulation.ramping import Ramping
from optimization.grid.case import Case
from optimization.grid.products import RampPolicy, Scenarios
from optimization.markets.audit import certified
from optimization.markets.result import Deployed, RampAwards, Result
from optimization.markets.rolling import Path, Roller, Window
from optimization.solver.program import SolveOptions


def clear_flexible_ramp(
    forecast: Case,
    commitment: Bools,
    policy: RampPolicy,
    *,
    window: Window | None = None,
    options: SolveOptions | None = None,
) -> Result:
    """Roll through the forecast, awarding ramp as the policy asks, and audit the result.

    The window looks at least one interval ahead, since the last award needs a move to cover.
    """
    _check_shapes(forecast, policy)
    window = window or Window()
    roller = Roller(forecast, commitment, replace(window, ahead=max(window.ahead, 1)), merge=False)
    model, dispatch, paths = roller.model, roller.dispatch, policy.deployments
    dispatch.cap_moves(model, np.arange(model.periods)[:, None] == 0)
    ramping = Ramping(model, dispatch, roller.network, policy.penalties)
    load_share = forecast.demand_mw.sum(axis=0) / forecast.demand_mw.sum()
    if paths is not None:
        deployment = Deployment(model, dispatch, ramping, len(paths), load_share, policy.penalties)
        change_mw = _net_load_change(forecast, paths)
    roller.compile(options)

    floor_up, floor_down = learned_floors(forecast, roller.commitment, policy)
    fall = forecast.system.fleet.ramp_down_mw(forecast.period_hours)
    cap = roller.glide_path(np.broadcast_to(fall, commitment.shape))
    path, program, spread = Path(forecast, [roller.initial]), roller.program, roller.pools.spread
    first = None
    for span in roller.spans:
        moves, arrivals = span[:-1], span[1:]
        ramping.load_caps(program, cap[span])
        ramping.load(program, "up", policy.up_mw[moves], floor_up[moves])
        ramping.load(program, "down", policy.down_mw[moves], floor_down[moves])
        if paths is not None:
            demand, available = paths.demand_mw[:, arrivals], paths.renewable_mw[:, arrivals]
            deployment.load(
                program, demand.swapaxes(0, 1), available.swapaxes(0, 1), change_mw[moves]
            )
        solution = roller.step(path, span, cap, prices=True, first=first)
        # The last awards bind the next window: its first commitment, and its first move.
        first = spread(solution["on"][window.binding]) > 0.5
        awards = (solution[name][window.binding - 1] for name in ("ramp_up_mw", "ramp_down_mw"))
        dispatch.load_moves(program, *(spread(award).clip(min=0) for award in awards))
    ramp = _awards(roller, path, policy, load_share)
    return certified(replace(roller.result(path, prices=True), ramp=ramp), roller.commitment)


def _net_load_change(forecast: Case, deployments: Scenarios) -> Floats:
    """From the forecast in each period to each deployment in the next, by period and scenario."""
    return _next(deployments.net_load_mw.T) - forecast.net_load_mw[:, None]


def learned_floors(forecast: Case, commitment: Bools, policy: RampPolicy) -> tuple[Floats, Floats]:
    """The largest response predicted of each slow unit, up in the rising deployments and down
    in the falling ones. A unit that is not running on both sides of a move has no floor.
    """
    if policy.response_factors is None or policy.deployments is None:
        return np.zeros(commitment.shape), np.zeros(commitment.shape)
    fleet, hours = forecast.system.fleet, forecast.period_hours
    factor = policy.response_factors.clip(-1, 1) * (commitment & _next(commitment))
    factor[..., fleet.fast_start] = 0
    upward = _net_load_change(forecast, policy.deployments).T[..., None] > 0
    return (
        factor.max(axis=0, where=upward, initial=0) * fleet.ramp_up_mw(hours),
        -factor.min(axis=0, where=~upward, initial=0) * fleet.ramp_down_mw(hours),
    )


def _awards(roller: Roller, path: Path, policy: RampPolicy, load_share: Floats) -> RampAwards:
    def joined(name: str) -> Floats:
        return roller.joined(path, name)

    deployed, system = None, path.case.system
    if policy.deployments is not None:
        flow = joined("deployed_injection_mw") @ system.ptdf.T
        spill = np.zeros((*flow.shape[:2], len(system.renewables)))
        spill[..., ~system.must_take] = joined("spill_mw")
        deployed = Deployed(
            response_mw=roller.pools.spread(joined("response_mw")),
            spill_mw=spill,
            missing_mw=joined("missing_mw") - joined("excess_mw"),
            overload_mw=(np.abs(flow) - system.line_limit_mw).clip(min=0).sum(axis=2),
            load_share=load_share,
        )
    return RampAwards(
        policy=policy,
        up_mw=roller.pools.spread(joined("ramp_up_mw")).clip(min=0),
        down_mw=roller.pools.spread(joined("ramp_down_mw")).clip(min=0),
        up_by_plants_mw=joined("up_by_plants_mw"),
        down_by_plants_mw=joined("down_by_plants_mw"),
        up_shortfall_mw=joined("up_shortfall_mw"),
        down_shortfall_mw=joined("down_shortfall_mw"),
        deployed=deployed,
    )


def _next(series: np.ndarray) -> np.ndarray:
    return np.concatenate([series[1:], series[-1:]])


def _check_shapes(forecast: Case, policy: RampPolicy) -> None:
    expected: dict[str, tuple[Floats, tuple[int, ...]]] = {
        "up_mw": (policy.up_mw, (forecast.periods,)),
        "down_mw": (policy.down_mw, (forecast.periods,)),
    }
    if policy.deployments is not None:
        paths, count = policy.deployments, len(policy.deployments)
        expected["demand_mw"] = (paths.demand_mw, (count, *forecast.demand_mw.shape))
        expected["renewable_mw"] = (paths.renewable_mw, (count, *forecast.available_mw.shape))
        if policy.response_factors is not None:
            shape = (count, *forecast.cap_mw.shape)
            expected["response_factors"] = (policy.response_factors, shape)
    for name, (values, wanted) in expected.items():
        if values.shape != wanted:
            raise InputError(f"the ramp policy's {name} has shape {values.shape}, not {wanted}")
