"""The `quick` preset from end to end, from the wheel, in a new environment outside the checkout."""

import html
import json
import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from pipeline.project import CODE_ROOT

NAME = "<script>=$x^$&</script>"


def run(environment, folder, *command, **variables):
    """A command as typed by a user who has activated the environment."""
    variables = os.environ | {"FLEXMARKET_WORKERS": "2", "DVC_NO_ANALYTICS": "1"} | variables
    variables["PATH"] = f"{environment / 'bin'}{os.pathsep}{variables['PATH']}"
    variables["DVC_SITE_CACHE_DIR"] = str(folder.parent / "site-cache")
    for name in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE"):
        variables.pop(name, None)
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def stages_run(output):
    return set(re.findall(r"Running stage '(.+)'", output))


def examples(page, language):
    """The manual's code that needs a project."""
    text = (CODE_ROOT / "docs" / page).read_text()
    return re.findall(f"```{language} project\n(.*?)```", text, re.DOTALL)


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """Installed without bytecode, as some installers do, so that running it adds files."""
    folder = tmp_path_factory.mktemp("wheel") / "my python"
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", folder.parent, CODE_ROOT], check=True)
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    (wheel,) = folder.parent.glob("flexmarket-*.whl")
    pins = CODE_ROOT / "requirements.txt"
    run(folder, folder.parent, "pip", "install", "--no-compile", "--constraint", pins, wheel)
    return folder


@pytest.fixture(scope="module")
def dvc(environment):
    return lambda project, *arguments, **more: run(environment, project, "dvc", *arguments, **more)


