"""Systems, runs and an independent force field for the tests of the engine."""

import itertools
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from hmmflow.md.engine import ParticleEngine
from hmmflow.md.schedule import Schedule
from hmmflow.md.state import Snapshot, cartesian
from hmmflow.md.system import ParticleSystem


def system(box=(10, 10, 7.5), density=0.8, temperature=1.0, chain_length=1, **others):
    particles = chain_length * round(density * math.prod(box) / chain_length)
    return ParticleSystem(
        box=box, particles=particles, temperature=temperature, chain_length=chain_length, **others
    )


def evolved(engine, rate, blocks, seed=1):
    """The last state, and the blocks."""
    random, found = np.random.default_rng(seed), []
    state = engine.start(rate, random)
    for _ in range(blocks):
        state, block = engine.advance(state, rate, random)
        found.append(block)
    return state, found


def printed_elsewhere(module, call, environment):
    """What a call in a module of the tests returns, in a process with these variables."""
    done = subprocess.run(
        [sys.executable, "-c", f"import {module} as tests; print(tests.{call})"],
        env=os.environ | environment,
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return done.stdout.strip()


class Run:
    """A relaxed sample: its blocks as arrays, and its last state."""

    def __init__(self, fluid, rate, time, seed=1, **schedule):
        engine = ParticleEngine(fluid, Schedule(sample_time=time, **schedule))
        random = np.random.default_rng(seed)
        self.plan, self.blocks, squares = engine.plan(rate), [], []
        state = engine.start(rate, random)
        for index in range(self.plan.first_blocks):
            state, block = engine.advance(state, rate, random)
            if index >= self.plan.relax_blocks:
                self.blocks.append(block)
                squares.append((state["momentum"] ** 2).sum())
        self.end = Snapshot(**state)
        self.kinetic_temperature = np.array(squares) / fluid.dimension / (fluid.particles - 1)
        stress = self["stress"]
        self.shear_stress = stress[:, 0, 1]
        self.pressure = -np.trace(stress, axis1=1, axis2=2) / fluid.dimension
        self.first_normal_difference = stress[:, 0, 0] - stress[:, 1, 1]

    def __getitem__(self, name):
        return np.array([getattr(block, name) for block in self.blocks])


def mean_and_error(series, batches=20):
    means = [np.mean(batch) for batch in np.array_split(series, min(batches, len(series)))]
    return np.mean(series), np.std(means, ddof=1) / math.sqrt(len(means))


def assert_agrees(series, value, error=0.0):
    """Within four combined standard errors: these tests make some hundred comparisons."""
    mean, own_error = mean_and_error(series)
    assert abs(mean - value) < 4 * math.hypot(error, own_error), (mean, own_error, value, error)


def brute_force(fluid, position, shift):
    """Forces, virial and potential energy from every pair and image, in double precision.

    `shift` is the displacement along the flow of the image above.
    """
    d, box = fluid.dimension, np.array(fluid.box, float)
    cell = np.diag(box)
    cell[1, 0] = shift - box[0] * round(shift / box[0])
    position = position - np.rint(position[:, 1:2] / box[1]) * cell[1]
    position = position - np.rint(position / box) * box
    index = np.arange(len(position))
    same_chain = index[:, None] // fluid.chain_length == index // fluid.chain_length
    bonded = same_chain & (abs(index[:, None] - index) == 1)
    force, virial, energy = np.zeros_like(position), np.zeros((d, d)), 0.0
    for image in itertools.product(range(-2, 3), *[range(-1, 2)] * (d - 1)):
        r = position[:, None] - position - np.array(image) @ cell
        r2 = (r**2).sum(axis=-1)
        i, j = np.nonzero((r2 > 0) & (r2 < max(fluid.cutoff, 1.5) ** 2))
        r, r2, bond = r[i, j], r2[i, j], bonded[i, j] & (r2[i, j] < 1.5**2)
        inside, slack = r2 < fluid.cutoff**2, np.where(bond, 1 - r2 / 1.5**2, 1)
        f = r * (inside * (48 / r2**7 - 24 / r2**4) - bond * 30 / slack)[:, None]
        np.add.at(force, i, f)
        virial += 0.5 * r.T @ f
        pair = 4 * (r2**-6 - r2**-3 - fluid.cutoff**-12 + fluid.cutoff**-6)
        energy += 0.5 * (inside * pair - 0.5 * 30 * 1.5**2 * np.log(slack)).sum()
    return force, virial, energy


def coordinates(fluid, snapshot):
    """A snapshot's positions, and the displacement of the image above."""
    offset = snapshot.offset[0]
    return cartesian(snapshot.position, offset, fluid.box), offset * fluid.box[0]


def total_energy(fluid, snapshot):
    return 0.5 * (snapshot.momentum**2).sum() + brute_force(fluid, *coordinates(fluid, snapshot))[2]
