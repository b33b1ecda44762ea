import pytest

from optimization import InputError
from pipeline.inputs.tables import Column, read_table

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


def test_a_numeric_name_loses_the_point_that_a_spreadsheet_gave_it(tmp_path):
    table = read(tmp_path, "name,size_mw\n101.0,1\n1.2,1\n007,1\n")
    assert list(table["name"]) == ["101", "1.2", "007"]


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
