"""No command overwrites an input, or a file that is not its own earlier output."""

import errno
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexmarket import InputError, clear, load_result
from pipeline import replacing
from pipeline.cli.study import study_names
from pipeline.project.layout import CODE_ROOT, EXAMPLE_FEEDER
from tests.processes import finish, start_python

HERE = Path(__file__).parent
MASTER = EXAMPLE_FEEDER / "master.dss"
QUALIFY = "qualify", MASTER, "--aggregators"


@pytest.fixture(autouse=True)
def work(tmp_path, monkeypatch):
    shutil.copytree(HERE / "net", tmp_path / "net")
    shutil.copy(HERE / "demand_bids.parquet", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FLEXMARKET_WORKERS", "1")


def contents(folder="."):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.fixture
def done(flexmarket):
    def run(*command):
        code, _, error = flexmarket(*command)
        assert code == 0, error
        return error

    return run


@pytest.fixture
def refused(flexmarket, monkeypatch):
    """One message and exit 2, with nothing solved and no file changed. Gives the message."""

    def run(*command):
        before = contents()
        with monkeypatch.context() as patch:
            patch.setattr("highspy.Highs.run", lambda *_: pytest.fail("a market was solved"))
            patch.setattr(
                "optimization.distribution.PowerFlow.solve",
                lambda *_, **__: pytest.fail("a feeder was solved"),
            )
            code, _, error = flexmarket(*command)
        assert (code, error.count("\n"), error.startswith("error: ")) == (2, 1, True), error
        assert contents() == before
        return error

    return run


class TestAnInput:
    def test_demand_bids(self, refused):
        error = refused("clear", "net", "--demand-bids", "demand_bids.parquet", "--out", ".")
        assert "demand_bids.parquet: is an input" in error

    def test_a_case_named_system_json(self, refused):
        case = {
            "Parameters": {"Version": "0.4", "Time horizon (h)": 1},
            "Buses": {"b": {"Load (MW)": 0}},
        }
        Path("system.json").write_text(json.dumps(case))
        assert "system.json: is an input" in refused("clear", "system.json", "--out", ".")

    def test_aggregators_named_capacity(self, refused):
        pd.read_csv(EXAMPLE_FEEDER / "aggregators.csv").to_parquet("capacity.parquet")
        assert "is an input" in refused(*QUALIFY, "capacity.parquet", "--out", ".")

    @pytest.mark.parametrize("spelled", ["x", "./x/", "net/../x", "link"])
    def test_the_day_ahead_result(self, done, refused, spelled):
        done("clear", "net", "--out", "x")
        Path("link").symlink_to("x")
        assert "is an input" in refused("clear", "net", "--day-ahead", "x", "--out", spelled)

    def test_from_python(self):
        clear("net", out="x")
        before = contents()
        with pytest.raises(InputError, match="is an input"):
            clear("net", day_ahead="x").save("x")
        assert contents() == before

    def test_beside_which_nothing_is_written_stays_and_the_command_runs(self, done):
        bids = Path("demand_bids.parquet").read_bytes()
        for out in (".", ".", "net", "net"):
            done("clear", "net", "--out", out)
        assert Path("demand_bids.parquet").read_bytes() == bids


class TestAResultInASubfolder:
    def test_is_not_deleted(self, done):
        done("clear", "net", "--out", "r/day_ahead")
        first = contents("r/day_ahead")
        for _ in range(2):
            done("clear", "net", "--date", "2024-06-04", "--out", "r")
        assert contents("r/day_ahead") == first

    def test_is_not_overwritten(self, done, refused):
        done("clear", "net", "--out", "r/day_ahead")
        assert "r/day_ahead/" in refused("clear", "net", "--design", "fmm", "--out", "r")

    def test_belongs_to_the_run_that_last_wrote_it(self, done):
        for _ in range(2):
            done("clear", "net", "--design", "fmm", "--out", "r")
        done("clear", "net", "--out", "r/day_ahead")
        own = contents("r/day_ahead")
        done("clear", "net", "--date", "2024-06-04", "--out", "r")
        assert contents("r/day_ahead") == own

    def test_of_the_same_day_stays_and_can_be_replaced_later(self, done):
        done("clear", "net", "--design", "fmm", "--out", "r")
        done("clear", "net", "--day-ahead", "r/day_ahead", "--out", "r")
        assert load_result("r/day_ahead").summary["design"] == "day-ahead"
        assert load_result("r").day_ahead is None
        done("clear", "net", "--design", "fmm", "--date", "2024-06-04", "--out", "r")
        assert load_result("r").day_ahead.summary["date"] == "2024-06-04"

    def test_a_projects_models_are_safe_from_the_backtest(self, refused, released_project):
        assert "models/response" in refused("study", "backtest", "--out", released_project)


def test_a_file_in_place_of_the_subfolder(done, refused):
    done("clear", "net", "--out", "y")
    Path("y/day_ahead").write_text("x\n")
    assert "y/day_ahead is a file" in refused("clear", "net", "--design", "fmm", "--out", "y")


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ("100000 --reduce-to 5 --reduction forward-error", "at most 10,000, not 100,000"),
        ("10001 --reduce-to 5 --reduction forward-cost", "at most 10,000, not 10,001"),
        ("10001", "at most 10,000 scenarios"),
        ("100001 --reduce-to 5", "at most 100,000"),
        ("100000 --reduce-to 10000", "the limit is 260"),  # 250 million over 96 x 10,000
    ],
)
def test_too_many_scenarios(refused, options, limit):
    assert limit in refused("clear", "net", "--design", "residual", "--scenarios", *options.split())


