"""Clear the fifteen-minute market on the forecast under each ramp policy of a group."""

from dataclasses import fields, replace
from functools import partial
from pathlib import Path

import pandas as pd

from optimization.grid.products import RampPenalties, RampPolicy
from optimization.markets.deliverability import deliverability
from optimization.markets.flexible_ramp import clear_flexible_ramp
from optimization.markets.ramp_policies import matched_proxy
from optimization.markets.result import RampAwards, Result
from pipeline.execution import run_jobs
from pipeline.inputs.predictions import read_response_factors
from pipeline.params import Params
from pipeline.stages import paths
from pipeline.stages.draw_deployments import load_deployments
from pipeline.stages.ramp_day import RampDay
from pipeline.storage import output_folder, write_table
from pipeline.stored import save_result


def run(params: Params, group: str) -> None:
    # `proxy_matched` needs the awards of `learned`, so it is cleared in the same job.
    policies = ("deployment", "proxy") if group == "baseline" else ("learned",)
    jobs = [(params, day, policy) for policy in policies for day in params.days]
    with output_folder(paths.RAMP_MARKETS) as folder:
        for (_, day, _), results in zip(jobs, run_jobs(_clear, jobs, "Ramp awards"), strict=True):
            for policy, result in results.items():
                _save(result, folder / group / policy / day)


def _clear(job: tuple[Params, str, str]) -> dict[str, Result]:
    params, name, wanted = job
    day, offers = RampDay(params, name), params.clear_ramp
    system = day.forecast.system.with_ramp_offers(offers.offer_usd_per_mwh, offers.offer_share)
    forecast = replace(day.forecast, system=system)
    clear = partial(
        clear_flexible_ramp,
        forecast,
        day.commitment,
        window=day.window,
        options=replace(day.options, gap=offers.gap),
    )
    up_mw, down_mw = day.requirement(offers.requirement_sigmas)
    prices = offers.model_dump(include={field.name for field in fields(RampPenalties)})
    proxy = RampPolicy(up_mw=up_mw, down_mw=down_mw, penalties=RampPenalties(**prices))
    deployments = load_deployments(day)
    deployment = replace(proxy, deployments=deployments)
    if wanted != "learned":
        return {wanted: clear(proxy if wanted == "proxy" else deployment)}
    numbers = range(len(deployments))
    factors = read_response_factors(paths.RESPONSE_FACTORS, system, forecast.periods, name, numbers)
    learned = clear(replace(deployment, response_factors=factors))
    awards = _awards(learned)
    matched = matched_proxy(proxy, awards.up_mw.sum(axis=1), awards.down_mw.sum(axis=1))
    return {"learned": learned, "proxy_matched": clear(matched)}


def _awards(result: Result) -> RampAwards:
    assert result.ramp is not None
    return result.ramp


def _save(result: Result, folder: Path) -> None:
    ramp = _awards(result)
    totals = {
        "period": range(result.case.periods),
        "net_load_mw": result.case.net_load_mw,
        "up_requirement_mw": ramp.policy.up_mw,
        "down_requirement_mw": ramp.policy.down_mw,
        "up_award_mw": ramp.up_mw.sum(axis=1),
        "down_award_mw": ramp.down_mw.sum(axis=1),
        "up_by_batteries_mw": ramp.battery_up_mw.sum(axis=1),
        "down_by_batteries_mw": ramp.battery_down_mw.sum(axis=1),
        "up_by_plants_mw": ramp.up_by_plants_mw,
        "down_by_plants_mw": ramp.down_by_plants_mw,
        "up_shortfall_mw": ramp.up_shortfall_mw,
        "down_shortfall_mw": ramp.down_shortfall_mw,
    }
    if ramp.deployed is not None:
        totals["deployment_missing_mw"] = abs(ramp.deployed.missing_mw).mean(axis=1)
        totals["deployment_overload_mw"] = ramp.deployed.overload_mw.mean(axis=1)
    save_result(result, folder)
    write_table(pd.DataFrame(totals), folder / "ramp.parquet")
    for name, table in zip(("deliverability", "stranded"), deliverability(result), strict=True):
        write_table(table, folder / f"{name}.parquet")
