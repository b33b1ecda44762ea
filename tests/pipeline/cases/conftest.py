import pytest

from tests.pipeline.cases.own_tables import TABLES, series


@pytest.fixture
def write(tmp_path):
    """Writes tables beside or over the usual ones, and gives the folder."""
    (folder := tmp_path / "case").mkdir()

    def written(**tables):
        for name, table in tables.items():
            text = table if isinstance(table, str) else table.to_csv(index=False)
            (folder / ("case.yaml" if name == "settings" else f"{name}.csv")).write_text(text)
        return folder

    written(**TABLES, day_ahead=series())
    return written
