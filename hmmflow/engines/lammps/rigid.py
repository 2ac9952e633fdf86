"""Rigid molecules, held by constraint forces on their atoms.

LAMMPS's `fix rigid` keeps the bodies' velocities to itself, where neither the sheared boundary nor
our thermostat reaches them. So the atoms are integrated like any others, and at each step they get
the forces that turn their free move into a rigid one with the same momentum and angular momentum.
That is SHAKE for a whole body of any shape, also known as the Moser-Veselov scheme.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hmmflow.engines.lammps.frames import by_id, crossings, edges, masses
from hmmflow.records import Array

FIX = "hmmflow_rigid"
_LINEAR = 1e-4
"""A body is a rod if the ratio of its moments of inertia is below this, which allows for
rounding."""
_LARGEST_REACH = 0.45
"""The largest size of a body, in box widths. At 0.5 the nearest image would be the wrong one."""
_TOLERANCE = 1e-11
"""The tolerance on a step's rotation, in radians."""
_MAX_ITERATIONS = 50


def members(lammps: Any, group: str) -> Any:
    """(atoms,): whether each is in this group."""
    lammps.command(f"variable hmmflow_member atom gmask({group})")
    return lammps.numpy.extract_variable("hmmflow_member", "all", 1)[by_id(lammps)] > 0


def body_numbers(lammps: Any, groups: Sequence[str]) -> Any:
    """(atoms,): a number for each molecule of each of these groups, and 0 for all other atoms."""
    if not groups:
        return np.zeros(lammps.get_natoms(), int)
    group = sum(at * members(lammps, name) for at, name in enumerate(groups, 1))
    molecule = lammps.numpy.extract_atom("molecule")[by_id(lammps)]
    return np.where(group, group + len(groups) * molecule, 0)


