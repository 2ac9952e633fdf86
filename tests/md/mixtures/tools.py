"""Mixtures from their case keys, and their forces from a sum over all pairs and images."""

import itertools
from unittest import mock

import numpy as np
from scipy.spatial import KDTree

from hmmflow.case.load import Draft
from hmmflow.md import trajectory
from hmmflow.md.kernels.data import TICKS
from hmmflow.md.schedule import Stepping
from hmmflow.md.segments import Straining
from hmmflow.md.state import Snapshot


def cube(edge):
    return dict.fromkeys(("flow", "gradient", "vorticity"), edge)


def case_of(fluid, **md):
    case = Draft({"fluid": fluid, "md": md}).validated()
    case.fluid.check(case.md, case.closure)
    return case


def engine_of(fluid, **md):
    case = case_of(fluid, **md)
    return case.fluid.engine_for(case.md, 0.02)


def edges_of(system, state):
    if "edges" in state:
        return state["edges"]
    edges = np.diag(system.box)
    edges[0, 1] = state["offset"][0] * system.box[0]
    return edges


def native_forces(system, state, gradient=None):
    """The forces, the virial and the potential energy of a state, from a step too short to move."""
    layouts, begin = [], Snapshot(*(state[name] for name in Snapshot._fields))

    def lay_out(*arguments, original=trajectory.lay_out):
        layouts.append(original(*arguments))
        return layouts[-1]

    gradient = np.zeros((3, 3)) if gradient is None else gradient
    flow = Straining(gradient, state["edges"]) if "edges" in state else float(gradient[0, 1])
    still = Stepping(time_step=1e-13, steps=1)
    with mock.patch.object(trajectory, "lay_out", lay_out):  # to look at its arrays afterwards
        found = trajectory.integrate(system, begin, flow, still, np.random.default_rng(0))
    (layout,) = layouts
    forces = layout.particles.force.reshape(-1, 4)[layout.places, :3] * layout.motion.force_unit
    flux = found.end.momentum.T @ found.end.momentum
    energy = found.energy * system.particles - np.trace(flux) / 2
    return forces, -found.stress[0] * system.volume - flux, energy


def summed_forces(system, state, gradient=None):
    """The same in double precision. DPD has its friction, and no noise."""
    edges, count = edges_of(system, state), system.particles
    points = state["position"] / TICKS @ edges.T
    images = np.array(list(itertools.product(range(-2, 3), *[range(-1, 2)] * 2))) @ edges.T
    kind = np.repeat(range(len(system.species)), [each.particles for each in system.species])
    found = []
    for b, other in enumerate(system.species):
        partners = np.flatnonzero(kind == b)
        copies = KDTree((images[:, None] + points[partners]).reshape(-1, 3))
        for a in range(len(system.species)):
            own, reach = np.flatnonzero(kind == a), system.pairs[a][b].cutoff
            reach = max(reach, 1.5 * other.diameter * (a == b and other.chain_length > 1))
            near = KDTree(points[own]).sparse_distance_matrix(copies, reach, output_type="ndarray")
            near = near[near["v"] > 0]
            gaps = points[own[near["i"]]] - copies.data[near["j"]]
            found.append((own[near["i"]], partners[near["j"] % len(partners)], near["v"], gaps))
    i, j, d, r = map(np.concatenate, zip(*found, strict=True))
    strength, sigma, cutoff, friction = np.array(system.pairs)[kind[i], kind[j]].T
    if system.is_dissipative:
        velocity = state["momentum"] / np.sqrt(system.masses)[:, None]
        closing = velocity[i] - velocity[j] + r @ np.transpose(gradient)
        weight = np.maximum(1 - d / cutoff, 0)
        size = strength * weight - friction * weight**2 * (closing * r).sum(axis=1) / d
        energy = strength * cutoff * weight**2 / 2
    else:
        s6, end = (sigma / d) ** 6, (sigma / cutoff) ** 6
        size = (d < cutoff) * 24 * strength * (2 * s6**2 - s6) / d
        energy = (d < cutoff) * 4 * strength * (s6**2 - s6 - end**2 + end)
    first = np.cumsum([0, *(each.particles for each in system.species)])[kind]
    length, diameter = np.array([(s.chain_length, s.diameter) for s in system.species])[kind].T
    chain = first + (np.arange(count) - first) // length * length
    bonded = (abs(i - j) == 1) & (chain[i] == chain[j]) & (d < 1.5 * diameter[i])
    margin = 1 - bonded * (d / (1.5 * diameter[i])) ** 2
    size, energy = (
        size - bonded * 30 * d / diameter[i] ** 2 / margin,
        energy - 33.75 * np.log(margin),
    )
    pair_forces, forces = r * (size / d)[:, None], np.zeros((count, 3))
    np.add.at(forces, i, pair_forces)
    return forces, r.T @ pair_forces / 2, energy.sum() / 2


def assert_same_forces(found, expected):
    """To single precision, in the strongest force and in the sums over all particles."""
    scales = np.abs(expected[0]).max(), np.abs(expected[1]).max(), abs(expected[2])
    for ours, theirs, scale in zip(found, expected, scales, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=3e-5 * (scale + 10))
