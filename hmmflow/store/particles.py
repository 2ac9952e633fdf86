"""Particles and their places as plain arrays, for the readers of a store.

A reader runs neither LAMMPS nor a user's engine. So where only those could interpret a sample's
state, the sample also keeps a *view*: what its particles are, and their last frame.
"""

from __future__ import annotations

import json

import numpy as np
from numpy.typing import NDArray

from hmmflow.engine import Frame, Particles, State
from hmmflow.records import Array

_TICKS = 2**32
"""A position is stored in this many steps to an edge, which is the native engine's own grid."""


def as_ticks(fractions: Array) -> NDArray[np.uint32]:
    return np.rint(fractions % 1.0 * _TICKS).astype(np.int64).astype(np.uint32)


def as_fractions(ticks: NDArray[np.uint32]) -> Array:
    return ticks / _TICKS


def packed_view(particles: Particles, frame: Frame) -> State:
    """Particles that are alike share one row of `kinds`: a species, a mass and a diameter."""
    table = np.column_stack([particles.species, particles.masses, particles.diameters])
    kinds, kind = np.unique(table, axis=0, return_inverse=True)
    return {
        "names": np.frombuffer(json.dumps(particles.names).encode(), np.uint8),
        "kinds": kinds,
        "kind": kind.ravel().astype(np.min_scalar_type(len(kinds))),
        "bonds": particles.bonds.astype(np.min_scalar_type(len(table))),
        "cell": np.array(frame.cell, float),
        "position": as_ticks(frame.fractions),
    }


def unpacked_view(view: State) -> tuple[Particles, Frame]:
    species, masses, diameters = view["kinds"][view["kind"]].T
    particles = Particles(
        species=species.astype(np.int64),
        names=tuple(json.loads(view["names"].tobytes())),
        masses=masses,
        diameters=diameters,
        bonds=view["bonds"].astype(np.int64),
    )
    return particles, Frame(view["cell"], as_fractions(view["position"]))