def test_too_many_scenarios_for_a_large_case(refused, monkeypatch):
    monkeypatch.setattr("features.counts.MOST_NUMBERS", 1000)
    assert "too many to draw" in refused("clear", "net", "--design", "residual")


COMMANDS = {
    "clear": ["clear", "net"],
    "simulate": ["simulate", "net", "--start", "2024-06-03", "--days", 1],
    "powerflow": ["powerflow", MASTER],
    "qualify": [*QUALIFY, EXAMPLE_FEEDER / "aggregators.csv"],
    **{name: ["study", name] for name in study_names()},
}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_spares_a_users_summary(refused, name):
    Path("demand_bids.parquet").rename("summary.json").write_text('{"mine": true}')
    assert "summary.json: is not this command's" in refused(*COMMANDS[name], "--out", ".")


@pytest.mark.parametrize(
    ("command", "name"),
    [("clear", "prices.parquet"), ("simulate", "index.html"), ("pay-as-bid", "runs.parquet")],
)
def test_a_users_table_or_page(refused, command, name):
    shutil.copy("demand_bids.parquet", name)
    assert name in refused(*COMMANDS[command], "--out", ".")


def test_an_output_that_the_user_has_edited_is_theirs(done, refused):
    done("clear", "net", "--out", "r")
    pd.read_parquet("r/awards.parquet").assign(note="mine").to_parquet("r/awards.parquet")
    assert "awards.parquet" in refused("clear", "net", "--out", "r")


def test_so_is_one_that_still_bears_our_stamp(done, refused):
    done("clear", "net", "--out", "r")
    pq.write_table(pq.read_table("r/prices.parquet").slice(0, 1), "r/prices.parquet")
    assert "has been changed since" in refused("clear", "net", "--out", "r")


def test_a_stages_table_and_predictions_are_no_commands_result(done, refused, released_project):
    command = *COMMANDS["qualify"], "--out"
    assert "capacity.parquet" in refused(*command, released_project / "data/feeder_runs")
    assert "index.html" in refused("study", "volt-var", "--out", released_project / "reports")
    stored = CODE_ROOT / "tests/released/format-1"
    done("powerflow", MASTER, "--out", "r")
    done("predict", stored / "capacity", stored / "states.parquet", "--out", "r/capacity.parquet")
    assert "capacity.parquet" in refused(*command, "r")


@pytest.mark.parametrize("record", [{"files": None}, {"outputs": 3}, {"outputs": {"clear": [1]}}])
def test_a_damaged_record_gives_no_traceback(done, flexmarket, record):
    done("clear", "net", "--out", "r")
    summary = Path("r/summary.json")
    summary.write_text(json.dumps(json.loads(summary.read_text()) | record, indent=2))
    assert flexmarket("clear", "net", "--out", "r")[0] in (0, 2)


def test_a_file_that_appears_during_the_solve():
    result = clear("net")
    Path("prices.parquet").write_text("mine")
    with pytest.raises(InputError, match="would be lost"):
        result.save(".")
    assert not Path("dispatch.parquet").exists()


def test_another_commands_result_is_kept_whole(done):
    done("clear", "net", "--design", "fmm")
    first = load_result("results").summary
    assert "is kept in results/earlier-clear" in done("powerflow", MASTER)
    kept = load_result("results/earlier-clear")
    assert (kept.summary, "prices" in kept.day_ahead.tables) == (first, True)
    assert set(load_result("results").tables) == {"voltages", "currents"}

    done("clear", "net", "--design", "fmm")
    done("clear", "net", "--date", "2024-06-04")
    done("powerflow", MASTER)
    assert load_result("results/earlier-clear").summary["date"] == "2024-06-04"
    assert not list(Path("results").glob("**/day_ahead/*"))


