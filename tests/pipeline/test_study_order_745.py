"""`study order-745`: its verdicts, tables and refusals."""

import pytest

from tests.builders import one_bus

PAPER = "order-745", "--case", "case14", "--demand", 650
NO_SWEEP = "--sweep", 0


@pytest.mark.slow
def test_the_papers_uncongested_case(study):
    summary, table, page = study(*PAPER, "--cap", 44, "--sweep", 3)
    assert summary["variants"]["average"]["after"]["response_mw"] == pytest.approx(23.12, abs=0.01)
    assert summary["uncongested"]["threshold_mw"] == pytest.approx(599.64, abs=0.01)
    buses = table("buses").query("variant == 'nodal'")
    assert [*buses["lmp"], *buses["model_lmp"]] == pytest.approx([44] * 28)
    # Table 2.4 has 52.65 MW at 41.986, and no answer at 41.985.
    sweep = table("sweep")
    assert (len(sweep), sweep["response_mw"].is_monotonic_increasing) == (3, True)
    assert 41.985 < sweep["cap"].iloc[-1] < 41.986
    assert "so the response is cost-effective" in page
    assert "back at the test&#39;s limit" in page


@pytest.mark.parametrize(
    ("options", "outcome", "words"),
    [
        (("--cap", 41.985), "fails_test", "No dispatch is cost-effective: every response"),
        (("--cap", 42, "--share", 0.05), "unreachable", "the cap is out of reach"),
        (("--cap", 46), "not_needed", "No response is needed"),
        (("--cap", 45, "--line-limit", 150, "--time-limit", 1e-9), "time_limit", "Undecided"),
    ],
)
def test_it_says_why_nothing_is_dispatched(study, options, outcome, words):
    summary, _, page = study(*PAPER, *NO_SWEEP, *options)
    assert (summary["variants"]["average"]["outcome"], words in page) == (outcome, True)


def test_a_table_of_providers_with_values(study, tmp_path):
    """The cap takes 9.5 MW anywhere, so the cheaper provider gives all that it has."""
    (table := tmp_path / "p.csv").write_text("bus,max_mw,value_usd_per_mwh\n3,50,300\n9,4,100\n")
    summary, read, _ = study(*PAPER, *NO_SWEEP, "--cap", 45, "--providers", table)
    assert list(summary["variants"]) == ["average", "nodal", "valued"]
    response = read("buses").query("variant == 'valued'").set_index("bus")["response_mw"]
    assert response[["3", "9"]].tolist() == pytest.approx([5.5, 4], abs=0.01)


@pytest.mark.slow
def test_a_day_is_cleared_first_and_its_peak_responds(study, tmp_path):
    day = one_bus(tmp_path / "day.json", [40, 110, 60], cheap=(100, 10), dear=(200, 50))
    summary, table, page = study("order-745", "--case", day)
    assert (summary["settings"]["period"], summary["cap"]) == (1, pytest.approx(45))
    after = summary["variants"]["average"]["after"]
    assert (after["response_mw"], after["average_price"]) == pytest.approx((10, 11), abs=0.01)
    assert table("sweep")["cap"].iloc[-1] == summary["lowest_cap"]["floor"] == 10
    assert "ends at the cheapest marginal cost" in page


def test_a_square_is_added_to_the_whole_output(study, tmp_path):
    hour = one_bus(tmp_path / "hour.json", [100], only=(200, 10))
    summary, *_ = study("order-745", "--case", hour, "--quadratic", 0.1, *NO_SWEEP)
    before = summary["before"]
    assert (before["generation_usd"], before["average_lmp"]) == pytest.approx((2000, 30))


@pytest.mark.parametrize(
    ("options", "rows", "cause"),
    [
        (("--cap", "nan"), None, "--cap must be finite"),
        (("--line-limit", 0), None, "--line-limit must be positive"),
        (("--period", 1), None, "periods run from 0 to 0"),
        (("--variant", "valued"), None, "needs --providers"),
        (("--share", 10), None, "--share must be above 0 and at most 1"),
        ((), "bus,max_mw\n99,1", "is no bus of the case"),
        ((), "bus,max_mw\n1,5", "more than the bus's demand of 0 MW"),
        ((), "bus,max_mw,value_usd_per_mwh\n2,1,5\n3,1,", "other rows have a value"),
    ],
)
def test_bad_input_is_refused(flexmarket, tmp_path, options, rows, cause):
    if rows:
        (table := tmp_path / "p.csv").write_text(rows)
        options = "--providers", table
    code, _, errors = flexmarket("study", *PAPER, *options, "--out", tmp_path / "o")
    assert (code, cause in errors, (tmp_path / "o").exists()) == (2, True, False)


def test_a_demand_that_no_response_can_meet_is_infeasible(flexmarket, tmp_path):
    more = "--case", "case14", "--demand", 900, "--share", 0.1, "--out", tmp_path / "o"
    code, _, errors = flexmarket("study", "order-745", *more)
    assert (code, "even with the 90.00 MW that may respond" in errors) == (3, True)
