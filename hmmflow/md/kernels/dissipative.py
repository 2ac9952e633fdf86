"""The pair forces of dissipative particle dynamics (DPD), in Groot and Warren's form.

Along the line e between two particles, with the weight w = 1 − r/r_c, the force is

    a w − γ w² (e·v) + √(2 γ T / Δt) w θ.

θ is a random number of unit variance, and v is the difference of the laboratory velocities at the
half step, which holds the jump across a sheared boundary. All three parts enter the stress.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from hmmflow.compiler import inlined, part
from hmmflow.md.kernels.cell import Cell, streaming
from hmmflow.md.kernels.data import Integers, Motion, Particles
from hmmflow.md.kernels.forces import BATCH, add_lanes, plus_outer, scatter, select
from hmmflow.md.kernels.random import hashed, random_bits
from hmmflow.md.kernels.rows import ROW, pair_differences, store_rows
from hmmflow.md.kernels.simd import (
    LANES,
    integers,
    lane_numbers,
    load,
    maximum,
    only,
    root,
    scratch,
    singles,
    store,
    total,
)
from hmmflow.md.kernels.sllod import over_sqrt_mass
from hmmflow.md.kernels.vectors import dot, load_triple, scaled

_VELOCITY_UNIT = 2.0**-20
"""The step of the integer velocities, which hold differences of up to 2,048."""
_NOISE_UNIT = math.sqrt(3) * 2.0**-31
"""Turns a random 32-bit integer into a uniform number of unit variance."""
_FIRST_NOISE = math.sqrt(3)
"""A block's first forces act for half a step, as did the last ones of the block before, and their
noise is drawn anew. This factor gives the two halves together the variance of a whole step."""
_LEAST_SQUARE = 1e-12
"""Soft particles may coincide, where their line has no direction."""

_new_pairs = scratch(types.int32, 2, BATCH + LANES)
_new_separations = scratch(types.float32, 3, BATCH + LANES)
_new_lines = scratch(types.float32, 3, BATCH + LANES)
_new_forces = scratch(types.int32, ROW * BATCH)


class DissipativeKinds(NamedTuple):
    """The constants of each kind of pair."""

    constants: NDArray[np.float64]
    """(kinds, 3): a, γ and r_c."""
    motion: Motion
    velocity: Integers
    """The rows of the peculiar velocities."""
    random: NDArray[np.uint64]


@inlined
def store_velocities(particles: Particles, law: DissipativeKinds) -> None:
    for start in range(0, particles.number, LANES):
        p = scaled(load_triple(particles.momentum, start), 1 / _VELOCITY_UNIT)
        x, y, z = over_sqrt_mass(particles.inverse_sqrt_mass, start, p)
        store_rows(law.velocity, ROW * start, (integers(x), integers(y), integers(z)))


@part
def add_dissipative_forces(
    particles: Particles,
    pairs: Integers,
    whole: Any,
    cell: Cell,
    law: DissipativeKinds,
    kind: int,
    step: int,
    sums: Any,
) -> None:
    """Add the forces of this span of pairs, and after step 0 their virial and their energy.

    The noise is uncorrelated in time, so the virial is summed at every step. The arithmetic is cut
    into two loops, since one long chain of dependent operations would keep the processor waiting.
    """
    close, gaps, lines, forces = _new_pairs(), _new_separations(), _new_lines(), _new_forces()
    motion, zero, unit = law.motion, singles(0), law.motion.force_unit
    repulsion, friction, cutoff = (
        law.constants[kind, 0],
        law.constants[kind, 1],
        law.constants[kind, 2],
    )
    noise = math.sqrt(2 * friction * motion.temperature / motion.time_step) * _NOISE_UNIT
    noise *= 1.0 if step else _FIRST_NOISE
    draws = lane_numbers() + np.int32(random_bits(law.random))
    for batch in range(whole[0], whole[1], BATCH):
        span = batch, min(batch + BATCH, whole[1])
        selected = select(particles.position, pairs, span, cell, cutoff, close, gaps)
        for start in range(0, selected, LANES):
            r = load_triple(gaps, start)
            inverse = 1 / root(maximum(dot(r, r), _LEAST_SQUARE))
            u, v, w = pair_differences(law.velocity, close, start)
            peculiar = dot((singles(u), singles(v), singles(w)), r) * _VELOCITY_UNIT
            store(lines, (0, start), inverse)
            store(lines, (1, start), peculiar + streaming(cell, motion, r, r))
            store(lines, (2, start), singles(hashed(draws)))
            draws += LANES
        virial, energy = (zero, zero, zero, zero, zero, zero), zero
        for start in range(0, selected, LANES):
            r, inverse = load_triple(gaps, start), load(lines, (0, start))
            weight = only(dot(r, r) > 0, 1 - dot(r, r) * inverse * (1 / cutoff))
            drag = weight * inverse * load(lines, (1, start)) * (friction / unit)
            size = load(lines, (2, start)) * (noise / unit) + repulsion / unit - drag
            f = scaled(r, weight * inverse * size)
            store_rows(forces, ROW * start, (integers(f[0]), integers(f[1]), integers(f[2])))
            virial, energy = plus_outer(virial, r, f), energy + weight * weight
        scatter(particles.force, close, forces, selected)
        if step:
            add_lanes(sums.flux, virial, unit)
            sums.energy += 0.5 * repulsion * cutoff * total(energy)
