"""Small worlds for the closed loop."""

import datetime as dt
from dataclasses import replace

import numpy as np

from optimization import Battery, History, MarketRules, Outage, Renewable, SolveOptions
from optimization.simulation.closed_loop import ClosedLoop
from pipeline.policies import named_policy, prepared
from pipeline.simulating.setting import make_world
from tests.builders import at_last_bus, case, line, unit

FIRST_DAY = dt.date(2021, 3, 1)
EXACT = MarketRules(day_ahead_options=SolveOptions(gap=0), real_time_options=SolveOptions(gap=0))


def at(hours):
    """A time, in hours from the first midnight."""
    return dt.datetime.combine(FIRST_DAY, dt.time()) + dt.timedelta(hours=hours)


def steps(*levels, days=1):
    """Five-minute values from pairs of an hour and the MW that hold from then on."""
    series = np.zeros(288 * days)
    for hour, mw in levels:
        series[round(12 * hour) :] = mw
    return series


def history_of(units, actual_mw, forecast_mw=None, plants_mw=None, **system):
    """Demand lies at the last bus. The forecast is by default the actual series' hourly mean."""
    system = case(
        units, [0], renewable_mw=None if plants_mw is None else plants_mw[:1], **system
    ).system

    def by_site(demand):
        plants = np.zeros((len(demand), 0)) if plants_mw is None else plants_mw
        return np.hstack([at_last_bus(demand, len(system.buses)), plants])

    forecast = by_site(actual_mw if forecast_mw is None else forecast_mw)
    hourly = forecast.reshape(-1, 12, forecast.shape[1]).mean(axis=1)
    return History(
        system=system, first_day=FIRST_DAY, day_ahead_mw=hourly, actual_mw=by_site(actual_mw)
    )


def ready(policies, world, rules):
    """The policies, with those that are given by name made ready for all the world's days."""
    named = {k: named_policy(e, seed=0) if isinstance(e, str) else e for k, e in policies.items()}
    return prepared(named, world, rules, range(world.history.days), 0)[0]


def run(history, policies, rules=EXACT, days=None, **options):
    """Each day by policy, with no reserve unless `options` say so."""
    world, _ = make_world(history, rules, seed=0, **({"reserves": ()} | options))
    return list(
        ClosedLoop(world, rules, ready(policies, world, rules)).run(
            days or range(history.days), world.operations.initial
        )
    )


def random_world(seed, days=2):
    """A congested triangle with every kind of resource, gusty series, and outages of each kind."""
    random = np.random.default_rng(seed)

    def thermal(name, low, high, price, **more):
        times = {name: random.choice([0, 0.3, 1, 2.2]) for name in ("min_up_h", "min_down_h")}
        limits = {
            name: low + random.choice([0, 10]) for name in ("start_limit_mw", "stop_limit_mw")
        }
        usual = {
            "bus": random.choice([*"abc"]),
            "ramp": random.choice([0.5, 2, 9]),
            "start": 200,
            "idle": 100,
        }
        return unit(
            name, low, high, price + random.uniform(0, 3), **(usual | times | limits | more)
        )

    units = [
        thermal(
            "base",
            20,
            110,
            15,
            must_run=bool(seed % 2),
            notification_h=2,
            start_up_h=random.choice([1, 12]),
        ),
        thermal("mid", 15, 70, 30, start_up_h=1),
        thermal("turbine", 5, 40, 80, fast_start=True, start_up_h=random.choice([0, 0.2, 0.6])),
        thermal("engine", 2, 30, 110, fast_start=True, notification_h=0.1),
        unit("dam", random.choice([0, 4]), 25, 1, bus="b", ramp=3, daily_energy_mwh=150.0),
    ]
    hour = (np.arange(288 * days) + 0.5) / 12
    planned = np.c_[140 - 55 * np.cos(2 * np.pi * hour / 24), 40 + 30 * np.sin(hour / 5 + seed)]
    drift = np.array(
        [np.convolve(e, np.ones(30), "same") for e in random.normal(0, 2.5, (2, len(hour)))]
    ).T
    actual = (planned + drift).clip(0, [np.inf, 90])
    parts = {
        "buses": "abc",
        "lines": [line("ab", 90), line("bc", 110), line("ac", 100)],
        "renewables": [Renewable(name="wind", bus="a", capacity_mw=90)],
        "batteries": [
            Battery(
                name="cell",
                bus="c",
                charge_mw=10,
                discharge_mw=10,
                capacity_mwh=20,
                initial_mwh=8,
                charge_efficiency=0.9,
            )
        ],
    }
    history = replace(
        history_of(units, planned[:, 0], plants_mw=planned[:, 1:], **parts),
        actual_mw=np.c_[at_last_bus(actual[:, 0], 3), actual[:, 1]],
    )
    names = ["base", "mid", "turbine", "dam", "wind", "cell", "ab", "ac", "bc"]
    outages = [
        Outage(
            name=str(name),
            start=at(start := random.uniform(0, 24 * days)),
            end=at(start + random.uniform(0.1, 6)),
            max_mw=random.choice([0, 0, 8, 30]),
            planned=random.random() < 0.4,
        )
        for name in random.choice(names, 3 * days)
    ]
    return history, outages
