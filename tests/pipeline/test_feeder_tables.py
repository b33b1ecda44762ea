"""The tables of switching states and of limits."""

import pandas as pd
import pytest

from optimization.errors import InputError
from pipeline.inputs.feeder_limits import read_limits
from pipeline.inputs.switching import read_switching


@pytest.fixture
def table(tmp_path):
    def write(text):
        (path := tmp_path / "table.csv").write_text(text + "\n")
        return path

    return write


def test_switching_states_keep_their_order(table):
    states = read_switching(
        table("State,Switch,Closed\ntie,Line.SW1,Open\nnormal,,\n2,line.sw1,1\ntie,line.sw2,yes")
    )
    assert list(states.items()) == [
        ("tie", {"line.sw1": False, "line.sw2": True}),
        ("normal", {}),
        ("2", {"line.sw1": True}),
    ]
    frame = pd.DataFrame({"state": "a", "switch": ["s", "t"], "closed": [True, False]})
    assert read_switching(frame) == {"a": {"s": True, "t": False}}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,t,ajar", "'closed': 'ajar' is not closed or open"),
        ("a,t,", "'closed': is blank"),
        ("b,,open", "'switch': is blank"),
        ("a,S,open", "'switch': 'S' is in an earlier row of this state"),
        ("A,t,open", "'state': 'A' differs from an earlier state only in letter case"),
        ("a,,", "'state': 'a' has no switch here"),
    ],
)
def test_a_bad_switching_row_is_located(table, row, message):
    with pytest.raises(InputError, match=f"table.csv: row 3, column {message}[^\n]*$"):
        read_switching(table(f"state,switch,closed\na,s,closed\n{row}"))


def test_limits_need_their_names(table):
    with pytest.raises(InputError, match="row 2, column 'limit': is blank"):
        read_limits(table("limit,value\n,1.05"))


def test_states_need_their_switches(table):
    with pytest.raises(InputError, match="column 'closed' is missing"):
        read_switching(table("state,switch\na,s"))


def test_limits_are_set_or_waived(table):
    text = "limit;value\nUpper  voltage at *;1,058\ncurrent in line.L1.*; Waive\ncurrent in t;400"
    bounds = {"upper voltage at *": 1.058, "current in t": 400}
    assert read_limits(table(text)) == (bounds, ("current in line.l1.*",))
    assert read_limits(table("limit,value\n*,waive")) == ({}, ("*",))
    assert read_limits(pd.DataFrame({"limit": ["a"], "value": [2]})) == ({"a": 2}, ())


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("current in x,0", "'0' is not positive"),
        ("current in x,none", "'none' is not a finite number or 'waive'"),
        ("current in x,inf", "'inf' is not a finite number or 'waive'"),
        ("current in x,", "is blank"),
        ("reverse flow in line.x,2", "give --reverse-flow"),
        ("upper voltage at b.1,126", "'126' is no voltage in per unit"),
        ("lower voltage at a.1,1.06", "'1.06' is not below the upper limit"),
        ("UPPER voltage at a.1,waive", "is in an earlier row"),
    ],
)
def test_a_bad_limit_is_located(table, row, message):
    with pytest.raises(InputError, match=f"table.csv: row 3, .*{message}[^\n]*$"):
        read_limits(table(f"limit,value\nupper voltage at a.1,1.05\n{row}"))
