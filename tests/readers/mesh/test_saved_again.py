"""A mesh of each text format, as people, Windows and spreadsheets save it."""

import re

import pytest

from tests.readers.mesh.samples import contents, refusal, sample
from tests.readers.mesh.test_nastran import CUBE
from tests.readers.mesh.test_vtk import vtu

FREE_GRIDS = "".join(f"GRID,{at},,{x}.5,{y}.25,{z}.75\n" for at, (x, y, z) in enumerate(CUBE, 1))
TEXTS = {
    **{
        f"a.{suffix}": sample(f"channel.{suffix}").decode()
        for suffix in ("msh", "inp", "su2", "mesh", "bdf", "vtk", "vol")
    },
    "free.bdf": f"{FREE_GRIDS}CHEXA,1,1,1,2,3,4,5,6\n,7,8\nCQUAD4,2,2,1,4,3,2\nENDDATA\n",
    "a.vtu": vtu("ascii").decode(),
    "appended.vtu": vtu().decode(),
    "a.ugrid": "4 1 0 1 0 0 0\n0 0 0\n1.5 0 0\n0 1 0\n0 0 1\n1 2 3\n7\n1 2 3 4\n",
}
WAYS = {
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "Notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "trailing spaces": lambda text: text.replace("\n", " \n"),
    "blank lines": lambda text: text.replace("\n", "\n \n"),
    "no last line end": str.rstrip,
}


@pytest.mark.parametrize("name", TEXTS)
def test_encodings_and_white_space_change_nothing(name):
    expected = contents(TEXTS[name], name)
    for way, save in WAYS.items():
        assert contents(save(TEXTS[name]), name) == expected, way


@pytest.mark.parametrize("name", ["a.inp", "free.bdf"])
def test_a_spreadsheet_may_fill_its_rows_with_commas(name):
    rows = [*TEXTS[name].splitlines(), ""]
    rows.insert(6, "")
    text = "".join(f"{row}{',' * (11 - row.count(','))}\n" for row in rows)
    assert contents(text, name) == contents(TEXTS[name], name)


@pytest.mark.parametrize("name", sorted(TEXTS.keys() - {"appended.vtu"}))
def test_decimal_commas_are_refused_as_such(name):
    text = re.sub(r"(?<!Format\n\d)(?<=\d)\.(?=\d)", ",", TEXTS[name])
    assert re.search("decimal (comma|point)", refusal(text, name))


@pytest.mark.parametrize(
    ("name", "save", "cause"),
    [
        ("a.inp", lambda text: text.replace(",", ";"), "Commas separate its parameters"),
        ("a.inp", lambda text: re.sub(r"(.*,.*)", r'"\1"', text), "in quotes"),
        ("free.bdf", lambda text: text.replace(",", ";"), "or commas between them"),
    ],
)
def test_other_separators_and_quotes_are_refused_as_such(name, save, cause):
    assert cause in refusal(save(TEXTS[name]), name)
