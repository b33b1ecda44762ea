import base64
import html
import re
from xml.etree import ElementTree

import pandas as pd

from pipeline.pages.page import Page
from pipeline.pages.plots import log_beyond, panels

NAME = '"><script>$x^$ & {{ 7 * 7 }}</script>'


def test_a_name_stays_text_wherever_it_stands(tmp_path):
    page, (figure, (axes,)) = Page(NAME), panels()
    axes.barh([NAME], [1])
    page.finding(NAME, NAME)
    page.heading(NAME)
    page.text(NAME)
    page.table(pd.DataFrame({NAME: [NAME]}), NAME)
    page.figure(figure, NAME)
    page.write(tmp_path / "index.html")
    text = (tmp_path / "index.html").read_text()
    assert ("<script" in text, html.unescape(text).count(NAME)) == (False, 11)
    image = base64.b64decode(re.search(r'base64,(.*?)"', text)[1])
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
