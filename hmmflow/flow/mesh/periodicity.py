"""The rigid motion that takes one periodic boundary onto the other."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from hmmflow.records import Array

MISMATCH = 1e-4
"""How far a moved point may lie from its image, over the smallest facet's size. By judgement, it
allows for the rounding of coordinates in a mesh file."""
_SAME_ADVANCE = 100
"""Motions whose advances along their axes agree to this many mismatches are ranked by angle."""
_FIRST_TRIED = 16
"""So many points rule out most wrong motions."""


class Patch(NamedTuple):
    """A boundary's quadrature points and its outward normals there, both (points, d)."""

    points: Array
    normals: Array

    @property
    def centre(self) -> Array:
        return self.points.mean(axis=0)


def turn_between(here: Patch, there: Patch, facet_size: float) -> Array | None:
    """Find the rotation R of the motion x → R (x − here.centre) + there.centre, or None.

    It takes points to points and normals to opposite ones. A symmetric boundary allows several.
    The first choice is then a translation, and the next the one that advances least along its axis.
    """
    if len(here.points) != len(there.points):
        return None
    offsets, images = here.points - here.centre, KDTree(there.points - there.centre)
    tolerance, identity = MISMATCH * facet_size, np.eye(offsets.shape[1])

    def fits(turn: Array, some: slice = slice(None)) -> bool:
        gaps, found = images.query(offsets[some] @ turn.T)
        facing = np.sum(here.normals[some] @ turn.T * there.normals[found], axis=1)
        return bool(gaps.max() < tolerance and facing.max() < 0)

    def screw(turn: Array) -> tuple[int, float]:
        advance = axis_of(turn) @ (there.centre - here.centre) if len(turn) == 3 else 0.0
        return round(abs(float(advance)) / tolerance / _SAME_ADVANCE), -np.trace(turn)

    if fits(identity):
        return identity
    few = slice(None, None, 1 + len(offsets) // _FIRST_TRIED)
    likely = (turn for turn in _candidates(here, there, tolerance) if fits(turn, few))
    return next(filter(fits, sorted(likely, key=screw)), None)


def axis_of(turn: Array) -> Array:
    """The unit vector that a rotation in 3D leaves alone."""
    return np.linalg.svd(turn - np.eye(3))[2][-1]


def _candidates(here: Patch, there: Patch, tolerance: float) -> Iterator[Array]:
    """The rotations that reverse the mean normal, and in 3D take the outermost point to a point."""
    normals = here.normals.mean(axis=0), -there.normals.mean(axis=0)
    if min(map(np.linalg.norm, normals)) < MISMATCH:
        return
    start, end = (each / np.linalg.norm(each) for each in normals)
    if len(start) == 2:
        cosine, sine = start @ end, start[0] * end[1] - start[1] * end[0]
        yield np.array([[cosine, -sine], [sine, cosine]])
        return
    arms = np.cross(start, here.points - here.centre)
    arm = arms[np.linalg.norm(arms, axis=1).argmax()]
    images = np.cross(end, there.points - there.centre)
    for image in images[np.abs(np.linalg.norm(images, axis=1) - np.linalg.norm(arm)) < tolerance]:
        yield _frame(end, image).T @ _frame(start, arm)


def _frame(normal: Array, arm: Array) -> Array:
    """Orthonormal and right-handed rows."""
    tangent = arm / np.linalg.norm(arm)
    return np.array([normal, tangent, np.cross(normal, tangent)])
