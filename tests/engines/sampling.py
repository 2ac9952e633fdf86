"""Driving an engine by hand, and making LAMMPS inputs."""

import itertools

import numpy as np

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.atomistic import Atomistic
from hmmflow.case.md import MDSettings


def engine_of(fluid, offline_rate=1.0, **md):
    settings = MDSettings(**md)
    fluid.check(settings, ClosureSettings(offline_rate=offline_rate))
    if isinstance(fluid, Atomistic):
        fluid.check_rate(settings, offline_rate, "closure.offline_rate")
    return fluid.engine_for(settings, 0.02)


def sampled(engine, rate, seed=1):
    """The blocks of one sample, after relaxation."""
    random, plan = np.random.default_rng(seed), engine.plan(rate)
    state, blocks = engine.start(rate, random), []
    for _ in range(plan.first_blocks):
        state, block = engine.advance(state, rate, random)
        blocks.append(block)
    return blocks[plan.relax_blocks :]


def deformed(engine, condition, blocks=None, seed=1):
    """The last state, and the (block, d, d) stresses after relaxation, of a `DeformingEngine`."""
    random, plan = np.random.default_rng(seed), engine.plan_deformed(condition)
    state, stresses = engine.start_deformed(condition, random), []
    for block in range(plan.relax_blocks + (blocks or plan.sample_blocks)):
        gradient = condition.gradient(block, plan.block_time)
        state, found = engine.deform(state, condition, gradient, random)
        stresses.append(found.stress)
    return state, np.array(stresses[plan.relax_blocks :])


def mean_and_error(values):
    """For blocks that are longer than the fluid's memory."""
    return np.mean(values), np.std(values, ddof=1) / np.sqrt(len(values))


def shear_stress(blocks):
    return mean_and_error([block.stress[0, 1] for block in blocks])


def pressure(blocks):
    return mean_and_error([-np.trace(block.stress) / len(block.stress) for block in blocks])


def agree(first, second):
    """Whether two (mean, error) pairs are within 3.5 standard errors."""
    return abs(first[0] - second[0]) < 3.5 * np.hypot(first[1], second[1])


def lattice(cells, spacing, mass=1.0, tilt=None, charge=None, sections=""):
    """A data file with one atom to a cubic or square cell. `charge` alternates in sign."""
    sites = list(itertools.product(*map(range, cells)))
    lines = ["A lattice", "", f"{len(sites)} atoms", "1 atom types"]
    lines += [
        f"{-spacing} {(n - 1) * spacing} {a}lo {a}hi" for n, a in zip(cells, "xyz", strict=False)
    ]
    lines += ["-0.5 0.5 zlo zhi"] * (len(cells) == 2)
    lines += [f"{' '.join(map(str, tilt))} xy xz yz"] if tilt else []
    lines += ["", "Masses", "", f"1 {mass}", "", f"Atoms # {'charge' if charge else 'atomic'}", ""]
    for at, site in enumerate(sites):
        place = [*(spacing * (np.array(site) - 0.5)), 0][:3]
        charges = [charge * (-1) ** sum(site)] if charge else []
        lines.append(" ".join(map(str, [3 * (len(sites) - at), 1, *charges, *place])))
    return ("\n".join(lines) + "\n\n" + sections).encode()
