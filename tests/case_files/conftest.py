from pathlib import Path

import openpyxl
import pytest

import mediaepi as me


@pytest.fixture
def real_file():
    """Other people's case files, which are kept beside the checkout and not in it."""

    def real_file(name):
        path = Path(__file__).resolve().parents[3] / "shared" / "data" / f"{name}.csv"
        if not path.is_file():
            pytest.skip(f"{path.name} is not in ../shared/data")
        return path

    return real_file


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "cases.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return me.read_cases(path, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(merge=None, **sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            if merge:
                sheet.merge_cells(merge)
        book.save(tmp_path / "cases.xlsx")
        return tmp_path / "cases.xlsx"

    return workbook
