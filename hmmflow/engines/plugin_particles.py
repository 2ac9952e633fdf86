"""Checks the particles that a user's engine offers. A `ValueError` says what is wrong with them."""

from __future__ import annotations

from typing import Any

import numpy as np

from hmmflow.engine import Frame, Particles

_LONGEST_NAME = 64
_FLATTEST_CELL = 1e-9
"""The least volume of a cell, as a share of the product of its edges' lengths."""


def checked_particles(found: Any) -> Particles:
    """Return them with proper arrays. One mass or one diameter may stand for all."""
    if not isinstance(found, Particles):
        raise ValueError(f"returned a {type(found).__name__}, not Particles")
    names = found.names if isinstance(found.names, list | tuple) else ()
    are_texts = all(isinstance(x, str) and 0 < len(x) <= _LONGEST_NAME for x in names)
    if not (names and are_texts and len(set(names)) == len(names)):
        raise ValueError('has `names` that are not different short texts, as in ("A", "B")')
    species = _array(found.species, "iu")
    if species is None or species.ndim != 1 or len(species) < 2 or not _index(species, len(names)):
        raise ValueError("has `species` that are not two or more indices into `names`")
    sizes = {}
    for name in ("masses", "diameters"):
        values = _array(getattr(found, name), "iuf")
        if values is None or values.shape not in ((), species.shape) or not (values > 0).all():
            raise ValueError(f"has `{name}` that are not a positive number for each particle")
        sizes[name] = np.broadcast_to(values, species.shape).astype(float)
    bonds = _array(found.bonds, "iuf")
    if bonds is not None and not bonds.size:
        bonds = np.empty((0, 2), np.int64)
    if bonds is None or bonds.shape[1:] != (2,) or not _index(bonds, len(species)):
        raise ValueError("has `bonds` that are not (bonds, 2) indices of particles, counted from 0")
    return Particles(
        species=species.astype(np.int64), names=tuple(names), bonds=bonds.astype(np.int64), **sizes
    )


def checked_frame(found: Any, count: int) -> Frame:
    if not (isinstance(found, tuple) and len(found) == 2):
        raise ValueError("must return `positions, cell`")
    positions, cell = (_array(each, "iuf") for each in found)
    if positions is None or positions.shape not in ((count, 2), (count, 3)):
        raise ValueError(f"must return finite positions of shape ({count}, 2) or ({count}, 3)")
    size = positions.shape[1]
    if cell is None or cell.shape != (size, size):
        raise ValueError(f"must return the cell's edges as the rows of a ({size}, {size}) array")
    if abs(np.linalg.det(cell)) <= _FLATTEST_CELL * np.linalg.norm(cell, axis=1).prod():
        raise ValueError("returned a cell that has no volume")
    return Frame(cell.astype(float), positions @ np.linalg.inv(cell) % 1.0)


def _array(values: Any, kinds: str) -> np.ndarray | None:
    try:
        array = np.asarray(values)
    except ValueError:  # a ragged list
        return None
    return array if array.dtype.kind in kinds and np.isfinite(array).all() else None


def _index(values: np.ndarray, length: int) -> bool:
    return values.dtype.kind in "iu" and bool(((values >= 0) & (values < length)).all())
