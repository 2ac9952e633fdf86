"""A mesh that is one cell thick."""

from dataclasses import replace

import numpy as np
import pytest

import hmmflow
from hmmflow.case.flow.mesh import MeshFlow
from hmmflow.errors import InputError
from hmmflow.readers.mesh.formats.gmsh import parse_msh
from hmmflow.readers.mesh.one_layer import flattened
from hmmflow.readers.mesh.zones import zoned_mesh
from tests.case.gmsh_files import mesh_case
from tests.readers.mesh.samples import sample

DRIVEN = {"in": {"pressure": 24}, "out": {"outflow": True}, "walls": {"velocity": [0, 0]}}
SIDES = (
    "*SURFACE, NAME=in\n1, S6\n*SURFACE, NAME=out\n2, S4\n*SURFACE, NAME=walls\nall, S3\nall, S5\n"
)
ENDS = "*SURFACE, NAME=front\nall, S2\n*SURFACE, NAME=back\nall, S1\n"


def channel(folder, ends=ENDS, axes=(0, 1, 2), **boundary):
    """Two hexahedra: 2 long, 1 wide and 0.1 deep."""
    points = np.array([(x, y, z) for z in (-0.05, 0.05) for y in (0, 1) for x in (0, 1, 2)])
    nodes = "".join(f"{at}, {x}, {y}, {z}\n" for at, (x, y, z) in enumerate(points[:, axes], 1))
    cells = "1, 1, 2, 5, 4, 7, 8, 11, 10\n2, 2, 3, 6, 5, 8, 9, 12, 11\n"
    text = f"*NODE\n{nodes}*ELEMENT, TYPE=C3D8, ELSET=all\n{cells}{SIDES}{ends}"
    (folder / "a.inp").write_text(text)
    return mesh_case(folder / "a.inp", boundary=DRIVEN | boundary, degree=2)


@pytest.mark.parametrize("ends", [ENDS, ""], ids=["named", "unnamed"])
def test_without_a_condition_on_its_ends_the_flow_is_plane(tmp_path, ends):
    case = channel(tmp_path, ends)
    rates = hmmflow.run(case, store=tmp_path / "s.zarr").summary["flow"]["flow_rates"]
    assert rates == pytest.approx({"in": -1, "out": 1, "walls": 0}, rel=1e-6)
    read, totals = MeshFlow(**case["flow"]).notes()
    assert "read as 2D" in read and "per unit depth" in totals


@pytest.mark.parametrize(
    "ends",
    [{"front": {"symmetry": True}, "back": {"symmetry": True}}, {"front": {"periodic": "back"}}],
    ids=["symmetry", "periodic"],
)
def test_with_one_it_stays_3d(tmp_path, ends):
    case = channel(tmp_path, walls={"velocity": [0, 0, 0]}, **ends)
    flow = hmmflow.run(case, store=tmp_path / "s.zarr").summary["flow"]
    assert flow["flow_rates"]["out"] == pytest.approx(0.1, rel=1e-6)
    assert MeshFlow(**case["flow"]).notes() == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"walls": {"velocity": [0, 0, 0]}}, "walls.velocity: .* read as 2D"),
        ({"axes": (0, 2, 1)}, "one cell thick along y. .* rotate it"),
        ({"axes": (2, 0, 1)}, "one cell thick along x. .* rotate it"),
        ({"walls": {"velocity": [0, 0, 0]}, "front": {"symmetry": True}}, "`back` has no cond"),
    ],
)
def test_mistakes_get_a_remedy(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        hmmflow.run(channel(tmp_path, **keys), store=tmp_path / "s.zarr")


@pytest.mark.parametrize("name", ["layer.msh", "layer-incomplete.msh", "layer-complete.msh"])
def test_hexahedra_and_prisms_keep_their_curved_faces(name):
    file = parse_msh(sample(name))
    bent = file.coordinates + 0.2 * file.coordinates[:, [1]] ** 2 * [1, 0, 0]
    flat = flattened(replace(file, coordinates=bent), ["entrée", "outlet"])
    points = dict(zip(flat.node_tags, flat.coordinates[:, :2], strict=True))
    faces = [block for block in flat.blocks if block.type.dimension == 2]
    assert sum(len(block.nodes) for block in faces) == 5
    for block in faces:
        x, y = np.array([[points[tag] for tag in row] for row in block.nodes]).T
        unbent, count = np.stack([x - 0.2 * y**2, y], axis=-1), block.type.corners
        middles = (unbent[:count] + np.roll(unbent[:count], -1, axis=0)) / 2
        assert unbent[count : 2 * count] == pytest.approx(middles[: count * (name != "layer.msh")])
    sizes = {group: len(at) for group, at in zoned_mesh(flat, None).mesh.boundaries.items()}
    assert sizes == {"entrée": 1, "outlet": 1, "walls": 4}


def test_a_layer_that_leans_or_has_more_on_top_is_3d():
    file = parse_msh(sample("layer.msh"))
    leaning = file.coordinates @ (np.eye(3) + 0.01 * (1 - np.eye(3)) * [1, 1, 0])
    assert flattened(replace(file, coordinates=leaning), []) is None
    assert flattened(parse_msh(sample("solids.msh")), []) is None
