"""Files as Gmsh, Netgen and meshio export them."""

import gzip
import io
import struct
import sys

import h5py
import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hmmflow
from hmmflow.errors import InputError
from hmmflow.readers.mesh.node_orders import GMSH, sides
from hmmflow.readers.mesh.read import read_mesh
from tests.case.gmsh_files import mesh_case
from tests.readers.mesh.samples import FILES, NUMBERS, elements, groups, sample

CHANNELS = [f"channel.{each}" for each in ("msh", "inp", "med", "su2", "mesh", "bdf", "vtk", "vol")]
NUMBERED = (".mesh", ".bdf", ".vtk")
SOLIDS = [
    *(f"solids.{each}" for each in ("su2", "inp", "med", "bdf", "vtk")),
    *(f"no-pyramids-incomplete.{each}" for each in ("inp", "bdf", "vtk")),
    *(f"no-pyramids-complete.{each}" for each in ("med", "vtk")),
    "solids-incomplete.med",
]


@pytest.mark.parametrize("name", [*CHANNELS, "channel-second.inp", "channel-quadrilaterals.vol"])
def test_each_format_gives_the_exact_flow_in_a_channel(tmp_path, name):
    inlet, outlet, walls = NUMBERS.values() if name.endswith(NUMBERED) else NUMBERS
    boundary = {inlet: {"pressure": 24}, outlet: {"outflow": True}, walls: {"velocity": [0, 0]}}
    case = mesh_case(FILES / f"{name}.gz", boundary=boundary, degree=2)
    flow = hmmflow.run(case, store=tmp_path / "s.zarr").summary["flow"]
    assert flow["flow_rates"][outlet] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("name", SOLIDS)
def test_cells_and_boundaries_are_those_of_the_gmsh_file(name):
    twin = f"{name.rpartition('.')[0]}.msh"
    expected = groups(sample(twin), twin, 2)
    if name.endswith(NUMBERED):
        expected = {NUMBERS[each]: centres for each, centres in expected.items()}
    assert groups(sample(name), name, 2) == expected
    assert [*groups(sample(name), name, 3).values()] == [*groups(sample(twin), twin, 3).values()]


@pytest.mark.parametrize(
    "name",
    [
        *(each for each in SOLIDS if "complete" in each),
        *("solids-complete.msh", "box.vol", "channel.vol", "channel-quadrilaterals.vol"),
    ],
)
def test_each_node_of_second_order_lies_between_its_corners(name):
    cells = [(kind, at) for kind, _, at in elements(sample(name), name) if kind.order == 2]
    assert cells
    for kind, points in cells:
        middles = [points[corners].mean(axis=0) for corners in sides(kind.shape, GMSH)]
        assert points[kind.corners :] == pytest.approx(
            np.array(middles[: kind.nodes - kind.corners]), abs=1e-5
        )


def written(folder, name, arrays=("tags",)):
    """`solids` with the numbers of its groups, through meshio."""
    (folder / "in.vtk").write_bytes(sample("solids.vtk"))
    mesh = meshio.read(folder / "in.vtk")
    tags = [each.ravel() for each in mesh.cell_data["CellEntityIds"]]
    by_type = {block.type: [] for block in mesh.cells}
    for block, numbers in zip(mesh.cells, tags, strict=True):
        by_type[block.type].append(np.column_stack([block.data, numbers]))
    tables = {kind: np.vstack(rows) for kind, rows in by_type.items()}
    cells = [(kind, table[:, :-1]) for kind, table in tables.items()]
    data = {each: [table[:, -1] for table in tables.values()] for each in arrays}
    meshio.Mesh(mesh.points, cells, cell_data=data).write(folder / name)
    return (folder / name).read_bytes()


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.mesh", "a.meshb"])
def test_numbers_survive_in_what_meshio_writes(tmp_path, name):
    content = written(tmp_path, name)
    assert groups(content, name, 2) == groups(sample("solids.vtk"), "solids.vtk", 2)


@pytest.mark.parametrize(
    ("name", "order"), [("a.ugrid", ""), ("a.lb8.ugrid", "<"), ("a.b8.ugrid", ">")]
)
def test_ugrid_has_the_form_that_its_name_tells_and_double_precision(name, order):
    counts, points = [4, 1, 0, 1, 0, 0, 0], [0, 0, 0, 1.000000001, 0, 0, 0, 1, 0, 0, 0, 1]
    values = [*counts, *points, 1, 2, 3, 7, 1, 2, 3, 4]
    text = " ".join(map(str, values)).encode()
    mesh = read_mesh(struct.pack(f"{order}7i12d8i", *values) if order else text, name).mesh
    assert (mesh.nodes.max(), list(mesh.boundaries)) == (1.000000001, ["7"])


@pytest.mark.parametrize(
    ("arrays", "message"), [((), "an integer cell array"), (("a", "b"), "arrays a, b may number")]
)
def test_vtk_needs_one_array_of_numbers(tmp_path, arrays, message):
    with pytest.raises(InputError, match=message):
        read_mesh(written(tmp_path, "a.vtu", arrays), "a.vtu")


