import csv
import datetime as dt
import gzip
import re
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimization import InputError
from pipeline.inputs.tables import Column, Table, delimited, read_table
from pipeline.inputs.text import read_text
from pipeline.storage import write_csv

COLUMNS = {"name": Column("text"), "size_mw": Column(low=0), "note": Column("text", required=False)}
CLEAN = "name,size_mw\nZürich,1.5\nNA,2\n"


def read(tmp_path, content, encoding="utf-8"):
    path = tmp_path / "t.csv"
    path.write_bytes(content.encode(encoding))
    return read_table(path, COLUMNS, key=["name"])


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        *((CLEAN, each) for each in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        ("name,Remarks,size_mw\nZürich,new,1.5\nNA,,2\n", "utf-8"),
        (CLEAN.replace("\n", "\r\n"), "utf-8"),
        ("name;size_mw\nZürich;1,5\nNA;2\n", "utf-8"),
        ("name\tsize_mw\nZürich\t1.5\nNA\t2", "utf-8"),
        ('Sizes, 2020\n\n Size MW , NAME ,\n1.5, "Zürich",\n,,\n2,NA\n', "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content, encoding):
    table = read(tmp_path, content, encoding)
    assert table[["name", "size_mw"]].to_numpy().tolist() == [["Zürich", 1.5], ["NA", 2]]
    assert table["note"].isna().all()


@pytest.mark.parametrize(("known", "typed"), [("S\xfcd", "Su\u0308d"), ("Su\u0308d", "S\xfcd")])
def test_an_accent_matches_in_either_encoding(known, typed):
    columns = {"bus": Column("text", among=["Nord", known])}
    assert list(read_table(pd.DataFrame({"bus": [typed, "Nord"]}), columns)["bus"]) == [
        known,
        "Nord",
    ]
    with pytest.raises(InputError, match="'Sud' is not known"):
        read_table(pd.DataFrame({"bus": [typed, "Sud"]}), columns)


def test_a_numeric_name_loses_the_point_that_a_spreadsheet_gave_it(tmp_path):
    table = read(tmp_path, "name,size_mw\n101.0,1\n1.2,1\n007,1\n1.02E+02,1\n")
    assert list(table["name"]) == ["101", "1.2", "007", "102"]


def test_every_fault_is_named_at_once(tmp_path):
    with pytest.raises(InputError) as error:
        read(tmp_path, "name,size_mw\na,-1\n\nb,big\na,\nc,inf\n")
    assert str(error.value).replace(f"{tmp_path / 't.csv'}: ", "").splitlines() == [
        "row 2, column 'size_mw': '-1' is below 0",
        "row 4, column 'size_mw': 'big' is not a finite number",
        "row 5, column 'name': repeats an earlier row (a)",
        "row 5, column 'size_mw': is blank",
        "row 6, column 'size_mw': 'inf' is not a finite number",
    ]


@pytest.mark.parametrize(
    ("content", "encoding", "cause"),
    [
        ("", "utf-8", "empty"),
        ("name,size_mw\n", "utf-8", "no rows"),
        ("name,sise_mw\na,1\n", "utf-8", "did you mean 'size_mw'"),
        ("name,size_mw\na,1,5\n", "utf-8", "row 2.*under no header"),
        ("name;size_mw\na;1,5\nb;1.234\n", "utf-8", "row 3.*point among decimal commas"),
    ],
)
def test_an_ambiguous_or_broken_file_is_refused(tmp_path, content, encoding, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content, encoding)


def column(tmp_path, kind, cells, delimiter=","):
    path = tmp_path / "t.csv"
    path.write_text(f"id{delimiter}x\n" + "".join(f'1{delimiter}"{cell}"\n' for cell in cells))
    return list(read_table(path, {"id": Column(), "x": Column(kind)})["x"])


@pytest.mark.parametrize(
    ("cells", "delimiter", "values"),
    [
        (["1,234.5", "1,234,567", "\u22122", "+1e3", ".5"], ",", [1234.5, 1234567, -2, 1000, 0.5]),
        (["1.234,5", "1.234.567", "1 234,5", "2,5E-1"], ";", [1234.5, 1234567, 1234.5, 0.25]),
        (["1,234", "7"], ";", [1.234, 7]),
        (["1,234", "7,5"], "\t", [1.234, 7.5]),
        (["1.234", "0.125"], ";", [1.234, 0.125]),
        (["1.234"], ",", [1.234]),
    ],
)
def test_numbers_as_spreadsheets_write_them(tmp_path, cells, delimiter, values):
    assert column(tmp_path, "number", cells, delimiter) == values


@pytest.mark.parametrize(
    ("kind", "cells", "delimiter", "cause"),
    [
        ("number", ["1,234", "7"], ",", "row 2.*may have decimals or thousands"),
        ("number", ["7", "1.234"], ";", "row 3.*may have decimals or thousands"),
        ("number", ["1,234", "7.5"], "\t", "row 2.*has a comma among decimal points"),
        ("number", ["1,100", "954", "0"], ";", "row 2.*like the numbers beside it"),
        ("number", ["\uff11\uff12"], ",", "is not a finite number"),
        ("number", ["5%"], ",", "is not a finite number"),
        ("number", ["1,2,3"], ",", "is not a finite number"),
        ("integer", ["1e30"], ",", "is not a whole number"),
        ("date", ["03/04/2020", "03/05/2020"], ",", "could be read in two ways"),
        ("date", ["13/04/2020", "04/13/2020"], ",", "row 3.*is not a date"),
        ("date", ["21/03/01", "21/03/02"], ",", "could be read in two ways"),
        ("number", ["#N/A"], ",", "is not a finite number"),
        ("date", ["2021-02-29"], ",", "is not a date"),
        ("date", ["July 2020"], ",", "is not a date"),
        ("date", ["44022"], ",", "is not a date"),
        ("date", ["2020-07-10 14:00"], ",", "has a time of day"),
        ("time", ["2020-07-10 24:01"], ",", "from 00:00 to 24:00"),
    ],
)
def test_a_value_that_could_mean_two_things_is_refused(tmp_path, kind, cells, delimiter, cause):
    with pytest.raises(InputError, match=cause):
        column(tmp_path, kind, cells, delimiter)


def test_one_columns_decimal_commas_cast_doubt_on_anothers_points(tmp_path):
    (tmp_path / "t.csv").write_text("a;b\n1,5;1.234\n")
    with pytest.raises(InputError, match=r"column 'b': '1.234' has a point among decimal commas"):
        read_table(tmp_path / "t.csv", {"a": Column(), "b": Column()})


@pytest.mark.parametrize(
    "cells", [["03/04/2020", "13/04/2020"], ["4/3/20", "4/13/20"], ["3.4.20", "13 April 2020"]]
)
def test_the_column_shows_which_number_is_the_day(tmp_path, cells):
    assert column(tmp_path, "date", cells) == ["2020-04-03", "2020-04-13"]


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["Zürich", "São João", "Málaga"], "cp1252"),
        (["Łódź Północ", "Gdańsk Błonia", "Świętokrzyskie"], "cp1250"),
        (["Северная подстанция", "Южная станция"], "cp1251"),
        (["東京変電所", "大阪の発電所"], "cp932"),
    ],
)
def test_a_code_page_is_guessed_aloud(tmp_path, capsys, names, encoding):
    content = "name,size_mw\n" + "".join(f"{name},1\n" for name in names)
    assert list(read(tmp_path, content, encoding)["name"]) == names
    assert f"read as the code page {encoding}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("name,size_mw\nZürich,1\nKöln,1\n".encode() + b"a\xe9,1\n", "mixes UTF-8 with another"),
        (b'name,size_mw\n"a,1\nb,2\n', "row 2: .*is a quote never closed"),
        (b'name,size_mw,note\na,1,"old\nb,2,\nc,3,"new"\n', "row 2: .*is a quote never closed"),
        (b"name,size_mw\n" + bytes(100), "not a text file|not all of it"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "save it as .xlsx"),
        (b"PK\x03\x04" + bytes(100), "not a readable .xlsx"),
        (b"PAR1\x15" + bytes(100), "not a readable Parquet"),
    ],
    ids=range(7),
)
def test_a_damaged_file_is_refused(tmp_path, content, cause):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_table(tmp_path / "t.csv", COLUMNS)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_keeps_its_rows_numbers_and_its_dates(tmp_path):
    nearly_two = dt.datetime(2020, 7, 10, 1, 59, 59, 995_000)
    rows = [["Sizes"], [], [None, "Name", "Size MW", "At"], [None, 101, 1.5, nearly_two], []]
    rows.append([None, "b", "2", "2020-07-10"])
    path = workbook(tmp_path / "t.xlsx", about=[["Made in July"]], data=rows)
    table = read_table(path, {**COLUMNS, "at": Column("time")}).drop(columns="note")
    assert table.to_records().tolist() == [
        (4, "101", 1.5, "2020-07-10 02:00"),
        (6, "b", 2, "2020-07-10 00:00"),
    ]


