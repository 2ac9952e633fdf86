"""The plain reference of the pair kernels: every pair and image, in double precision."""

import itertools

import numpy as np

from hmmflow.md.kernels.data import TICKS
from hmmflow.md.molecules.force_field import FORMS, ForceField, Terms
from hmmflow.md.molecules.system import MolecularSystem
from hmmflow.md.potentials.lennard_jones import LennardJonesPair
from hmmflow.md.state import Snapshot, fixed_point


def mixture(box, types, cutoff=3.0, seed=0, density=0.7):
    """Atoms of several types near the sites of a lattice, with some close pairs excluded."""
    random, counts = np.random.default_rng(seed), (np.array(box) * density ** (1 / 3)).astype(int)
    sites = np.indices(counts).reshape(3, -1).T
    number = len(sites)
    position = fixed_point(sites + 0.2 * random.random((number, 3)), tuple(counts))
    sigma, epsilon = 0.85 + 0.15 * random.random(types), 0.1 + 0.3 * random.random(types)
    potential = LennardJonesPair()
    field = ForceField(
        masses=1.0 + np.arange(number) % types / types,
        types=np.arange(number) % types,
        potential=potential,
        parameters=potential.mixed(np.array([epsilon, sigma]), "arithmetic"),
        cutoff=cutoff,
        is_shifted=bool(seed % 2),
        has_tail=False,
        excluded=np.arange(0, number - 2, 3)[:, None] + [0, 1 + seed % 2],
        terms={form: Terms.joined(form, [], potential) for form in FORMS},
    )
    system = MolecularSystem(
        box=tuple(box),
        particles=number,
        temperature=1.0,
        cutoff=cutoff,
        field=field,
    )
    momentum = random.standard_normal((number, 3))
    roots = np.sqrt(field.masses)[:, None]
    momentum -= roots * (roots * momentum).sum(axis=0) / field.masses.sum()
    momentum *= np.sqrt(3 * (number - 1) / np.square(momentum).sum())
    return system, Snapshot(position, momentum, np.zeros(1), np.zeros(1))


def _lennard_jones(epsilon, sigma, r):
    return 4 * epsilon * ((sigma / r) ** 12 - (sigma / r) ** 6)


def pair_sums(system, snapshot, shells=(), edges=None, potential=_lennard_jones):
    """The forces, the virial and the energy. Each shell's share of a force counts by its period."""
    field = system.field
    if edges is None:
        edges = np.diag(system.box).astype(float)
        edges[0, 1] = snapshot.offset[0] * system.box[0]
    fractions = (snapshot.position[:, None] - snapshot.position) / TICKS
    counts = ~np.eye(system.particles, dtype=bool)
    counts[*field.excluded.T] = counts[*field.excluded.T[::-1]] = False
    force, virial, energy = np.zeros((system.particles, 3)), np.zeros((3, 3)), 0.0
    for image in itertools.product((-1, 0, 1), repeat=3):
        gaps = (fractions + image) @ edges.T
        i, j = np.nonzero(counts & (np.square(gaps).sum(axis=-1) < field.cutoff**2))
        gaps, kinds = gaps[i, j], (field.types[i], field.types[j])
        r = np.linalg.norm(gaps, axis=1)

        def over_distance(at, kinds=kinds):
            return -potential(*field.parameters[:, *kinds], at + 1e-20j).imag / 1e-20 / at

        factor, period = over_distance(r), 1
        for radius, longer in shells:
            factor, period = factor + (longer - period) * over_distance(r.clip(radius)), longer
        np.add.at(force, i, gaps * factor[:, None])
        virial += 0.5 * gaps.T @ (gaps * factor[:, None])
        shift = field.is_shifted * potential(*field.parameters[:, *kinds], field.cutoff)
        energy += 0.5 * (potential(*field.parameters[:, *kinds], r) - shift).sum()
    return force, virial, energy
