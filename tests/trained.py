"""A small project with a trained policy and a trained feeder, made without DVC."""

import contextlib
import shutil
from pathlib import Path

import pandas as pd

from pipeline.capacity import steps
from pipeline.inputs.params_file import read_params
from pipeline.paths import MAIN_FEEDER, feeder_places
from pipeline.project.creation import change_params, create_project
from pipeline.stages import simulate_policy, train_policy
from tests.resistive_feeder import MASTER, meters

METERS = meters(days=50).assign(time=lambda table: table["time"] - pd.Timedelta(days=14))
"""The feeder's, from 15 February to 5 April. It trains until 15 March."""


def train_small_project(folder, small_system):
    """The policy trains on 1 to 16 March, and the system's series end with 21 March."""
    create_project(folder, "quick")
    shutil.copytree(small_system, folder / "data/systems/small")
    (feeder := folder / "data/feeders/plain").mkdir()
    (feeder / "master.dss").write_text(MASTER)
    sites = "aggregator,bus,phase,capacity_mw,energy_offer_usd_per_mwh\nx,end,abc,5,1\n"
    (feeder / "sites.csv").write_text(sites)
    METERS.to_csv(feeder / "meters.csv", index=False)
    own = {"folder": "data/feeders/plain", "aggregators": "sites.csv", "series": "meters.csv"}
    own |= dict.fromkeys(("pv", "forecast", "profiles")) | {"split": "2021-03-17"}
    own |= {"controls": "held", "each_load_sigma": 0}
    changes = {f"feeder.{name}": value for name, value in own.items()} | {
        "system.case": "data/systems/small",
        "system.days": ["2021-03-19"],
        "closed_loop.split": "2021-03-18",
        "closed_loop.day_ahead_gap": 0.005,
        "train_capacity.risk": 0.05,
        "clear_der.substation_bus": "3",
    }
    change_params(folder / "params.yaml", changes)
    with contextlib.chdir(folder):
        params = read_params(Path("params.yaml"))
        simulate_policy.run(params)
        train_policy.run(params)
        for step in (steps.simulate, steps.train):
            step(params.feeder, params, feeder_places(MAIN_FEEDER))
    return folder
