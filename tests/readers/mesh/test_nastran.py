"""The forms of a Nastran card, on one cube and one curved prism."""

import pytest

from tests.readers.mesh.samples import changed, contents, elements, groups, refusal

CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def line(*fields, width=8):
    return f"{fields[0]:<8}" + "".join(f"{each:<{width}}" for each in fields[1:]).rstrip() + "\n"


def grids(points):
    return "".join(line("GRID", at, "", *map(float, point)) for at, point in enumerate(points, 1))


GRID = line("GRID", 2, "", 1.0, 0.0, 0.0)
CELL = line("CHEXA", 1, 1, 1, 2, 3, 4, 5, 6, "+") + line("+", 7, 8)
SHELL = line("CQUAD4", 10, 2, 1, 4, 3, 2)
DECK = f"BEGIN BULK\n{grids(CUBE)}{CELL}{SHELL}ENDDATA\n"


def test_the_plain_deck_is_a_cube_with_one_named_face():
    (_, _, cell), _ = elements(DECK.encode(), "a.bdf")
    assert cell.tolist() == [list(point) for point in CUBE]
    assert groups(DECK.encode(), "a.bdf", 2) == {"2": {(0.5, 0.5, 0)}}


FORMS = {
    "blank continuation": (CELL, line("CHEXA", 1, 1, 1, 2, 3, 4, 5, 6) + line("", 7, 8)),
    "named continuation": (CELL, line("CHEXA", 1, 1, 1, 2, 3, 4, 5, 6, "+A") + line("+A", 7, 8)),
    "comma continuation": (CELL, "CHEXA,1,1,1,2,3,4,5,6\n,7,8\n"),
    "free field with a marker": (CELL, "chexa, 1, 1, 1, 2, 3, 4, 5, 6, +a\n+a, 7, 8\n"),
    "one long free line": (CELL, "CHEXA,1,1,1,2,3,4,5,6,7,8\n"),
    "comment within a card": (CELL, CELL.replace("+\n", "+\n$ a remark\n\n")),
    "large field": (
        CELL,
        line("CHEXA*", 1, 1, 1, 2, width=16)
        + line("*", 3, 4, 5, 6, width=16)
        + line("*", 7, 8, width=16),
    ),
    "blank property": (CELL, "CHEXA,1,,1,2,3,4,5,6\n,7,8\n"),
    "blank coordinates": (GRID, line("GRID", 2, "", "1.")),
    "exponents": (GRID, line("GRID", 2, 0, "10.-1", "0.D0", ".0+5")),
    "large grid": (GRID, line("GRID*", 2, "", 1.0, 0.0, width=16) + line("*", 0.0, width=16)),
    "tabs": (GRID, "GRID\t2\t\t1.\t0.\t0.\n"),
    "constrained grid": (GRID, line("GRID", 2, "", 1.0, 0.0, 0.0, 3, 456)),
    "shell with an angle": (SHELL, line("CQUAD4", 10, 2, 1, 4, 3, 2, "0.")),
    "shell with thicknesses": (SHELL, "CQUAD4,10,2,1,4,3,2,30.,0.1\n,,,1.,1.,1.,1.\n"),
    "other cards": (
        SHELL,
        f"{SHELL}PSHELL,2,1,0.1\nCONM2,5,1,,1.\nCORD2R,7\n,1.\nGRDSET,,,,,,,4\n",
    ),
    "case control": ("BEGIN BULK", "SOL 101\nCEND\n  TITLE = a, b\nBEGIN BULK"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_card_gives_the_same_mesh(form):
    assert contents(changed(DECK, *FORMS[form]), "a.bdf") == contents(DECK, "a.bdf")


@pytest.mark.parametrize("marker", ["+", ""])
def test_a_curved_prism_keeps_the_nodes_of_both_its_continuations(marker):
    corners, middles = [(0, 0), (1, 0), (0, 1)], [(0.5, 0), (0.7, 0.7), (0, 0.5)]
    layers = [(corners, 0), (corners, 1), (middles, 0), (corners, 0.5), (middles, 1)]
    text = grids([(*point, z) for points, z in layers for point in points])
    text += line("CPENTA", 1, 1, *range(1, 7), marker) + line(marker, *range(7, 15), marker)
    text += line(marker, 15) + line("CTRIA3", 2, 2, 1, 3, 2) + "ENDDATA\n"
    (kind, _, points), _ = elements(text.encode(), "a.bdf")
    assert (kind.shape, kind.nodes) == ("prism", 15)
    assert points[[9, 14]].tolist() == [[0.7, 0.7, 0], [0.7, 0.7, 1]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (SHELL, "CTRIAX6,3,1,1,2,3\n", "the card CTRIAX6 on line 12 is not read"),
        (SHELL, "SEBULK,1,PRIMARY\n", "the card SEBULK"),
        (SHELL, f"{SHELL}=,*1,=,*1\n", "replication"),
        (SHELL, f"{SHELL}BEGIN SUPER=1\n", "`BEGIN SUPER=1`"),
        (SHELL, f"{SHELL}GRDSET,,5\n", "local coordinate system 5, by GRDSET"),
        (line("+", 7, 8), "", "CHEXA 1 on line 10 lacks its continuation line"),
        (CELL, "CHEXA,1,1,1,2,3,4,5,6,+A\n+B,7,8\n", "does not follow the card"),
        (CELL, "CHEXA,1,1,1,2,3,4,5,6\n,7,8,,3\n", "only some of its midside nodes"),
        (CELL, CELL + 2 * line("", 7, 8), "has more than 20 nodes"),
        (GRID, "", "a node that is not listed, number 2"),
        (GRID, "GRID,2,,,1.,0.,0.\n", "a decimal point after its coordinates"),
        (GRID, "GRID 2 0 1. 0. 0.\n", "line 3 starts with 'GRID 2 0'"),
        (GRID, "GRID\t2\t\t1.000000\t0\t0\n", "line 3 has a tab after a number"),
    ],
)
def test_what_is_not_read_is_refused_by_name(old, new, cause):
    assert cause in refusal(changed(DECK, old, new), "a.bdf")