@pytest.fixture(scope="module")
def project(environment, dvc, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dvc") / "my study"
    run(environment, folder.parent, "flexmarket", "init", folder.name, "--preset", "quick")
    assert str(CODE_ROOT) not in (folder / "dvc.yaml").read_text()
    assert len(stages_run(dvc(folder, "repro"))) == 15
    return folder


@pytest.fixture
def twin(project, tmp_path):
    return shutil.copytree(project, tmp_path / "twin")


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


@pytest.fixture(scope="module")
def metrics(project):
    return json.loads((project / "reports" / "metrics.json").read_text())


def test_the_metrics_have_every_promised_key(metrics):
    promised = {
        "ramp": (
            ("unrestricted", "proxy", "proxy_matched", "deployment", "learned"),
            ("cost_usd", "violation_mwh", "fast_start_intervals", "award_mw"),
        ),
        "der": (
            ("unqualified", "learned", "exact"),
            ("violating_share", "max_violation_pu", "qualified_mwh"),
        ),
    }
    for loop, (policies, names) in promised.items():
        assert all(metrics[loop][policy][name] >= 0 for policy in policies for name in names)
    assert {"mae_mw", "overprediction_share"} <= set(metrics["models"]["capacity"])
    assert not any(metrics["problems"].values())


def test_learning_helps_even_at_this_size(metrics):
    ramp, der = metrics["ramp"], metrics["der"]
    assert metrics["models"]["response"]["r2"] > 0.5
    assert ramp["unrestricted"]["cost_usd"] < ramp["learned"]["cost_usd"]
    assert ramp["learned"]["cost_usd"] < min(
        ramp[p]["cost_usd"] for p in ("proxy", "proxy_matched")
    )
    assert ramp["proxy_matched"]["award_mw"] == pytest.approx(ramp["learned"]["award_mw"], rel=0.02)
    assert der["learned"]["violating_share"] < der["unqualified"]["violating_share"] / 10
    assert der["learned"]["qualified_mwh"] > der["exact"]["qualified_mwh"] / 2


def test_the_metrics_are_the_means_of_the_run_tables(project, metrics):
    replay = pd.concat(map(pd.read_parquet, (project / "data/ramp_replay").iterdir()))
    cost = replay.pivot(index="scenario", columns="policy", values="cost_usd")
    assert metrics["ramp"]["proxy"]["cost_usd"] == pytest.approx(cost["proxy"].mean())
    paired = metrics["learned_minus"]["proxy"]["cost_usd"]
    assert paired["mean"] == pytest.approx((cost["learned"] - cost["proxy"]).mean())
    caps = pd.read_parquet(project / "data/predictions/qualified_capacity.parquet")
    assert metrics["der"]["learned"]["qualified_mwh"] == pytest.approx(caps["qualified_mw"].sum())


def test_awards_stay_within_the_qualified_capacity(project):
    awards = pd.read_parquet(project / "data/der_markets/aggregators.parquet")
    assert (awards["energy_mw"] + awards["reserve_mw"] <= awards["qualified_mw"] + 1e-6).all()
    energy = awards.groupby("policy")["energy_mw"].sum()
    assert 0 < energy["learned"] < energy["unqualified"]


def test_the_report_is_one_offline_file_that_quotes_the_metrics(project, metrics):
    page = (project / "reports" / "index.html").read_text()
    assert f"${-metrics['learned_minus']['proxy']['cost_usd']['mean']:,.0f} a day" in page
    assert page.count("<img") >= 5
    assert not re.findall(r'(?:src|href)="(?!data:)', page)


def test_dvc_shows_the_metrics_and_plots(dvc, project):
    assert "ramp.learned.cost_usd" in dvc(project, "metrics", "show")
    plots = json.loads(dvc(project, "plots", "show", "--json"))
    assert (len(plots["data"]), plots.get("errors")) == (4, None)


def test_the_manuals_predictions_reach_the_markets(environment, twin):
    (commands,), (code,) = (examples("predictions.md", each) for each in ("sh", "python"))
    run(environment, twin, "sh", "-ec", commands)
    for own, staged in (("caps", "qualified_capacity"), ("factors", "response_factors")):
        pd.testing.assert_frame_equal(
            pd.read_csv(twin / f"{own}.csv"),
            pd.read_parquet(twin / f"data/predictions/{staged}.parquet"),
        )
    caps = pd.read_csv(twin / "caps.csv").query("aggregator == 'der01'")["qualified_mw"].repeat(4)
    dispatch = pd.read_parquet(twin / "fmm/dispatch.parquet").query("unit == 'der01'")
    assert list(dispatch["available_mw"]) == pytest.approx(list(caps))
    assert 0 < dispatch["power_mw"].sum() <= caps.sum() + 1e-6
    assert "lmp" in run(environment, twin, "python", "-c", code)


def test_the_pipeline_runs_on_the_ieee_118_bus_system(dvc, project, twin, flexmarket, monkeypatch):
    monkeypatch.chdir(twin)
    exec(*examples("cases.md", "python"), {})
    edit(twin / "params.yaml", "case: rts-gmlc", "case: data/systems/ieee118")
    edit(twin / "params.yaml", "2020-07-10", "2024-06-03")
    assert len(stages_run(dvc(twin, "repro"))) == 15 - 3  # the feeder's model stays
    ahead = twin / "data/day_ahead/2024-06-03"
    assert pd.read_parquet(ahead / "prices.parquet")["bus"].nunique() == 118
    assert json.loads((ahead / "summary.json").read_text())["binding_lines"]
    metrics = json.loads((twin / "reports/metrics.json").read_text())
    cost = {policy: figures["cost_usd"] for policy, figures in metrics["ramp"].items()}
    assert cost["unrestricted"] < cost["learned"] < cost["proxy"]
    assert not any(metrics["problems"].values())

    series = ["data/deployments/series.parquet", "--day-ahead", ahead]
    factors = ["--response-factors", project / "data/predictions/response_factors.parquet"]
    for command in (
        ["predict", project / "models/response", "data/deployments/features.parquet"],
        ["predict", project / "models/response", *series],
        ["clear", "data/systems/ieee118", *factors],
    ):
        code, _, error = flexmarket(*command, "--out", "out.csv")
        assert (code, "another system" in error) == (2, True), error


def test_a_second_run_runs_nothing(dvc, project):
    assert stages_run(dvc(project, "repro")) == set()


def test_a_training_parameter_reruns_no_simulation(dvc, twin):
    edit(twin / "params.yaml", "estimator: lightgbm", "estimator: network")
    edit(twin / "params.yaml", "epochs: 60", "epochs: 5")
    assert stages_run(dvc(twin, "repro")) == {
        "train_response",
        "predict_response",
        "clear_ramp@learned",
        "replay_ramp@learned",
        "report",
    }


def test_the_formulations_code_reruns_the_simulation(environment, dvc, twin):
    (path,) = environment.glob("lib/*/site-packages/optimization/formulation/dispatch.py")
    before = path.stat()
    edit(path, "\n", "\n# edited\n")
    try:
        rerun = stages_run(dvc(twin, "repro", "--dry"))
    finally:
        edit(path, "\n# edited\n", "\n")
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))  # which its bytecode records
    assert {"day_ahead", "simulate_ramp"} <= rerun
    assert "simulate_feeder" not in rerun