class RigidBodies:
    """The molecules of these groups, in the shapes that they have now."""

    def __init__(self, lammps: Any, groups: Sequence[str]) -> None:
        self._lammps, rows = lammps, by_id(lammps)
        numbers = body_numbers(lammps, groups)
        _, body, sizes = np.unique(numbers, return_inverse=True, return_counts=True)
        atoms = np.flatnonzero((numbers > 0) & (sizes[body] > 1))
        if not len(atoms):
            raise ValueError("its group has no molecule of two or more atoms")
        self._atoms = atoms[np.argsort(body[atoms], kind="stable")]
        _, self._starts, self._body = np.unique(
            body[self._atoms], return_index=True, return_inverse=True
        )
        self._mass = masses(lammps)[self._atoms, None]
        self._force_unit = lammps.extract_global("ftm2v")
        self._weight = self._mass / self._sum(self._mass)[self._body]

        box, dimension = edges(lammps), lammps.extract_setting("dimension")
        offsets, _ = self._offsets(lammps.numpy.extract_atom("x")[rows[self._atoms]], box)
        if np.linalg.norm(offsets, axis=1).max() > _LARGEST_REACH * np.diag(box)[:dimension].min():
            raise ValueError("a body reaches across half the box; check the molecule IDs and size")
        self._shape = self._arms = self._centred(offsets)
        moments = np.linalg.eigvalsh(self._inertia(self._shape)[0])
        self._is_rod = moments[:, 0] < _LINEAR * moments[:, 2]
        freedom = np.where(self._is_rod, 5, 6).sum() if dimension == 3 else 3 * len(moments)
        self.constraints = int(dimension * len(atoms) - freedom)
        """The degrees of freedom that the atoms lose."""
        self.failure: Exception | None = None
        """What went wrong in a run, since an exception cannot pass through LAMMPS."""

    def hold(self, rate: float, time_step: float) -> None:
        """Serve the `fix external` named `FIX`, in a run that is about to be set up."""
        first_step = self._lammps.extract_global("ntimestep")

        def add_forces(_: Any, step: int, count: int, ids: Any, x: Array, added: Array) -> None:
            added[:] = 0
            try:
                rows = np.argsort(ids.ravel())[self._atoms]
                added[rows] = self._forces(rows, x[rows], rate, time_step, step == first_step)
            except Exception as error:
                self.failure = self.failure or error
                self._lammps.force_timeout()

        self._lammps.set_fix_external_callback(FIX, add_forces)

    def _forces(self, rows: Any, x: Array, rate: float, time_step: float, is_setup: bool) -> Array:
        """Return the forces that make the next step end in the exact shapes, and report their
        virial."""
        lammps = self._lammps
        v, f = (lammps.numpy.extract_atom(name)[rows] for name in "vf")
        offsets, height = self._offsets(x, edges(lammps))
        v[:, 0] -= rate * height  # the velocity of the image that is part of the body
        # Velocities are half a step old, except when a run is set up.
        reach = self._force_unit * time_step**2 / (2 if is_setup else 1) / self._mass
        # The thermostat moves the atoms a little off their places. Turning the exact shapes, and
        # not the atoms, keeps that from adding up.
        arms = self._aligned(offsets) if is_setup else self._arms
        free = self._centred(offsets + time_step * v + reach * f)
        turned = arms + self._rigid_move(arms, free - arms)
        self._arms = arms if is_setup else turned  # the first step leads back to the setup's atoms
        forces = (turned - free) / reach
        virial = (arms.T @ forces)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
        lammps.fix_external_set_virial_global(FIX, virial.tolist())
        return forces

    def _aligned(self, offsets: Array) -> Array:
        """The exact shapes, turned to fit these atoms by Kabsch's method."""
        overlap = self._sum(np.einsum("ai,aj->aij", offsets, self._mass * self._shape))
        left, _, right = np.linalg.svd(overlap)
        left[:, :, 2] *= np.sign(np.linalg.det(left @ right))[:, None]  # never a reflection
        return np.einsum("aij,aj->ai", (left @ right)[self._body], self._shape)

    def _rigid_move(self, arms: Array, move: Array) -> Array:
        """The rotation's displacements that have the same angular momentum L as the free `move`.

        With the Gibbs vector g = tan(angle / 2) axis, this is I g + g × I g = (1 + g²) L / 2.
        """
        inertia, second = self._inertia(arms)
        # A rod does not spin about its axis, so any moment will do for that.
        rods = second[self._is_rod]
        inertia[self._is_rod] += rods @ rods / np.einsum("bii->b", rods)[:, None, None]
        inverse = np.linalg.inv(inertia)
        half = self._sum(self._mass * _cross(arms, move)) / 2
        turned, gibbs = half, np.zeros_like(half)  # I g, and g
        for _ in range(_MAX_ITERATIONS):
            previous, gibbs = gibbs, np.einsum("bij,bj->bi", inverse, turned)
            scale = 1 + np.einsum("bi,bi->b", gibbs, gibbs)[:, None]
            if np.abs(gibbs - previous).max() < _TOLERANCE:
                across = _cross(gibbs[self._body], arms)
                return 2 / scale[self._body] * (across + _cross(gibbs[self._body], across))
            turned = scale * half - _cross(gibbs, turned)
        raise ValueError("a rigid body turned too far in one step")

    def _offsets(self, positions: Array, box: Array) -> tuple[Array, Array]:
        """Return the offsets from each body's first atom, and the heights that unwrapping
        removed."""
        separations = positions - positions[self._starts][self._body]
        shift = crossings(separations, box) @ box
        return separations - shift, shift[:, 1]

    def _inertia(self, arms: Array) -> tuple[Array, Array]:
        """(bodies, 3, 3): the inertia tensors, and the second moments Σ m r r."""
        second = self._sum(np.einsum("ai,aj->aij", self._mass * arms, arms))
        return np.einsum("bii->b", second)[:, None, None] * np.eye(3) - second, second

    def _centred(self, vectors: Array) -> Array:
        return vectors - self._sum(self._weight * vectors)[self._body]

    def _sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self._starts)


def _cross(a: Array, b: Array) -> Array:
    """`np.cross`, without its overhead."""
    (ax, ay, az), (bx, by, bz) = a.T, b.T
    return np.array([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx]).T
