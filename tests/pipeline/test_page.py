import base64
import html
import re
from xml.etree import ElementTree

import pandas as pd
import pytest

from pipeline.pages.cells import setting
from pipeline.pages.page import Page
from pipeline.pages.plots import brief, fold, log_beyond, panels
from pipeline.pages.policies import verdict

NAME = '"><script>$x^$ & {{ 7 * 7 }}</script>'


def embedded(text, kind):
    found = [base64.b64decode(each) for each in re.findall(f'data:{kind}[^,]*,(.*?)"', text)]
    assert found
    return found


def test_a_name_stays_text_wherever_it_stands(tmp_path):
    page, (figure, (axes,)) = Page(NAME, NAME), panels()
    axes.barh([NAME], [1])
    page.finding(NAME, NAME)
    page.caution(NAME)
    page.heading(NAME)
    page.text(NAME)
    page.table(pd.DataFrame({NAME: [NAME]}), NAME)
    page.figure(figure, NAME)
    page.write(tmp_path / "index.html")
    text = (tmp_path / "index.html").read_text()
    assert ("<script" in text, html.unescape(text).count(NAME)) == (False, 15)
    for image in embedded(text, "image/svg"):
        assert NAME in ElementTree.fromstring(image).itertext()


def test_a_logarithmic_axis_shows_plain_numbers():
    figure, (axis,) = panels()
    axis.plot([-500, 20_000])
    log_beyond(axis, 10)
    figure.draw_without_rendering()
    labels = {label.get_text().replace("\N{MINUS SIGN}", "-") for label in axis.get_yticklabels()}
    assert {"-100", "0", "10,000"} <= labels


def test_what_rounds_to_zero_has_no_minus_sign(tmp_path):
    page = Page("t")
    page.table(pd.DataFrame({"a": [-1e-9], "b": [-1e-9]}), "c", {"a": ",.0f", "b": "+.1%"})
    page.write(tmp_path / "page.html")
    cells = re.findall(r"<td[^>]*>([^<]*)", (tmp_path / "page.html").read_text())
    assert cells == ["0", "+0.0%"]


def test_a_download_has_every_row_unrounded_and_no_formula(tmp_path):
    changes = [{"mean": 1.25, "low": 0.5, "high": 2.0}, {"mean": -3.0, "low": None, "high": None}]
    table = pd.DataFrame({"Unit": ["Zürich", "=1+1"], "Saving": changes, "Note": [7, "none"]})
    page = Page("t")
    page.table(table, "c", {"Saving": ".0f"}, most=1)
    page.write(tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "+1 <small>(+0 to +2)</small>" in text
    assert ("=1+1" in text, "the first 1 of 2" in text) == (False, True)
    assert embedded(text, "text/csv")[0].decode().splitlines() == [
        '\N{BYTE ORDER MARK}"Unit","Saving","Saving, low","Saving, high","Note"',
        '"Zürich",1.25,0.5,2,"7"',
        '"\'=1+1",-3,,,"none"',
    ]


@pytest.mark.parametrize(("count", "across"), [(1, 1), (3, 1), (6, 1), (7, 2)])
def test_folded_panels_keep_their_order_and_their_units(count, across):
    figure, axes = panels(3, 3, sharey=True)
    for axis in axes[count:]:
        axis.set_visible(False)
    axes[0].set_ylabel("MW")
    fold(figure)
    figure.draw_without_rendering()
    corners = [
        (-round(a.get_position().y0, 3), round(a.get_position().x0, 3)) for a in axes[:count]
    ]
    assert corners == sorted(set(corners))
    assert len({left for _, left in corners}) == across
    assert all(a.get_ylabel() == "MW" and a.get_yticklabels() for a in axes[:count:across])


@pytest.mark.slow
def test_the_browser_check_sees_a_request_and_an_error(browse, tmp_path):
    (tmp_path / "page.html").write_text('<img src="absent.png"><script>undefinedName()</script>')
    problems = " ".join(browse(tmp_path / "page.html")[1])
    assert (tmp_path / "absent.png").as_uri() in problems
    assert "undefinedName" in problems


def test_a_setting_hides_a_floats_noise_at_any_depth():
    assert setting([(0.1 + 0.2, "a"), 7]) == "[[0.3, a], 7]"


def test_an_interval_around_zero_is_said_both_ways():
    words = verdict({"mean": -32, "low": -1524.0, "high": 460.0})
    assert words == "make no clear difference (95% interval $1,524 less to $460 more a day)"


def test_a_long_name_keeps_both_ends():
    assert (brief("abcdefg", 7), brief("abcdefgh", 7)) == (
        "abcdefg",
        "abc\N{HORIZONTAL ELLIPSIS}fgh",
    )
