"""The `quick` preset from end to end, in a project that runs a copy of the code."""

import json
import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from pipeline.project import CODE_ROOT

PACKAGES = ("pipeline", "training", "features", "optimization")


def dvc(project, *arguments, workers=2):
    environment = os.environ | {"FLEXMARKET_WORKERS": str(workers), "DVC_NO_ANALYTICS": "1"}
    environment["DVC_SITE_CACHE_DIR"] = str(project.parent / "site-cache")
    command = [sys.executable, "-m", "dvc", *arguments]
    done = subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def stages_run(output):
    return set(re.findall(r"Running stage '(.+)'", output))


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dvc") / "my study"
    init = [sys.executable, "-m", "pipeline", "init", folder, "--preset", "quick"]
    subprocess.run(init, cwd=CODE_ROOT, check=True)
    for package in PACKAGES:
        shutil.copytree(CODE_ROOT / package, folder / package)
    edit(folder / "dvc.yaml", f"code: {CODE_ROOT.as_posix()}", "code: .")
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


def test_dvc_shows_the_metrics_and_plots(project):
    assert "ramp.learned.cost_usd" in dvc(project, "metrics", "show")
    plots = json.loads(dvc(project, "plots", "show", "--json"))
    assert (len(plots["data"]), plots.get("errors")) == (4, None)


def test_a_second_run_runs_nothing(project):
    assert stages_run(dvc(project, "repro")) == set()


def test_a_training_parameter_reruns_no_simulation(twin):
    edit(twin / "params.yaml", "estimator: lightgbm", "estimator: network")
    edit(twin / "params.yaml", "epochs: 60", "epochs: 5")
    assert stages_run(dvc(twin, "repro")) == {
        "train_response",
        "predict_response",
        "clear_ramp@learned",
        "replay_ramp@learned",
        "report",
    }


def test_the_formulations_code_reruns_the_simulation(twin):
    edit(twin / "optimization/formulation/dispatch.py", "\n", "\n# edited\n")
    rerun = stages_run(dvc(twin, "repro", "--dry"))
    assert {"day_ahead", "simulate_ramp"} <= rerun
    assert "simulate_feeder" not in rerun


def test_one_worker_gives_the_same_tables_as_two(project, twin):
    assert len(stages_run(dvc(twin, "repro", "--force", workers=1))) == 15
    outputs = [
        path for top in ("data", "models", "reports") for path in (project / top).rglob("*.*")
    ]
    assert len(outputs) > 70
    different = [
        path
        for path in outputs
        if path.read_bytes() != (twin / path.relative_to(project)).read_bytes()
    ]
    assert different == []


def test_the_report_does_not_vouch_for_a_users_own_caps(twin):
    path = twin / "data/predictions/qualified_capacity.parquet"
    caps = pd.read_parquet(path)[["hour", "aggregator"]].assign(qualified_mw=1.0)
    caps.rename(columns=str.title).to_parquet(path)
    dvc(twin, "commit", "--force", "predict_capacity")
    output = dvc(twin, "repro")
    assert stages_run(output) == {"clear_der", "replay_feeder", "report"}
    assert "carry no stated risk" in output
    der = json.loads((twin / "reports/metrics.json").read_text())["der"]
    assert der["learned"] == der["unqualified"]


def test_a_feeder_that_breaks_a_limit_on_its_own_is_named_and_not_worsened(twin):
    edit(twin / "params.yaml", "min_voltage_pu: 0.95", "min_voltage_pu: 0.985")
    # Exact caps promise nothing about forecast error, so the feeder's is taken away.
    ramp, feeder = (twin / "params.yaml").read_text().split("\nfeeder:")
    feeder = feeder.replace("sigma: 0.025", "sigma: 0")
    (twin / "params.yaml").write_text(f"{ramp}\nfeeder:{feeder}")
    assert "With no aggregator at all" in dvc(twin, "repro")
    exact = json.loads((twin / "reports/metrics.json").read_text())["der"]["exact"]
    assert exact["idle_violating_share"] > 0.1
    assert exact["worsening_share"] == exact["unsafe_share"] == 0
    assert "lower voltage at" in (twin / "reports/index.html").read_text()


def test_a_redirect_that_dvc_would_not_see_is_refused(twin, flexmarket, monkeypatch):
    feeder = twin / "data/example/feeder"
    (feeder / "ieee123.dss").rename(feeder.parent / "ieee123.dss")
    edit(feeder / "master.dss", "redirect ieee123.dss", "redirect ../ieee123.dss")
    monkeypatch.chdir(twin)
    code, _, error = flexmarket("stage", "simulate_feeder")
    assert (code, "must lie inside data/example/feeder" in error) == (2, True)
