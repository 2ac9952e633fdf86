"""Every kind of compressed input has the same limit."""

import bz2
import gzip
import io
import lzma
import zipfile

import h5py
import pytest

from hmmflow.engines.lammps.source import plain_data
from hmmflow.errors import InputError
from hmmflow.readers import compression
from hmmflow.readers.flow_curve.workbook import sheet_grids
from hmmflow.readers.mesh.read import read_mesh
from tests.readers.mesh.samples import sample

PACKERS = {".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress}
MEBIBYTE = bytes(2**20)
OVER = "unpacks to over the limit of 2 MiB"


@pytest.fixture(autouse=True)
def small_limit(monkeypatch):
    monkeypatch.setattr(compression, "MAX_INPUT_BYTES", 2 * len(MEBIBYTE))


@pytest.mark.parametrize(("suffix", "pack"), PACKERS.items())
def test_a_compressed_mesh_is_read_by_the_suffix_before_the_last(suffix, pack):
    mesh = read_mesh(pack(sample("channel.su2")), f"a.su2{suffix}").mesh
    assert mesh.boundaries.keys() == {"entrée", "outlet", "walls"}


@pytest.mark.parametrize("pack", PACKERS.values())
def test_unpacking_stops_at_the_limit(pack):
    """The stream is cut short after 3 GiB, which a reader that went on would report."""
    piece = pack(MEBIBYTE)
    assert compression.unpacked(2 * piece) == 2 * MEBIBYTE
    with pytest.raises(InputError, match=f"^fluid.data: it {OVER}"):
        plain_data(3072 * piece + piece[:-9])
    with pytest.raises(InputError, match="cut short"):
        compression.unpacked(piece[:-9])


def test_a_workbook_is_refused_by_the_sum_of_its_members():
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for sheet in range(3):
            archive.writestr(f"xl/worksheets/sheet{sheet}.xml", MEBIBYTE)
    with pytest.raises(InputError, match=OVER):
        sheet_grids(content.getvalue())


def test_hdf5_is_refused_by_the_sizes_of_its_arrays():
    with h5py.File(content := io.BytesIO(sample("channel.med")), "r+") as file:
        file.create_dataset("more", (2**32,), "i1", compression="gzip")
    with pytest.raises(InputError, match=OVER):
        read_mesh(content.getvalue(), "a.med")
