"""Running commands in a project as a user would, and making a project small."""

import os
import re
import shutil
import subprocess

from pipeline.project.creation import PRESETS, change_params
from pipeline.project.stage_params import ONE_DAY_KEYS

_SMALL = {
    "case: rts-gmlc": "case: data/systems/small",
    "2020-07-10": "2021-03-15",
    "shard_scenarios: 15": "shard_scenarios: 4",
    "simulate_ramp:\n  scenarios: 30": "simulate_ramp:\n  scenarios: 62",
    "aggregators: resources.csv": "aggregators: aggregators.csv",
    "controls: acting": "controls: held",
    'substation_bus: "106"': 'substation_bus: "3"',
}
_ONE_DAY = {
    **{name: value for name, value in PRESETS["paper"].items() if name in ONE_DAY_KEYS},
    "feeder.series": None,
    "simulate_feeder.spread": 0.05,
    "simulate_feeder.states_per_hour": 4,
    "train_capacity.trees": 60,
    "train_capacity.risk_covers_forecast_error": False,
    "train_capacity.calibration_states_per_hour": 6,
    "replay_feeder.events": 5,
}
_FEEDER = {
    "master.dss": """new circuit.small basekv=12.47 pu=1.03
new line.a bus1=sourcebus bus2=mid r1=1 x1=2 r0=2 x0=4 length=1
new line.b bus1=mid bus2=end r1=2 x1=2 r0=4 x0=4 length=1
new load.one bus1=end kv=12.47 kw=900 pf=0.95
set voltagebases=[12.47]
calcvoltagebases
""",
    "aggregators.csv": "aggregator,bus,phase,capacity_mw\nnear,mid,1,2\nfar,end,2,2\nfar,mid,2,1\n",
}


def make_small(project, small_system, *, year=False):
    """Turn a new `quick` project into one of three buses and a feeder of two lines.

    The feeder follows the one-day protocol, unless it is to keep the example's `year`.
    """
    shutil.copytree(small_system, project / "data/systems/small")
    for old, new in (_SMALL | {"pv: pv.csv": "pv: null"}).items():
        edit(project / "params.yaml", old, new)
    for name, text in _FEEDER.items():
        (project / "data/example/feeder" / name).write_text(text)
    if year:
        edit(project / "params.yaml", "2020-07-01", "2020-03-01")
    else:
        use_one_day(project)


def use_one_day(project, **changes):
    """Give a new project the one-day protocol, at small sizes."""
    change_params(project / "params.yaml", _ONE_DAY | changes)


def run(environment, folder, *command, code=0, **variables):
    """A command as typed by a user who has activated the environment, if one is given."""
    variables = os.environ | {"FLEXMARKET_WORKERS": "1", "DVC_NO_ANALYTICS": "1"} | variables
    if environment:
        variables["PATH"] = f"{environment / 'bin'}{os.pathsep}{variables['PATH']}"
    for role in ("AUTHOR", "COMMITTER"):
        variables |= {f"GIT_{role}_NAME": "test", f"GIT_{role}_EMAIL": "test@example.invalid"}
    variables["DVC_SITE_CACHE_DIR"] = str(folder.parent / "site-cache")
    for name in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE"):
        variables.pop(name, None)
    done = subprocess.run(
        command, cwd=folder, env=variables, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout + done.stderr * bool(code)


def stages_run(output):
    return set(re.findall(r"Running stage '(.+)'", output))


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))
