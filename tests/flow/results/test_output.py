"""VTK files and field plots."""

import base64
import io
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from hmmflow.flow.problem import Problem, Wall
from hmmflow.report.exports.vtk import lagrange_lattice, write_pvd, write_vtu
from hmmflow.report.plots.fields import field_figure
from tests.flow.meshes import CELL_TYPES, PADDED, dimension_of, pipe, unit_box
from tests.flow.tools import THINNING, WATER, flow, formulas, solve

TYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}


def read_arrays(path):
    return {
        each.get("Name"): np.frombuffer(
            base64.b64decode(each.text)[8:], TYPES[each.get("type")]
        ).reshape(-1, int(each.get("NumberOfComponents", 1)))
        for each in ElementTree.parse(path).iter("DataArray")
    }


def parabola(cell_type, degree=2):
    mesh = unit_box(cell_type, 2, jitter=0.2)
    wall = Wall(formulas("y^2", 0, 0)[: dimension_of(cell_type)])
    return solve(Problem(mesh, degree, dict.fromkeys(mesh.boundaries, wall)), WATER)


@pytest.mark.parametrize("cell_type", [*CELL_TYPES, *PADDED])
def test_vtu_holds_the_fields_on_right_handed_cells(cell_type, tmp_path):
    solution = parabola(cell_type)
    write_vtu(solution, tmp_path / "flow.vtu")
    arrays = read_arrays(tmp_path / "flow.vtu")
    y = arrays["points"][:, 1]
    assert arrays["velocity"] == pytest.approx(np.outer(y**2, [1, 0, 0]), abs=1e-8)
    assert arrays["stress"][:, 1] == pytest.approx(2 * y, abs=1e-7)
    cells = np.split(arrays["points"][arrays["connectivity"][:, 0]], arrays["offsets"][:-1, 0])
    assert len(cells) == len(solution.mesh.cells)
    ends = {69: [1, 2], 70: [1, 3], 71: [1, 2, 3], 72: [1, 3, 4], 73: [1, 2, 3]}
    for nodes, code in zip(cells, arrays["types"][:, 0], strict=True):
        assert np.linalg.det((nodes[ends[code]] - nodes[0])[:, : solution.dimension]) > 0


@pytest.mark.parametrize(
    ("cell_type", "order", "nodes"),
    [
        ("triangle", 3, "00 30 03 10 20 21 12 02 01 11"),
        ("quadrilateral", 3, "00 30 33 03 10 20 31 32 13 23 01 02 11 21 12 22"),
        ("tetrahedron", 3, "000 300 030 003 100 200 210 120 020 010 001 002 201 102 021 012 "
         "101 111 011 110"),
        ("hexahedron", 2, "000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 "
         "001 201 021 221 011 211 101 121 110 112 111"),
        ("prism", 3, "000 300 030 003 303 033 100 200 210 120 020 010 103 203 213 123 023 013 "
         "001 002 301 302 031 032 110 113 101 201 102 202 211 121 212 122 021 011 022 012 111 112"),
    ],
)  # fmt: skip
def test_nodes_are_in_the_order_of_vtk(cell_type, order, nodes):
    """The parametric coordinates of VTK 9's Lagrange cells, as it reads files of version 1.0."""
    assert ["".join(map(str, node)) for node in lagrange_lattice(cell_type, order)] == nodes.split()


def test_pvd_lists_its_files_by_time_under_any_name(tmp_path):
    solution, path = parabola("triangle"), tmp_path / 'é <b>&"x.pvd'
    write_pvd((replace(solution, time=time) for time in (0.1, 0.25)), path)
    entries = list(ElementTree.parse(path).iter("DataSet"))
    assert [float(entry.get("timestep")) for entry in entries] == [0.1, 0.25]
    assert all("velocity" in read_arrays(tmp_path / entry.get("file")) for entry in entries)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "make",
    [
        lambda: flow(kind="contraction", cells=[4, 2], degree=2, size=1e-8),
        lambda: flow(kind="couette", wall_velocity=0),
        lambda: Problem(
            pipe(1, 1, 2.0),
            2,
            {"wall": Wall()},
            [("inlet", "outlet")],
            body_force=formulas(0, 0, 1),
        ),
    ],
    ids=["contraction", "rest", "pipe"],
)
@pytest.mark.slow
def test_figure_shows_the_fields_and_a_viscosity_that_varies(make):
    figure = field_figure(solution := solve(make(), THINNING))
    figure.savefig(io.BytesIO(), dpi=30)
    titles = [panel.get_title() for panel in figure.axes]
    assert titles == ["speed", "pressure", "shear rate", "viscosity"][: 3 + (solution.max_rate > 0)]
    assert all(panel.collections for panel in figure.axes)
