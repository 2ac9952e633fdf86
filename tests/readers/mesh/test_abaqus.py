"""The keywords of Abaqus and CalculiX, on a strip of four squares."""

import pytest

from hmmflow.readers.mesh.read import read_mesh
from tests.readers.mesh.samples import changed, contents, groups, refusal

NODES = "".join(f"{1 + x + 5 * y}, {x}., {y}.\n" for y in (0, 1) for x in range(5))
CELLS = "".join(f"{n}, {n}, {n + 1}, {n + 6}, {n + 5}\n" for n in range(1, 5))
STRIP = f"*NODE\n{NODES}*ELEMENT, TYPE=CPS4, ELSET=all\n{CELLS}*NSET, NSET=inlet\n1, 6\n"
BOTTOM, TOP = ({(x + 0.5, y, 0) for x in range(4)} for y in (0, 1))
INLET, OUTLET = {(0, 0.5, 0)}, {(4, 0.5, 0)}
BARS = "*ELEMENT, TYPE=T2D2, ELSET=edge\n11, 1, 2\n12, 2, 3\n13, 3, 4\n14, 4, 5\n"


def boundaries(more, mesh=STRIP):
    return groups((mesh + more).encode(), "a.inp", 1)


@pytest.mark.parametrize(
    "card",
    [
        "*NSET, NSET=bottom, GENERATE\n1, 5, 1\n",
        "*NSET, NSET=bottom, GEN\n1, 5, 1\n",
        "*nset, gener, ns = bottom\n1, 5\n",
        "*NSET, NSET=bottom,\n GEN\n1, 5, 2\n2, 4, 2\n",
        "*NSET, NSET=bottom\n1, 2,\n*NSET, NSET=BOTTOM\n3, 4, 5\n",
        "*SURF, NAME=bottom\nall, S1\n",
        "*NSET, NSET=low, INTERNAL, GEN\n1, 5\n*SURFACE, NAME=bottom, TYPE=NOD\nlow, 1.\n",
    ],
)
def test_keywords_and_parameters_may_be_shortened_and_continued(card):
    assert boundaries(card) == {"inlet": INLET, "bottom": BOTTOM}


def test_a_zone_with_a_shortened_generate_has_all_its_cells():
    found = groups(f"{STRIP}*ELSET, ELSET=fluid, GEN\n1, 3, 1\n".encode(), "a.inp", 2)
    assert found["fluid"] == {(x + 0.5, 0.5, 0) for x in range(3)}


def test_a_node_set_may_take_the_nodes_of_an_element_set():
    found = boundaries(f"{BARS}*NSET, NSET=bottom, ELSET=edge\n")
    assert found == {"inlet": INLET, "edge": BOTTOM, "bottom": BOTTOM}


def test_a_set_may_stand_before_its_elements():
    assert boundaries(STRIP + BARS, "*NSET, NSET=bottom, ELSET=edge\n")["bottom"] == BOTTOM


@pytest.mark.parametrize(
    ("members", "faces"),
    [("all,", BOTTOM | TOP | INLET | OUTLET), ("4", {(3.5, 0, 0), (3.5, 1, 0)} | OUTLET)],
)
def test_a_surface_without_face_labels_is_the_free_faces_of_its_elements(members, faces):
    assert boundaries(f"*SURFACE, NAME=skin\n{members}\n")["skin"] == faces


@pytest.mark.parametrize(
    ("operation", "faces"),
    [("UNION", BOTTOM | TOP), ("INTERSECTION", BOTTOM), ("DIFFERENCE", TOP)],
)
def test_surfaces_may_be_combined(operation, faces):
    cards = "*SURFACE, NAME=a\nall, S1\nall, S3\n*SURFACE, NAME=b\nall, S1\n"
    assert boundaries(f"{cards}*SURFACE, NAME=c, COMBINE={operation}\na, b\n")["c"] == faces


@pytest.mark.parametrize("label", ["E1", "S3"])
def test_the_first_edge_of_a_shell_has_the_labels_of_abaqus_and_of_calculix(label):
    shells = changed(STRIP, "CPS4", "S4R")
    assert boundaries(f"*SURFACE, NAME=bottom\nall, {label}\n", shells)["bottom"] == BOTTOM