def test_nastran_takes_names_from_the_comments_of_ansa_and_hypermesh():
    comments = b'$ANSA_NAME_COMMENT;1;PROD;Inlet;;NO;\n$HMNAME PROP       2"way out" 4\n'
    found = groups(comments + sample("channel.bdf"), "a.nas", 1)
    assert found.keys() == {"Inlet", "way out", "3"}


def test_a_zone_that_is_left_out_does_not_join_the_boundary_of_its_number():
    content = b"""MeshVersionFormatted 1\nDimension 2\nVertices 4\n0 0 0\n1 0 0\n1 1 0\n0 1 0
        Edges 1\n1 2 2\nTriangles 2\n1 2 3 1\n1 3 4 2\nEnd\n"""
    mesh, zones, interfaces, _ = read_mesh(content, "a.mesh", ["1"])
    assert (zones, interfaces, len(mesh.boundaries["2"])) == (["1", "zone_2"], ["zone_2"], 1)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("channel-second.su2", (b"", b""), "curved cells. Export it with cells of first order"),
        ("channel-second.mesh", (b"", b""), "curved cells. Export it with cells of first order"),
        ("solids-incomplete.bdf", (b"", b""), "pyramids of second order"),
        ("channel.su2", (b"NDIME", b"NZONE= 2\nNDIME"), "several zones"),
        ("channel.bdf", (b"ENDDATA", b"include 'b.bdf'\nENDDATA"), "refers to another file"),
        ("channel.bdf", (b"GRID    2       0", b"GRID    2       5"), "local coordinate"),
        ("channel.bdf", (b"ENDDATA", b""), "ends before ENDDATA"),
        ("channel.vol", (b"endmesh", b"curvedelements\n2\nendmesh"), "SecondOrder"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(name, change, message):
    with pytest.raises(InputError, match=f"^{name}: .*{message}"):
        read_mesh(sample(name).replace(*change), name)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.msh", b'(0 "Grid")\n(2 3)\n', "Fluent mesh.* as Abaqus"),
        ("a.su2", b"", "is empty"),
        ("a.CGNS.gz", b"1", "Open it in Gmsh"),
        ("a.stl", b"solid", "a geometry, not a mesh"),
        ("a.zip", b"PK $MeshFormat", "Unpack it"),
        ("a.xdmf", b"<Xdmf/>", "several files"),
        ("a.txt", b"1 2 3", r"Export it as Gmsh \(.msh\), Abaqus"),
        ("a.mesh", b"MFEM mesh v1.0\n", "not in the Medit format"),
        ("a.exo", b"CDF\5", "nccopy"),
    ],
)
def test_other_files_get_a_remedy(name, content, message):
    with pytest.raises(InputError, match=f"^{name}: .*{message}"):
        read_mesh(content, name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_gmsh_file_is_read_under_any_name(encoding):
    content = sample("channel.msh").decode().encode(encoding)
    assert groups(content, "a.mesh", 1).keys() == NUMBERS.keys()


@pytest.mark.parametrize("link", ["group", "data"])
def test_hdf5_reads_no_other_file(tmp_path, link):
    (other := tmp_path / "other").write_bytes(sample("channel.med"))
    with h5py.File(content := io.BytesIO(sample("channel.med")), "r+") as file:
        if link == "group":
            file["more"] = h5py.ExternalLink(str(other), "/")
        else:
            file.create_dataset("more", (8,), "i1", external=[(str(other), 0, 8)])
    with pytest.raises(InputError, match="refers to another file"):
        read_mesh(content.getvalue(), "a.med")


def test_without_h5py_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"h5py.* is not installed.*\[hdf5\]"):
        read_mesh(sample("channel.med"), "a.med")


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from(CHANNELS[1:]), st.floats(0, 1))
def test_a_file_cut_short_is_refused_or_gives_only_true_elements(name, share):
    whole = sample(name)
    try:
        read_mesh(part := whole[: whole.rfind(b"\n", 0, int(share * len(whole))) + 1], name)
    except InputError as error:
        assert error.file == name and error.remedy
        return
    assert all(
        centres <= set().union(*groups(whole, name, dimension).values())
        for dimension in (1, 2)
        for centres in groups(part, name, dimension).values()
    )


@pytest.mark.parametrize("name", [each for each in CHANNELS[1:] if each != "channel.med"])
def test_text_may_come_from_windows(name):
    content = sample(name).decode().replace("\n", "\r\n").encode("utf-16")
    assert groups(content, name, 1) == groups(sample(name), name, 1)


def test_meshio_prints_nothing(capfd):
    read_mesh(sample("channel.su2") + b"a line that it skips\n", "a.su2")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda packed: packed[:-20], "cut short"),
        (lambda packed: packed[:-8] + bytes(8), "damaged"),
        (lambda packed: packed[:10] + b"\xff" * 50, "damaged"),
        (lambda _: gzip.compress(bytes(2**20)) * 2000, "over the limit of 512 MiB"),
    ],
)
def test_a_bad_gzip_file_is_refused(tmp_path, change, message):
    (path := tmp_path / "a.msh").write_bytes(change((FILES / "channel.msh.gz").read_bytes()))
    with pytest.raises(InputError, match=f"a.msh: flow.mesh: .*{message}"):
        hmmflow.run(mesh_case(path), store=tmp_path / "s.zarr")
