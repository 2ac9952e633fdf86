"""What the parts of a step hand to each other. k_B is 1."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmflow.records import Array

Integers = NDArray[np.int32]

TICKS = 2.0**32
"""Integer steps along an edge of the box."""
BOND_STIFFNESS = 30.0
BOND_LIMIT = 1.5
"""k and R₀ of the Kremer-Grest bond."""


class Particles(NamedTuple):
    """Arrays are padded to whole vectors with particles that never move or interact."""

    number: int
    position: Integers
    """Rows, as the cell defines them."""
    force: Integers
    """Rows, in units of `Motion.force_unit`. Integer sums obey Newton's third law exactly."""
    momentum: Array
    """(3, padded number): peculiar, that is, relative to the linear profile, and over √mass. So
    their squares sum to twice the kinetic energy, whatever the masses."""
    lightness: Any = None
    """(padded number,): 1/√mass, and 0 for padding. None for unit masses."""


def aligned_zeros(size: int, dtype: type) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    room: np.ndarray = np.zeros(size + 16, dtype)
    skip = -room.ctypes.data % 64 // room.itemsize
    return room[skip : skip + size]


class Motion(NamedTuple):
    """The constants of the equations of motion."""

    time_step: float
    rate: float
    """Of shear; in a `Lattice`, twice the fastest compression."""
    force_unit: float
    temperature: float
    freedom: int
    """Degrees of freedom: d (N − 1)."""
    lead: float = 0.0
    """For the isokinetic thermostat: the part of a rescaling that is applied again in advance."""


class Interactions(NamedTuple):
    """The constants of the force laws."""

    potential: Any
    """A `PairPotential`."""
    dimension: int
    cutoff: float
    energy_shift: float
    """The pair potential at the cutoff, which is taken off."""
    core: float
    """Closer than this the repulsion stops growing."""
    longest_bond: float
    """Further than this the bond force stops growing."""
    forgiving: bool
    """Whether to go on past those two limits, as a random start must."""
    bonds: Integers
    """(2, whole vectors): rows of bonded particles, padded with zeros."""


class Moment(NamedTuple):
    """What a thermostat sees at the end of a step."""

    cell: Any
    pairs: Integers
    pair_count: int
    twice_kinetic: float
    laplacian: float
    """Of the potential energy, over all particles. Known only if `measured`."""
    measured: bool
    """Whether this step enters the averages."""
    stiff_force: Any
    """Rows of the forces that `Particles.force` and the Laplacian leave out, or None."""


class Control(NamedTuple):
    """What a thermostat asks of the next step."""

    scale: float
    """The factor on all momenta."""
    mobility: float
    """Particles drift by this times their force, besides their momentum."""
    temperature: float
    """The temperature by the thermostat's own definition."""
    heat: float
    """The energy that leaves the system in this step."""


class Bath(NamedTuple):
    """A thermostat's own arrays."""

    settings: Array
    variables: Array
    """Carried from block to block."""
    random: NDArray[np.uint64]
    """(1,): the state of a random stream."""


SUMS = np.dtype(
    [
        ("flux", "f8", (3, 3)),  # Σ p p + Σ r F on measured steps; upper triangle
        ("impulse", "f8", (3, 3)),  # Σ r Δp of collisions, on all steps; upper triangle
        ("energy", "f8"),  # on measured steps
        ("temperature", "f8"),  # on measured steps
        ("heat", "f8"),  # on all steps
    ]
)
"""Sums over one slice of a block."""

GROUP = np.dtype(
    [
        ("first", "i8"),  # of its particles, which are whole vectors
        ("end", "i8"),
        ("kind", "i8"),  # of its molecules
        ("move", "f8"),  # the longest in this step
        ("twice_kinetic", "f8"),
        ("laplacian", "f8"),
        ("is_apart", "i8"),
        ("is_whole", "i8"),
    ]
)
"""Particles that one thread moves, and what it found in the last step."""
MOST_GROUPS = 128
MOST_TYPES = 32

PROGRESS = np.dtype(
    [
        ("step", "i8"),
        ("pair_count", "i8"),
        ("offset", "f8"),
        ("reach", "f8"),  # the list holds every pair that is closer than this
        ("strain", "f8"),  # since the list was built; infinite if the tilt has flipped
        ("scale", "f8"),  # still to be applied to the momenta
        ("mobility", "f8"),
        ("status", "i8"),
        ("outer_reach", "f8"),  # that of a list of clusters' outer list, at the last build
    ]
)
"""Where a block stands between two calls of the kernel. Each thread has its own."""

RUNNING, OVERLAP, TOO_FAST, BROKEN_BOND = range(4)
