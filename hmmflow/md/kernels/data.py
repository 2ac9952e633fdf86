"""The records that the parts of a time step hand to each other. Boltzmann's constant is 1."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmflow.records import Array

Integers = NDArray[np.int32]

TICKS = 2.0**32
"""The number of integer steps along an edge of the box."""
BOND_STIFFNESS = 30.0
BOND_LIMIT = 1.5
"""The stiffness k and the greatest length R₀ of the Kremer-Grest bond."""


class Particles(NamedTuple):
    """The particles' arrays, padded to whole vectors with particles that never move or interact."""

    number: int
    position: Integers
    """One row of integers for each particle, in the coordinates of the cell."""
    force: Integers
    """One row each, in units of `Motion.force_unit`. Integers obey Newton's third law exactly."""
    momentum: Array
    """(3, padded number): the peculiar momenta (relative to the linear profile), divided by √mass.
    Their squares therefore sum to twice the kinetic energy, whatever the masses."""
    inverse_sqrt_mass: Any = None
    """(padded number,): 1/√mass, and 0 for padding. It is None if all masses are 1."""


def aligned_zeros(size: int, dtype: type) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector straddles two lines."""
    room: np.ndarray = np.zeros(size + 16, dtype)
    skip = -room.ctypes.data % 64 // room.itemsize
    return room[skip : skip + size]


class Motion(NamedTuple):
    """The constants of the equations of motion."""

    time_step: float
    rate: float
    """The shear rate. In a `Lattice` it is twice the fastest rate of compression."""
    force_unit: float
    temperature: float
    freedom: int
    """The degrees of freedom, d (N − 1)."""
    anticipation: float = 0.0
    """The share of an isokinetic rescaling that is applied again, for the half step ahead."""


class PairConstants(NamedTuple):
    """The constants of one kind of pair, in a flat list."""

    potential: Any
    """A `PairPotential`."""
    coefficients: Any
    dimension: int
    cutoff: float
    zero_at: float
    """1/r² at the cutoff if the pair energy is shifted to zero there, and otherwise 0."""
    core: float
    """The repulsion stops growing below this distance."""


class BondConstants(NamedTuple):
    """The constants of one kind of FENE bond."""

    dimension: int
    stiffness: float
    limit: float
    longest: float
    """The force stops growing above this length."""


BONDS = np.dtype(
    [("first", "i8"), ("end", "i8"), ("stiffness", "f8"), ("limit", "f8"), ("longest", "f8")]
)
"""The range of `Interactions.bonds` that one kind has, in whole vectors, and its constants."""


class Interactions(NamedTuple):
    """The forces between beads."""

    pairs: PairConstants
    allows_overlap: bool
    """Whether the run goes on past a core or a longest bond, as a random start must."""
    bonds: Integers
    """(2, whole vectors): rows of bonded particles, padded with zeros."""
    bond_kinds: Any
    """One `BONDS` record for each."""


class EndOfStep(NamedTuple):
    """What a thermostat sees at the end of a step."""

    cell: Any
    pairs: Integers
    pair_count: int
    twice_kinetic: float
    laplacian: float
    """The Laplacian of the potential energy over all particles. It is known only if `measured`."""
    measured: bool
    """Whether this step enters the averages."""
    bonded_force: Any
    """The rows of molecules' bonded forces, which `Particles.force` and the Laplacian leave out. It
    is None for beads."""


class ThermostatAction(NamedTuple):
    """What a thermostat asks of the next step."""

    scale: float
    """The factor on all momenta."""
    mobility: float
    """Particles drift by this times their force, besides their momentum."""
    temperature: float
    """The temperature by the thermostat's own definition."""
    heat: float
    """The energy that leaves the system in this step."""


class ThermostatData(NamedTuple):
    """A thermostat's own arrays."""

    settings: Array
    variables: Array
    """The numbers that it carries from block to block."""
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
"""The sums over one slice of a block."""

GROUP = np.dtype(
    [
        ("first", "i8"),  # its particles are whole vectors
        ("end", "i8"),
        ("kind", "i8"),  # the species of its molecules
        ("move", "f8"),  # the longest displacement in this step
        ("twice_kinetic", "f8"),
        ("laplacian", "f8"),
        ("no_overlap", "i8"),
        ("bonds_intact", "i8"),
    ]
)
"""A range of particles that one thread moves, and what it found for them in the last step."""
MOST_GROUPS = 128
MOST_TYPES = 32
"""The limit on atom types. It sizes a table on the kernel's stack."""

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
        ("outer_reach", "f8"),  # the reach of the list of clusters, at the last build
    ]
)
"""Where a block stands between two calls of the kernel. Each thread has its own."""

RUNNING, OVERLAP, TOO_FAST, BROKEN_BOND = range(4)