def test_a_workbooks_faults_are_named(tmp_path):
    rows = [["name", "size_mw"], ["a", "#REF!"], ["b", "=1+1"]]
    with pytest.raises(
        InputError, match=r"row 2.*'#REF!' is not a.*\n.*row 3.*formula with no saved"
    ):
        read_table(workbook(tmp_path / "t.xlsx", data=rows), COLUMNS)
    with pytest.raises(InputError, match="the sheets 'old', 'new' all have these columns"):
        read_table(workbook(tmp_path / "t.xlsx", old=rows, new=rows), COLUMNS)


NAMES = st.text("ab Z09,;\"'=+-@é\n\t", min_size=1, max_size=6).filter(
    lambda name: name == name.strip() and not name.startswith("'") and not name[0].isdigit()
)


@given(
    st.lists(st.tuples(NAMES, st.floats(0, 1e12)), min_size=1, max_size=30),
    st.sampled_from(["ours.csv", "t.csv", "t.csv.gz", "t.parquet", "frame"]),
    st.sampled_from([30, 10**6]),
)
def test_any_table_comes_back_whole_wherever_its_parts_end(tmp_path_factory, rows, form, size):
    table, source = (
        pd.DataFrame(rows, columns=["name", "size_mw"]),
        tmp_path_factory.mktemp("t") / form,
    )
    if form == "frame":
        source = table.set_index("name")
    elif form == "t.parquet":
        table.astype({"name": "category"}).to_parquet(source, row_group_size=7)
    elif form == "ours.csv":
        write_csv([table[:3], table[3:]], source)
    else:
        table.to_csv(source)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_PART_CHARACTERS", size)
        patch.setattr(delimited, "HEADER_WITHIN_ROWS", 1)
        parts = list(Table(source, COLUMNS, streamed=True).parts(COLUMNS))
    assert list(pd.concat(parts)[["name", "size_mw"]].itertuples(index=False)) == rows