def test_the_first_releases_results_can_be_replaced(done, released_project, monkeypatch):
    monkeypatch.chdir(released_project)
    done("clear", "data/systems/small", "--date", "2021-03-02", "--out", "results/fmm")
    assert not list(Path("results/fmm").glob("day_ahead/*"))
    feeder = "feeders/village/master.dss"
    aggregators = "feeders/village/aggregators.csv"
    done("qualify", feeder, "--aggregators", aggregators, "--out", "results/feeder")
    assert sorted(os.listdir("results/feeder")) == [  # noqa: PTH208
        *("capacity.parquet", "currents.parquet", "index.html", "limits.parquet"),
        *("sites.parquet", "summary.json", "voltages.parquet"),
    ]


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_predictions_replace_only_predictions(done, refused, ending):
    stored = CODE_ROOT / "tests/released/format-1"
    command = "predict", stored / "capacity", stored / "states.parquet", "--out"
    for _ in range(2):
        done(*command, f"caps.{ending}")
    shutil.copy(stored / ("runs.parquet" if ending == "parquet" else "expected/runs.csv"), ".")
    assert "would be lost" in refused(*command, f"runs.{ending}")


class TestAPlaceThatCannotBeWritten:
    @pytest.mark.parametrize("out", ["gone", "gone/below", "loop"])
    def test_a_link_that_leads_nowhere(self, refused, out):
        Path("gone").symlink_to("nowhere")
        Path("loop").symlink_to("loop")
        assert "leads nowhere" in refused("clear", "net", "--out", out)

    def test_a_link_in_place_of_an_output(self, refused):
        Path("prices.parquet").symlink_to("nowhere")
        assert "is a link that leads nowhere" in refused("clear", "net", "--out", ".")

    def test_a_way_back_out_of_a_missing_folder(self, refused):
        command = "clear", "net", "--demand-bids", "demand_bids.parquet", "--out", "missing/.."
        assert "'..' is missing" in refused(*command)

    def test_a_name_that_is_too_long(self, refused):
        assert "too long" in refused("clear", "net", "--out", f"new/{'x' * 300}")

    def test_a_forbidden_folder(self, refused, monkeypatch):
        """Root may write anywhere, so the system's answer is played."""

        def forbid(*_, **__):
            raise PermissionError(errno.EACCES, "Permission denied")

        monkeypatch.setattr("tempfile.mkdtemp", forbid)
        assert "r: cannot write there (Permission denied)" in refused("clear", "net", "--out", "r")

    @pytest.mark.slow
    def test_a_full_disk(self, done, tmp_path):
        done("clear", "net", "--out", "r")
        before = contents()
        program = (
            "import resource, signal; from pipeline.cli import main;"
            "signal.signal(signal.SIGXFSZ, signal.SIG_IGN);"
            "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)); main()"
        )
        command = ["-B", "-c", program, "clear", "net", "--date", "2024-06-04", "--out", "r"]
        code, output = finish(start_python(command, tmp_path, {"PYTHONPATH": str(CODE_ROOT)}))
        assert (code, output.count("\n"), "make room" in output) == (1, 1, True), output
        assert contents() == before


NAMES = st.sets(st.sampled_from(["a", "b", "summary.json", "deep/a", "deep/er/b"]))


@pytest.mark.parametrize("how", ["fails", "is killed"])
@given(earlier=NAMES, new=NAMES, stale=NAMES, moves=st.integers(0, 9))
def test_outputs_change_all_at_once_or_not_at_all(
    tmp_path_factory, how, earlier, new, stale, moves
):
    def write(folder, names, text):
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text)

    out, left, replace = tmp_path_factory.mktemp("out"), iter(range(moves, -99, -1)), Path.replace

    def move(source, target):
        if next(left) == 0:
            raise OSError(errno.EIO, "Input/output error")
        return replace(source, target)

    write(out, earlier, "old")
    expected = dict.fromkeys(earlier - stale, "old") | dict.fromkeys(new, "new")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "replace", move)
        if how == "is killed":
            patch.setattr(replacing, "_settle", lambda _: None)
        try:
            with replacing.output_folder(out, lambda: stale - new) as scratch:
                write(scratch, new, "new")
        except InputError:
            expected = dict.fromkeys(earlier, "old")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(replacing, "_is_alive", lambda _: False)
        with replacing.output_folder(out):  # the next command clears up
            pass
    found = {str(name): (out / name).read_text() for name in replacing.files_below(out)}
    assert found == expected


@pytest.mark.parametrize(
    "command",
    [
        "clear net --gap 0.1 --gap=0.2",
        "clear net --demand-bids a.csv --out r --demand-bids b.csv",
        "study pay-as-bid --seed 1 --seed 2",
        "init project --preset quick --preset paper",
    ],
)
def test_a_repeated_option_is_refused(refused, command):
    assert "is given 2 times" in refused(*command.split())


def test_init_spares_what_dvc_would_delete(refused):
    Path("models/response").mkdir(parents=True)
    assert "already holds models/response" in refused("init", ".")
