"""Workbooks give the curve that text does, and a bad one gives an `InputError`."""

import io
import zipfile
from pathlib import Path

import pytest

from hmmflow.errors import InputError
from tests.readers.flow_curve.files import assert_clean, read


def stored(name):
    return (Path(__file__).parent / "workbooks" / name).read_bytes()


def edited(name, old, new):
    """A zipped workbook with a piece of its XML replaced."""
    source = zipfile.ZipFile(io.BytesIO(stored(name)))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for part in source.namelist():
            archive.writestr(part, source.read(part).replace(old, new))
    return buffer.getvalue()


def with_cell(column, line):
    row = f'<row r="{line}"><c r="{column}{line}"><v>1</v></c></row></sheetData>'
    return edited("curve.xlsx", b"</sheetData>", row.encode())


@pytest.mark.parametrize("name", ["curve.xlsx", "curve.xls", "curve.ods"])
def test_every_format_gives_the_curve_and_its_place_in_the_sheet(name):
    curve = read(stored(name))
    assert_clean(curve)
    assert "rate from column 2" in " ".join(curve.notes)
    assert "lines 4-10" in " ".join(curve.notes)


TOO_LARGE = {
    "last cell of xlsx": lambda: with_cell("XFD", 1048576),
    "gigabytes of empty cells": lambda: with_cell("BZZ", 40000),
    "too many rows": lambda: with_cell("A", 60000),
    "last cell of xls": lambda: stored("stray_cell.xls"),
    "zip bomb": lambda: edited("curve.xlsx", b"Oil", b"x" * 20_000_000),
    "repeated rows": lambda: edited(
        "curve.ods", b"<table:table-row>", b'<table:table-row table:number-rows-repeated="90000">'
    ),
}


@pytest.mark.parametrize("kind", TOO_LARGE)
def test_a_small_file_that_unpacks_to_a_huge_sheet_is_refused(kind):
    with pytest.raises(InputError, match=r"curve.csv: .*50,000 rows"):
        read(TOO_LARGE[kind]())


UNREADABLE = {
    "cut xlsx": lambda: stored("curve.xlsx")[:2000],
    "cut xls": lambda: stored("curve.xls")[:1500],
    "other archive": lambda: edited("curve.ods", b"opendocument.spreadsheet", b"text"),
    "password": lambda: edited(
        "curve.ods",
        b"</manifest:manifest>",
        b"<manifest:file-entry><manifest:encryption-data/></manifest:file-entry>"
        b"</manifest:manifest>",
    ),
}


@pytest.mark.parametrize("kind", UNREADABLE)
def test_a_damaged_or_locked_workbook_is_refused_without_noise(kind, capfd):
    with pytest.raises(InputError, match="damaged or has a password"):
        read(UNREADABLE[kind]())
    assert capfd.readouterr().err == ""