def test_rows_keep_their_numbers_from_part_to_part(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_PART_CHARACTERS", 50)
    lines = ["name,size_mw", *(f"n{row},1" for row in range(2, 400))]
    lines[99], lines[199], lines[299] = "", "x,-1", "y,"
    (tmp_path / "t.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=r"row 200, .*below 0\n.*row 300, .*blank$"):
        list(Table(tmp_path / "t.csv", COLUMNS, streamed=True).parts(COLUMNS))


def test_a_flood_of_faults_is_counted(tmp_path):
    with pytest.raises(InputError, match=r"row 101, .*\nand 4,900 more$"):
        read(tmp_path, "name,size_mw\n" + "".join(f"n{row},x\n" for row in range(5000)))


def test_no_name_in_our_csv_is_a_formula(tmp_path):
    names = ["=1+1", "+x", "-x", "@x", " =x", "\tx", "a=b", "101"]
    write_csv([pd.DataFrame({"=head": names, "mw": -1.5})], tmp_path / "t.csv")
    head, *rows = csv.reader((tmp_path / "t.csv").read_text().splitlines())
    assert head == ["'=head", "mw"]
    assert [row[0] for row in rows] == [*("'" + name for name in names[:6]), "a=b", "101"]
    assert {row[1] for row in rows} == {"-1.5"}


class TestLimits:
    def test_a_huge_file_is_refused_by_its_size(self, tmp_path):
        with (tmp_path / "t.csv").open("wb") as file:
            file.truncate(2 * 10**9 + 1)
        with pytest.raises(InputError, match="more than the limit of 2,000 MB"):
            read_table(tmp_path / "t.csv", COLUMNS)

    def test_gzip_counts_as_unpacked(self, tmp_path):
        (tmp_path / "case.json.gz").write_bytes(gzip.compress(b" " * 10**6) * 10**4)
        with pytest.raises(InputError, match="more than the limit of 256 MB"):
            read_text(tmp_path / "case.json.gz")

    def test_a_workbook_counts_as_unpacked(self, tmp_path):
        with zipfile.ZipFile(workbook(tmp_path / "t.xlsx", data=[["name"]]), "a") as archive:
            archive.writestr("xl/more.xml", "")
            archive.getinfo("xl/more.xml").file_size = 10**9
        with pytest.raises(InputError, match="more than the limit of 1,000 MB"):
            read_table(tmp_path / "t.xlsx", COLUMNS)

    def test_parquet_counts_its_cells_first(self, tmp_path):
        part = pa.table({"name": pa.nulls(10**7), "size_mw": pa.nulls(10**7)})
        with pq.ParquetWriter(tmp_path / "t.parquet", part.schema) as writer:
            for _ in range(11):
                writer.write_table(part)
        with pytest.raises(InputError, match="more than the limit of 200,000,000 cells"):
            read_table(tmp_path / "t.parquet", COLUMNS)

    @pytest.mark.parametrize(
        ("line", "cause"),
        [("x" * 10**6, "1,000,000 characters"), ("x," * 20_000, "20,000 columns")],
        ids="ab",
    )
    def test_a_line_has_an_end(self, tmp_path, line, cause):
        with pytest.raises(InputError, match=cause):
            read(tmp_path, f"name,size_mw,{line}\na,1\n")


def test_a_merged_cell_holds_in_each_of_its_rows(tmp_path):
    path = workbook(
        tmp_path / "t.xlsx",
        data=[["Sizes"], ["name", "size_mw", "note"], ["a", 1, "old"], ["b", 2], ["c", 3]],
    )
    book = openpyxl.load_workbook(path)
    for cells in ("A1:C1", "C3:C4"):
        book["data"].merge_cells(cells)
    book.save(path)
    assert list(read_table(path, COLUMNS)["note"].fillna("")) == ["old", "old", ""]


def test_an_index_that_pandas_keeps_in_a_parquet_files_footer_is_a_column(tmp_path):
    pd.DataFrame({"name": list("abc")}, pd.RangeIndex(10, 16, 2, name="size_mw")).to_parquet(
        tmp_path / "t.parquet", row_group_size=2
    )
    assert list(read_table(tmp_path / "t.parquet", COLUMNS)["size_mw"]) == [10, 12, 14]


def test_a_later_part_may_show_the_order_of_the_dates(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_PART_CHARACTERS", 50)
    (tmp_path / "t.csv").write_text("day\n" + "07/01/2020\n" * 99 + "07/13/2020\n")
    parts = Table(tmp_path / "t.csv", ["day"], streamed=True).parts({"day": Column("date")})
    assert list(pd.concat(parts)["day"].unique()) == ["2020-07-01", "2020-07-13"]


def test_a_numeric_header_loses_its_point_too():
    assert list(read_table(pd.DataFrame({1.0: [5]}), {"1": Column()})["1"]) == [5]


def test_commas_that_only_semicolons_bear_out_draw_a_note(tmp_path, capsys):
    assert column(tmp_path, "number", ["1,100", "1,017"], ";") == [1.1, 1.017]
    assert "so '1,100' is 1.100; remove them if they group" in capsys.readouterr().err
    assert column(tmp_path, "number", ["1,100", "954", "0,5"], ";") == [1.1, 954, 0.5]
    assert not capsys.readouterr().err


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.booleans())
def test_what_repr_wrote_reads_back_bit_for_bit(numbers, grouped):
    """A number in groups takes the column off the quick path."""
    numbers += [5e-324, -0.0, 1.234, 0.1 + 0.2, 1e22, 9007199254740993.0]
    table = pd.DataFrame({"x": [*map(repr, numbers), *["1 000"] * grouped]})
    found = read_table(table, {"x": Column()})["x"].tolist()[: len(numbers)]
    assert list(map(float.hex, found)) == list(map(float.hex, numbers))


def test_unknown_columns_may_draw_one_note_with_suggestions(capsys):
    table = pd.DataFrame({"name": ["a"], "size_mw": 1, "Nte": "x", "owner": "y", "Remarks": "z"})
    assert list(read_table(table, COLUMNS, others="note")) == list(COLUMNS)
    assert capsys.readouterr().err == (
        "note: the DataFrame: these columns are not known, and not used: "
        "'Nte' (did you mean 'note'?), 'owner'\n"
    )
    with pytest.raises(InputError, match="'size_mw' is missing"):
        read_table(table.drop(columns="size_mw"), COLUMNS, others="note")


@pytest.mark.parametrize(
    ("rows", "wrong"),
    [
        ("a,1,9 b,2,9 TOTAL:,3,9", [4]),
        ("a,1,9 b,2,9 Subtotal,3,9 c,4,9 d,1,9 Sub-total,5,9 Sum,8,9", [4, 7, 8]),
        ("a,1,9 b,2,9 Total,4,9", []),
        ("a,1,9 Total,5,9", []),
        ("a,1,9 b,2,9 c,3,18", []),
    ],
)
def test_a_row_of_totals_is_known_by_its_name_and_its_sum(tmp_path, rows, wrong):
    (path := tmp_path / "t.csv").write_text("\n".join(["name,size_mw,price", *rows.split()]))
    columns, message = COLUMNS | {"price": Column()}, ""
    try:
        read_table(path, columns)
    except InputError as error:
        message = str(error)
    assert list(map(int, re.findall(r"row (\d+), .* is the sum of the other", message))) == wrong
    assert bool(message) == bool(wrong)


def test_24_00_is_the_next_midnight_and_a_table_of_starts_draws_a_note(capsys):
    table = pd.DataFrame({"time": ["28.02.2023 24:00+01:00", "2023-12-31T24:00:00"]})
    times = read_table(table, {"time": Column("time")})["time"]
    assert list(times) == ["2023-03-01 00:00+01:00", "2024-01-01 00:00"]
    assert "has 24:00, as the ends of periods do" in capsys.readouterr().err
