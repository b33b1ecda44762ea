import json
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest

from benchmarks.measure import Comparison, Disagreement, Growth

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks read /proc")

SLOW = Comparison(name="slow", against="peer", ours=4, theirs=6, target=2, highs_share=0.5)
QUICK = Comparison(name="quick", against="peer", ours=0.002, theirs=3, target=150)


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Gives a function that runs made-up suites, and returns the exit code and the rows."""
    from benchmarks.__main__ import main

    def run(**suites):
        for name, work in suites.items():
            monkeypatch.setitem(sys.modules, f"benchmarks.suites.{name}", SimpleNamespace(run=work))
        return main(list(suites), tmp_path), json.loads((tmp_path / "results.json").read_text())

    return run


def test_the_file_is_a_list_of_name_speedup_and_target(bench, capsys):
    growth = Growth(name="grows", size="10 buses", seconds=1.234, peak_mb=1234.5)
    code, rows = bench(fmm=lambda: [QUICK, growth], scenarios=lambda: [SLOW])
    assert code == 0
    figures = [(row["name"], row["speedup"], row["target"]) for row in rows]
    assert figures == [("quick", 1500, 150), ("slow", 1.5, 2)]
    output = capsys.readouterr().out
    assert "| quick | 2 ms | peer: 3 s | 1,500 | 150 |  |" in output
    assert "| slow | 4 s | peer: 6 s | 1.5 | 2, missed | 50 % |" in output
    assert "| grows | 10 buses | 1.23 s | 1,234 MB |" in output


def test_a_suite_that_disagrees_loses_its_figures_and_no_others(bench):
    def disagrees():
        yield QUICK
        raise Disagreement("costs")

    bench(fmm=lambda: [QUICK], scenarios=lambda: [SLOW])
    code, rows = bench(fmm=disagrees, pypsa_day=lambda: [QUICK])
    assert (code, [row["suite"] for row in rows]) == (1, ["pypsa_day", "scenarios"])


def test_a_limit_that_stops_us_at_a_wider_gap_misses_the_target(bench, capsys):
    bench(fmm=lambda: [replace(QUICK, wider_gap=True)])
    assert "| 1,500 | 150, missed |" in capsys.readouterr().out


def test_an_unknown_suite_is_named(tmp_path, capsys):
    from benchmarks.__main__ import main

    assert main(["fnm"], tmp_path) == 2
    assert "no suite fnm; there are" in capsys.readouterr().err