def test_one_worker_gives_the_same_tables_as_two(dvc, project, twin):
    shutil.rmtree(twin / "data/shards")
    assert len(stages_run(dvc(twin, "repro", "--force", FLEXMARKET_WORKERS="1"))) == 15
    outputs = [
        path
        for top in ("data", "models", "reports")
        for path in (project / top).rglob("*.*")
        if path.suffix != ".shard"
    ]
    assert len(outputs) > 70
    different = [
        path
        for path in outputs
        if path.read_bytes() != (twin / path.relative_to(project)).read_bytes()
    ]
    assert different == []


def test_the_report_does_not_vouch_for_a_users_own_caps(dvc, twin):
    path = twin / "data/predictions/qualified_capacity.parquet"
    caps = pd.read_parquet(path)[["hour", "aggregator"]].assign(qualified_mw=1.0)
    caps.rename(columns=str.title).to_parquet(path)
    dvc(twin, "commit", "--force", "predict_capacity")
    output = dvc(twin, "repro")
    assert stages_run(output) == {"clear_der", "replay_feeder", "report"}
    assert "carry no stated risk" in output
    der = json.loads((twin / "reports/metrics.json").read_text())["der"]
    assert der["learned"] == der["unqualified"]


def test_a_feeders_own_violation_is_not_worsened_and_names_stay_text(dvc, twin):
    edit(twin / "params.yaml", "min_voltage_pu: 0.95", "min_voltage_pu: 0.985")
    # Exact caps promise nothing about forecast error, so the feeder's is taken away.
    ramp, feeder = (twin / "params.yaml").read_text().split("\nfeeder:")
    feeder = feeder.replace("sigma: 0.025", "sigma: 0")
    (twin / "params.yaml").write_text(f"{ramp}\nfeeder:{feeder}")
    edit(twin / "data/example/feeder/aggregators.csv", "der01", NAME)
    assert "With no aggregator at all" in dvc(twin, "repro")
    exact = json.loads((twin / "reports/metrics.json").read_text())["der"]["exact"]
    assert exact["idle_violating_share"] > 0.1
    assert exact["worsening_share"] == exact["unsafe_share"] == 0
    page = (twin / "reports/index.html").read_text()
    assert "lower voltage at" in page
    assert (NAME in page, html.escape(NAME) in page) == (False, True)


def test_a_redirect_that_dvc_would_not_see_is_refused(twin, flexmarket, monkeypatch):
    feeder = twin / "data/example/feeder"
    (feeder / "ieee123.dss").rename(feeder.parent / "ieee123.dss")
    edit(feeder / "master.dss", "redirect ieee123.dss", "redirect ../ieee123.dss")
    monkeypatch.chdir(twin)
    code, _, error = flexmarket("stage", "simulate_feeder")
    assert (code, "must lie inside data/example/feeder" in error) == (2, True)
