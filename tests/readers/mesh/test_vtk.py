"""Each encoding of a VTK file, and the limit on what its arrays unpack to."""

import base64
import lzma
import tracemalloc
import zlib

import numpy as np
import pytest

from hmmflow.readers import compression
from tests.readers.mesh.samples import changed, contents, groups, refusal

ARRAYS = {
    "Points": np.array([0, 0, 0, 1.5, 0, 0, 1.5, 1, 0, 0, 1, 0]),
    "connectivity": np.array([0, 1, 2, 3, 0, 1]),
    "offsets": np.array([4, 6]),
    "types": np.array([9, 3], np.uint8),
    "CellEntityIds": np.array([9, 1]),
}
MESH = {
    ("quadrilateral", "9", *ARRAYS["Points"].tolist()),
    ("line", "1", *ARRAYS["Points"][:6].tolist()),
}
LEGACY = """# vtk DataFile Version 4.2
a square
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 4 double
0 0 0 1.5 0 0 1.5 1 0 0 1 0
CELLS 2 8
4 0 1 2 3
2 0 1
CELL_TYPES 2
9 3
CELL_DATA 2
SCALARS CellEntityIds int
LOOKUP_TABLE default
9 1
"""
PACKERS = {"ZLib": zlib.compress, "LZMA": lzma.compress}
BLOCK_BYTES = 40


def encoded(values, compressor, order):
    """The numbers of an array's header, and its data."""
    data = values.astype(values.dtype.newbyteorder(order)).tobytes()
    if not compressor:
        return [len(data)], data
    starts = range(0, len(data), BLOCK_BYTES)
    blocks = [PACKERS[compressor](data[at : at + BLOCK_BYTES]) for at in starts]
    return [len(blocks), BLOCK_BYTES, len(data) % BLOCK_BYTES, *map(len, blocks)], b"".join(blocks)


def vtu(form="base64", compressor="ZLib", order="<", bits=32, **replaced):
    """As VTK writes it, by default in its default form. `replaced` arrays are encoded already."""
    tags, appended = {}, b""
    for name, values in ARRAYS.items():
        sizes, data = replaced.get(name) or encoded(values, compressor, order)
        header = np.array(sizes, f"{order}u{bits // 8}").tobytes()
        # With compression the header is encoded alone, so that its padding comes before the data.
        text = b"".join(map(base64.b64encode, [header, data] if compressor else [header + data]))
        kind = {"f": "Float64", "i": "Int64", "u": "UInt8"}[values.dtype.kind]
        rest = {
            "ascii": f'format="ascii">{" ".join(map(str, values))}',
            "binary": f'format="binary">\n{text.decode()}\n',
        }.get(form, f'format="appended" offset="{len(appended)}">')
        tags[name] = f'<DataArray type="{kind}" Name="{name}" {rest}</DataArray>'
        appended += {"base64": text, "raw": header + data}.get(form, b"")
    head = f"""<VTKFile type="UnstructuredGrid" header_type="UInt{bits}"
        byte_order="{"Little" if order == "<" else "Big"}Endian"
        {f'compressor="vtk{compressor}DataCompressor"' if compressor else ""}>
        <UnstructuredGrid><Piece NumberOfPoints="4" NumberOfCells="2">
        <Points>{tags["Points"]}</Points><CellData>{tags["CellEntityIds"]}</CellData>
        <Cells>{tags["connectivity"]}{tags["offsets"]}{tags["types"]}</Cells>
        </Piece></UnstructuredGrid>""".encode()
    tail = b'<AppendedData encoding="%s">\n _%s\n</AppendedData>' % (form.encode(), appended)
    return head + (tail if appended else b"") + b"</VTKFile>"


@pytest.mark.parametrize(("order", "bits"), [("<", 32), (">", 64)])
@pytest.mark.parametrize("compressor", [None, *PACKERS])
@pytest.mark.parametrize("form", ["ascii", "binary", "base64", "raw"])
def test_every_encoding_gives_the_same_mesh(form, compressor, order, bits):
    assert contents(vtu(form, compressor, order, bits), "a.vtu") == MESH


