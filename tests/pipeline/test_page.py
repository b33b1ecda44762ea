import base64
import html
import re
from xml.etree import ElementTree

import pandas as pd

from pipeline.report.page import Page, panels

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