@pytest.mark.parametrize(
    "card",
    [
        "*ORIENTATION, NAME=o, SYSTEM=RECTANGULAR\n1., 0., 0., 0., 1., 0.\n",
        "*ORIENTATION, NAME=o, SYSTEM=CYLINDRICAL\n0., 0., 0., 0., 0., 1.\n",
        "*AMPLITUDE, NAME=a, INPUT=a.txt\n",
        "*SURFACE INTERACTION, NAME=i\n*STEP\n*NODE PRINT, NSET=inlet\nU\n*EL FILE\nS\n*END STEP\n",
        "*SYSTEM\n",
        "*------------\n*\n",
    ],
)
def test_what_leaves_the_mesh_as_it_is_is_skipped(card):
    assert contents(STRIP + card, "a.inp") == contents(STRIP, "a.inp")


def test_the_fluid_elements_of_calculix_are_read():
    square = ["0., 0.", "1., 0.", "1., 1.", "0., 1."]
    nodes = "".join(f"{1 + at}, {square[at % 4]}, {at // 4}.\n" for at in range(8))
    text = f"*NODE\n{nodes}*ELEMENT, TYPE=F3D8\n1, 1, 2, 3, 4, 5, 6, 7, 8\n*SURFACE, NAME=wall\n"
    text += "".join(f"1, S{side}\n" for side in range(1, 7))
    assert len(groups(text.encode(), "a.inp", 2)["wall"]) == 6
    assert contents(text, "a.inp") == contents(changed(text, "F3D8", "C3D8"), "a.inp")


@pytest.mark.parametrize(
    ("card", "cause"),
    [
        ("*NSET, NSET=a, GENERATED\n1, 5\n", "the parameter GENERATED is not read"),
        ("*NSET, NSET=a, IN\n1, 5\n", "the parameter IN is not read"),
        ("*ELEMNT, TYPE=CPS3\n9, 1, 2, 7\n", "`*ELEMNT, TYPE=CPS3` is unknown"),
        ("*NSET NSET=a\n1, 5\n", "Commas separate its parameters"),
        ("*NSET, NSET=a, ELSET=none\n", "the set 'none', which is not defined"),
        ("*NSET, NSET=a\n1, <last>\n", "the variable <last>"),
        ("*NSET, NSET=a, GEN\n1, 5.0\n", "under `*NSET, NSET=a, GEN`, '5.0' is not a whole number"),
        ("*SURFACE, NAME=a, TYPE=SEGMENTS\nSTART, 0., 0.\n", "TYPE=SEGMENTS is not read"),
        ("*SURFACE, NAME=a, CROP\nb\n", "the parameter CROP"),
        ("*SURFACE, NAME=a, TRIM=YES\nall\n", "TRIM=YES is not read"),
        ("*SURFACE, NAME=a\nall, S5\n", "the face S5 of a CPS4 element"),
        ("*SURFACE, NAME=a\n9, S1\n", "uses elements that are not defined"),
        ("*SURFACE, NAME=a\n", "a surface without elements"),
        ("*ELGEN\n1, 3\n", "`*ELGEN`"),
        ("*SYSTEM\n1., 0., 0.\n", "`*SYSTEM`"),
        ("*INC, INP=b.inp\n", "refers to another file"),
        ("*ELEMENT, TYPE=CPS3\n1, 1, 2, 7\n", "the element 1 is defined twice"),
        ("*ELEMENT, TYPE=CPS4\n9, 1, 2, 7, 7\n", "a collapsed quadrilateral"),
        ("*NODE\n10, 4., 2.\n", "the node 10 is listed twice"),
    ],
)
def test_what_is_not_read_is_refused_by_name(card, cause):
    assert cause in refusal(STRIP + card, "a.inp")


def test_a_hexahedron_that_repeats_a_node_and_keeps_its_faces_is_read():
    nodes = "1,0,0,0\n2,1,0,0\n3,1,1,0\n4,0,1,0\n5,0,0,1\n6,1,0,1\n7,1,1,1\n"
    text = f"*NODE\n{nodes}*ELEMENT, TYPE=C3D8\n1, 1,2,3,4,5,6,7,7\n*SURFACE, NAME=a\n1, S1\n"
    mesh = read_mesh(text.encode(), "a.inp", held=["a"]).mesh
    assert (mesh.cells.shape, len(mesh.nodes)) == ((1, 8), 7)
