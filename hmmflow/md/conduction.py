"""Measuring the heat flux along a trajectory at rest."""

from __future__ import annotations

import math
from functools import lru_cache, partial

import numpy as np

from hmmflow.md.kernels.data import TICKS
from hmmflow.md.kernels.heat_flux import MOLECULE_COLUMNS, Atoms, add_heat_flux, list_pairs
from hmmflow.md.kernels.rows import ROW
from hmmflow.md.layout import Layout
from hmmflow.md.mixtures.system import MixtureSystem
from hmmflow.md.molecules.system import MolecularSystem
from hmmflow.md.schedule import Stepping, largest_divisor
from hmmflow.md.system import ParticleSystem
from hmmflow.records import Array

_SKIN = 0.8
"""The skin of the pair list, in σ. It changes only the speed."""
_REACH = 2.5
"""Atoms of molecules that are more diameters apart than this attract weakly, and are left out."""


class HeatFluxMeter:
    """Sums the heat flux. Call it every `stride` steps, which resolves collisions and bonds."""

    def __init__(self, system: ParticleSystem, layout: Layout, stepping: Stepping) -> None:
        self._system, self._layout, self._atoms = system, layout, _atoms(system)
        longest = 2 * stepping.interval if stepping.interval > 1 else 3
        if stepping.shells:  # the interval of a stepping with shells is already twice as long
            longest = stepping.interval
        self.stride = largest_divisor(stepping.steps, longest)
        calls, self._calls = stepping.steps // self.stride, 0
        self._per_slice = largest_divisor(calls, math.ceil(calls / stepping.slices))
        self._sums = np.zeros((calls // self._per_slice, 3))
        self._places = np.arange(layout.particles.number)[layout.places]
        self._inverse_sqrt_mass = self._atoms.masses[:, None] ** -0.5
        kinds = self._atoms.kinds
        shapes = (system.particles, 3), (len(kinds), MOLECULE_COLUMNS), (kinds.max() + 1, 2)
        self._scratch = tuple(map(np.zeros, shapes))
        self._listed_at: np.ndarray | None = None
        self._pairs = self._buffer = np.empty((60 * system.particles, 2), np.uint32)

    def __call__(self, scale: float) -> None:
        """Add the present flux. The factor `scale` is still to be applied to the momenta."""
        particles = self._layout.particles
        position = particles.position.reshape(-1, ROW).take(self._places, axis=0)
        velocity = particles.momentum.take(self._places, axis=1).T * (
            scale * self._inverse_sqrt_mass
        )
        if self._listed_at is None or self._longest_move(position) > _SKIN / 2:
            self._list_pairs(position)
        flux = self._sums[self._calls // self._per_slice]
        arrays = position, np.ascontiguousarray(velocity), self._pairs
        add_heat_flux(self._atoms, *arrays, self._scratch, flux)
        self._calls += 1

    def fluxes(self) -> Array:
        """Return the (slices, d) mean fluxes per unit volume."""
        return self._sums[:, : self._system.dimension] / (self._per_slice * self._system.volume)

    def _longest_move(self, position: np.ndarray) -> float:
        moves = (position - self._listed_at)[:, :3] * self._atoms.units
        return float(np.sqrt(np.einsum("ia,ia->i", moves, moves).max()))

    def _list_pairs(self, position: np.ndarray) -> None:
        order, reach = np.argsort(position[:, 0], kind="stable"), self._atoms.cutoff + _SKIN
        search = partial(list_pairs, self._atoms, position, order, reach)
        while (count := search(self._buffer)) >= len(self._buffer):
            self._buffer = np.empty((count + count // 8 + 1, 2), np.uint32)
        self._pairs = self._buffer[:count]
        self._listed_at = position


@lru_cache(maxsize=4)
def _atoms(system: ParticleSystem) -> Atoms:
    count, units = system.particles, np.append(system.box, 0.0)[:3] / TICKS
    each, cutoff = np.arange(count), system.cutoff
    first, constants = each[:0], np.zeros((0, 2))
    for beads, stiffness, limit in system.chains:
        first = np.append(first, beads[:, :-1])
        constants = np.vstack([constants, np.tile([stiffness, limit], (beads[:, 1:].size, 1))])
    if isinstance(system, MolecularSystem):
        masses, types = system.field.masses, system.field.types
        molecules, kinds, links = _molecules(system)
        if len(kinds) < count:
            cutoff = min(cutoff, _REACH * system.field.sigma.max())
    else:
        masses, types = np.ones(count), 0 * each
        if isinstance(system, MixtureSystem):
            masses, types = system.masses, system.pair_table.types
        molecules, kinds, links = each, types, np.column_stack([each, each])
    potential, coefficients = system.pairs_by_type
    law = potential, np.stack(list(coefficients), axis=-1)
    indices = types, molecules, kinds, links, np.column_stack([first, first + 1])
    unsigned: list[np.ndarray] = [np.ascontiguousarray(each, np.uint32) for each in indices]
    types, molecules, kinds, links, bonds = unsigned
    return Atoms(
        units, masses, types, molecules, kinds, links, *law, float(cutoff), bonds, constants
    )


def _molecules(system: MolecularSystem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return `Atoms.molecules`, `Atoms.kinds` and `Atoms.links`."""
    molecules, links = np.zeros(system.particles, int), []
    kinds: list[int] = []
    for number, kind in enumerate(system.batches.species):
        molecules[kind.atoms] = len(kinds) + np.arange(len(kind.atoms))[:, None]
        # Lone atoms of several types are one species to the bonded kernels, but not here.
        kinds += (number * len(system.field.sigma) + system.field.types[kind.atoms[:, 0]]).tolist()
        order, parents = kind.tree
        links.append(kind.atoms[:, np.column_stack([order, parents[order]])].reshape(-1, 2))
    return molecules, np.unique(kinds, return_inverse=True)[1], np.concatenate(links)
