"""Flows on a user's mesh: its zones, its round walls that slip, and its pressures."""

from dataclasses import replace

import numpy as np
import pytest

import hmmflow
from hmmflow.errors import InputError
from hmmflow.flow.elements.quadrature import mesh_quadrature
from hmmflow.flow.mesh.cells import Mesh, corners
from hmmflow.flow.mesh.rounding import with_round_walls
from tests.case.gmsh_files import mesh_case, run_on, write_msh
from tests.flow.meshes import CELL_TYPES, PADDED, named, pipe, ring, sector, unit_box

STICKS = {"velocity": [0, 0]}
DRIVEN = {"x0": {"pressure": 12}, "x1": {"outflow": True}, "y0": STICKS, "y1": STICKS}


def straight(mesh):
    vertices = {kind: cells[:, : len(corners(kind))] for kind, _, cells in mesh.blocks}
    return Mesh.of(vertices, 1, mesh.nodes, mesh.boundaries)


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "mixed-2d"])
@pytest.mark.parametrize(
    ("outer", "speed"),
    [
        ({"symmetry": True}, 1.5),
        # Of the flows a r + b/r, this slip length leaves the potential vortex 1/r.
        ({"velocity": [0, 0], "slip_length": 1.0}, 1 / 1.5),
    ],
    ids=["free", "Navier"],
)
def test_a_polygon_that_slips_acts_as_the_circle_it_stands_for(tmp_path, cell_type, outer, speed):
    boundary = {"inner": {"velocity": ["-y", "x"]}, "outer": outer}
    result = run_on(tmp_path, straight(ring(cell_type, 3, 36)), boundary=boundary)
    assert result.probe([(1.5, 0)])["velocity"].values[0] == pytest.approx([0, speed], abs=6e-3)


def test_a_round_wall_of_mixed_cells_gets_its_volume_back():
    chords = straight(sector("mixed-3d", 180))
    meshes = chords, with_round_walls(chords, ["x0", "x1"])
    before, after = (mesh_quadrature(each, 2).weights.sum() - 1.5 * np.pi for each in meshes)
    assert abs(after) < 0.4 * abs(before)


def test_a_round_pipe_gets_its_curve_back_and_its_flat_ends_stay_flat():
    exact = pipe(4, 3, 2.0)
    rounded = with_round_walls(straight(exact), ["wall"])
    on_wall = np.isclose(np.hypot(*exact.nodes[exact.cells][..., :2].T), 1).T
    radii = np.hypot(*rounded.nodes[rounded.cells][on_wall][:, :2].T)
    assert np.abs(radii - 1).max() < 0.1 * (1 - np.cos(np.pi / 32))
    assert rounded.nodes[:, 2].min() == pytest.approx(0, abs=1e-12)
    assert rounded.nodes[:, 2].max() == pytest.approx(2, abs=1e-12)


@pytest.mark.parametrize("cell_type", [*CELL_TYPES, *PADDED])
def test_flat_walls_and_true_corners_stay_as_they_are(cell_type):
    mesh = named(unit_box(cell_type, 4, jitter=0.2), lambda _: "wall")
    assert with_round_walls(mesh, ["wall"]) is mesh


def test_a_shallow_kink_between_flat_walls_is_no_curve():
    mesh = unit_box("quadrilateral", 8)
    x, y = mesh.nodes.T
    kinked = replace(mesh, nodes=np.column_stack([x, y * (1 + 0.2 * np.abs(x - 0.5))]))
    assert with_round_walls(kinked, ["y1"]) is kinked


def layers():
    """A unit square whose upper half is solid."""
    mesh = unit_box("quadrilateral", (2, 4))
    is_low = mesh.nodes[mesh.cells].mean(axis=1)[:, 1] < 0.5
    return mesh, {"oil": is_low, "steel": ~is_low}


def test_a_mesh_with_zones_is_refused_with_their_names(tmp_path):
    case = mesh_case(write_msh(tmp_path / "m.msh", *layers()), boundary=DRIVEN)
    with pytest.raises(InputError, match=r'flow.zones: m.msh has several.*\["oil", "steel"\]'):
        hmmflow.run(case, store=tmp_path / "s.zarr")
    with pytest.raises(InputError, match=r"flow.zones: .*no zone `oyl`.*oil"):
        hmmflow.run(case, store=tmp_path / "s.zarr", overrides={"flow.zones": "oyl"})
    with pytest.raises(InputError, match=r"flow.boundary.y1: `y1` does not touch the zones"):
        hmmflow.run(case, store=tmp_path / "s.zarr", overrides={"flow.zones": "oil"})
    assert not (tmp_path / "s.zarr").exists()


@pytest.mark.parametrize(("zones", "height"), [("oil", 0.5), (["oil", "steel"], 1.0)])
def test_fluid_fills_the_zones_that_are_picked(tmp_path, zones, height):
    wetted = {name: table for name, table in DRIVEN.items() if height == 1 or name != "y1"}
    flow = run_on(tmp_path, *layers(), zones=zones, boundary=wetted).summary["flow"]
    assert flow["flow_rates"]["x1"] == pytest.approx(height**3)
    top = "steel" if height < 1 else "y1"
    assert flow["forces"][top][0] == pytest.approx(12 * height / 2)


def test_two_names_for_the_same_cells_are_no_zones(tmp_path):
    zones = {"fluid": slice(None), "all": slice(None)}
    flow = run_on(tmp_path, layers()[0], zones, boundary=DRIVEN).summary["flow"]
    assert flow["flow_rates"]["x1"] == pytest.approx(1)


@pytest.mark.parametrize(
    "solver", ["newton", "semi-implicit", pytest.param("projection", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(("level", "drop"), [(5, 0), (101_325, 0), (1e9, 12)])
def test_only_the_difference_of_pressures_moves_the_fluid(tmp_path, solver, level, drop):
    ends = {"x0": {"pressure": level + drop}, "x1": {"pressure": level}}
    result = run_on(tmp_path, unit_box("triangle", 2), boundary=DRIVEN | ends, solver=solver)
    found = result.probe([(0.5, 0.5)])
    assert found["velocity"].values[0] == pytest.approx([drop / 8, 0], abs=1e-4)
    assert found["pressure"].values[0] - level == pytest.approx(drop / 2, abs=1e-3)
    assert result.summary["flow"]["forces"]["y1"][1] - level == pytest.approx(drop / 2, abs=1e-3)
