"""An HDF5 file in memory, for the formats that are built on it."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmflow.errors import InputError, missing_extra
from hmmflow.readers.compression import check_unpacked_size
from hmmflow.readers.text import decode

SIGNATURE = b"\x89HDF"


def open_hdf5(content: bytes) -> Any:
    """An `h5py.File` whose data all lie in `content`."""
    try:
        import h5py
    except ImportError:
        raise missing_extra("h5py, which reads this format,", "hdf5", "flow.mesh") from None

    file, links = h5py.File(io.BytesIO(content), "r"), dict[str, Any]()
    file.visititems_links(links.__setitem__)
    outside = any(isinstance(link, h5py.ExternalLink) for link in links.values())
    items = [] if outside else [file.get(name) for name in links]
    arrays = [item for item in items if isinstance(item, h5py.Dataset)]
    if outside or any(array.external or array.is_virtual for array in arrays):
        raise InputError("it refers to another file", "Export the mesh as one file")
    check_unpacked_size(sum(array.nbytes for array in arrays))
    return file


def names_in(letters: NDArray[Any]) -> list[str]:
    """The rows of an array of characters, without their padding."""
    return [decode(np.asarray(row).tobytes().partition(b"\0")[0]).strip() for row in letters]
