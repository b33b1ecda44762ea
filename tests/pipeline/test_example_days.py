"""The example's model, as `make run` trains it, on days that it never saw. OpenDSS judges."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.envelope_judge import Judge, dispatches
from benchmarks.feeders import EXAMPLE
from benchmarks.projects import run_stage, scratch_project
from pipeline import predict
from pipeline.inputs.aggregators import read_aggregators
from tests.optimization.distribution.test_volt_var import CONTROL

pytestmark = [pytest.mark.slow, pytest.mark.exhaustive]

PROFILES = pd.read_csv(EXAMPLE / "profiles.csv")


@pytest.fixture(scope="module")
def model():
    with scratch_project("standard") as project:
        for stage in ("simulate_feeder", "train_capacity"):
            run_stage(project, stage)
        yield project / "models/capacity"


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    """The example with its table of PV as OpenDSS's own elements."""
    lines, controlled = [f'redirect "{EXAMPLE / "master.dss"}"'], []
    for unit in pd.read_csv(EXAMPLE / "pv.csv", dtype={"phase": str}).itertuples():
        phases, kva = unit.phase.count(".") + 1, 1120 * unit.capacity_mw
        lines.append(
            f"new pvsystem.{unit.pv} phases={phases} bus1={unit.bus}.{unit.phase} "
            f"kv={4.16 if phases > 1 else 2.40178} pmpp={1000 * unit.capacity_mw} kva={kva} "
            f"kvarmax={kva} kvarmaxabs={kva} vminpu=0.5 vmaxpu=2 %cutin=0 %cutout=0"
        )
        controlled += [f"pvsystem.{unit.pv}"] * (unit.volt_var == "yes")
    lines += [CONTROL, f"edit invcontrol.vv derlist=[{' '.join(controlled)}]"]
    (path := tmp_path_factory.mktemp("example") / "master.dss").write_text("\n".join(lines))
    return path


@pytest.mark.parametrize(
    ("load", "sun"), [(0.9, 1), (0.8, 1), (0.7, 1), (0.6, 1), (1, 0.2), (0.7, 0.2)]
)
def test_less_load_or_clouds_leave_every_hour_safe_and_none_at_zero(model, master, load, sun):
    day = PROFILES.assign(load=load * PROFILES["load"], pv=sun * PROFILES["pv"])
    caps = predict(model, day)
    assert (caps["qualified_mw"] > 0).all()
    sites = read_aggregators(EXAMPLE / "resources.csv").sites
    for hour, own in caps.groupby("hour"):
        judge = Judge(master, sites, day["load"][hour], "acting", day["pv"][hour])
        shares = dispatches(40, sites, hour, judge.phases)
        sizes = own[["qualified_mw", "qualified_import_mw"]].to_numpy().T
        excess = judge.excess(shares * np.where(shares > 0, *sizes))
        assert excess.passes().all(), f"hour {hour}: {excess.worst()}"
    offers = pd.read_csv(EXAMPLE / "resources.csv")["capacity_mw"].to_numpy()
    assert not judge.excess(offers).passes().any()
