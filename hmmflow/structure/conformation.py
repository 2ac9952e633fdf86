"""The size, shape and direction of molecules."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hmmflow.engine import Frame
from hmmflow.records import Array
from hmmflow.structure.molecules import Indices, Molecules


@dataclass(frozen=True)
class ChainKind:
    """The molecules of two or more particles that have one composition."""

    name: str
    members: Indices


def chain_kinds(molecules: Molecules) -> list[ChainKind]:
    """Each is named by its composition, such as `2 × CH3 + 8 × CH2`."""
    bonded = np.flatnonzero(molecules.sizes > 1)
    compositions, kind = np.unique(molecules.composition[bonded], axis=0, return_inverse=True)
    names = [f"type {x}" if x.isdigit() else x for x in molecules.particles.names]
    return [
        ChainKind(
            " + ".join(
                f"{count} × {name}" for count, name in zip(row, names, strict=True) if count
            ),
            bonded[kind.ravel() == number],
        )
        for number, row in enumerate(compositions)
    ]


def shapes(frame: Frame, molecules: Molecules) -> tuple[Array, Array]:
    """Return each molecule's gyration tensor, (molecules, d, d), and squared end-to-end distance.

    The tensor is Σ m (r − r_cm)(r − r_cm) / Σ m. The distance is NaN for a molecule with a ring.
    """
    owner, masses = molecules.owner, molecules.particles.masses
    positions = (frame.fractions + molecules.images(frame.fractions)) @ frame.cell
    weights = masses / np.bincount(owner, masses)[owner]

    def means(values: Array) -> Array:
        return np.column_stack([np.bincount(owner, weights * each) for each in values.T])

    arms, size = positions - means(positions)[owner], len(frame.cell)
    tensors = means((arms[:, :, None] * arms[:, None]).reshape(len(arms), -1))
    first, last = molecules.ends.T
    squares = np.square(positions[first] - positions[last]).sum(axis=1)
    return tensors.reshape(-1, size, size), np.where(first < 0, np.nan, squares)


def alignment(tensors: Array) -> Array:
    """Return the angle from x to the longest axis, in the plane of x and y, of the mean tensor.

    It is in degrees: 45 in slow shear, and falling to 0 in fast shear. There is a value for each of
    the (..., d, d) tensors, to first order about their mean, so that they scatter by its error.
    """
    stretch = tensors[..., 0, 0] - tensors[..., 1, 1]
    shear = 2 * tensors[..., 0, 1]
    x, y = float(stretch.mean()), float(shear.mean())
    change = (x * shear - y * stretch) / (x**2 + y**2 or math.inf)
    return np.degrees((math.atan2(y, x) + change) / 2)