def test_base64_is_never_decoded_past_its_padding(monkeypatch):
    """Versions of Python differ in what they make of the text after it."""
    decode = base64.b64decode

    def strict(text, **options):
        assert b"=" not in text.rstrip(b"=")
        return decode(text, **options)

    monkeypatch.setattr(base64, "b64decode", strict)
    assert b"==eJ" in vtu()
    assert contents(vtu(), "a.vtu") == MESH


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"</Piece>", b"</Piece><Piece/>", "2 <Piece> elements"),
        (b"ZLib", b"LZ4", "vtkLZ4DataCompressor is not read"),
        (b'"UnstructuredGrid"', b'"PolyData"', "the VTK type PolyData"),
        (b'Points="4"', b'Points="3"', "Points has 12 values, and needs 9"),
        (b'Cells="2"', b'Cells="400000000"', "the limit is 5,000,000"),
        (b"<VTKFile ", b'<!DOCTYPE a [<!ENTITY b "c">]><VTKFile ', "<!ENTITY"),
    ],
)
def test_xml_that_is_not_read_is_refused_by_name(old, new, cause):
    assert cause in refusal(changed(vtu(), old, new), "a.vtu")


@pytest.mark.parametrize(
    ("announced", "cause"),
    [(2**22, "over the limit of 512 MiB"), (96, "does not have the size that it announces")],
)
def test_arrays_that_hold_3_gib_are_refused_before_they_are_unpacked(announced, cause):
    block = zlib.compress(bytes(2**22))
    content = vtu("raw", Points=([768, announced, 0, *768 * [len(block)]], 768 * block))
    tracemalloc.start()
    try:
        assert cause in refusal(content, "a.vtu")
        assert tracemalloc.get_traced_memory()[1] < 10 * len(content)
    finally:
        tracemalloc.stop()


def test_the_limit_holds_for_the_sum_of_the_arrays(monkeypatch):
    total = sum(each.nbytes for each in ARRAYS.values())
    monkeypatch.setattr(compression, "MAX_INPUT_BYTES", total)
    assert contents(vtu(), "a.vtu") == MESH
    monkeypatch.setattr(compression, "MAX_INPUT_BYTES", total - 1)
    assert "over the limit" in refusal(vtu(), "a.vtu")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("a square", "BINARY was too small"),
        ("CELLS", "METADATA\nINFORMATION 1\nNAME L2_NORM_RANGE LOCATION a\nDATA 2 0 1\n\nCELLS"),
        ("2 8\n4 0 1 2 3\n2 0 1", "3 6\nOFFSETS long\n0 4 6\nCONNECTIVITY long\n0 1 2 3 0 1"),
        ("SCALARS CellEntityIds int\nLOOKUP_TABLE default", "FIELD data 1\nregion 1 2 int"),
        ("CELL_DATA 2", "CELL_DATA 2\nVECTORS u float\n1 2 3 4 5 6"),
        ("4 0 1 2 3\n2 0 1\nCELL_TYPES 2\n9", "4 0 1 3 2\n2 0 1\nCELL_TYPES 2\n8"),
    ],
)
def test_every_legacy_form_gives_the_same_mesh(old, new):
    assert contents(changed(LEGACY, old, new), "a.vtk") == MESH


def test_ghost_cells_are_refused_only_if_there_are_any():
    ghosts = f"{LEGACY}FIELD data 1\nvtkGhostType 1 2 unsigned_char\n"
    assert groups(f"{ghosts}0 0\n".encode(), "a.vtk", 1) == {"1": {(0.75, 0, 0)}}
    assert "vtkGhostType marks some cells" in refusal(f"{ghosts}1 0\n", "a.vtk")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("9 3", "7 3", "the VTK type 7 (polygon)"),
        ("9 3", "5 3", "type 5 does not have 3 nodes"),
        ("UNSTRUCTURED_GRID", "POLYDATA", "DATASET POLYDATA is not read"),
        ("CELLS 2 8", "CELLS 1 8", "CELLS announces 1 cells"),
        ("9 1\n", "9\n", "fewer than its 2 numbers"),
    ],
)
def test_legacy_text_that_is_not_read_is_refused_by_name(old, new, cause):
    assert cause in refusal(changed(LEGACY, old, new), "a.vtk")
