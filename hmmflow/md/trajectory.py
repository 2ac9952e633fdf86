"""One stretch of a trajectory: lays out the arrays, runs the kernel and reads the result."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass

import numpy as np

from hmmflow.errors import SampleError
from hmmflow.md.health import CHECK_INTERVAL, remove_drift
from hmmflow.md.kernels import data
from hmmflow.md.kernels.loop import LONGEST_MOVE, Recorder, time_loop
from hmmflow.md.kernels.rows import ROW
from hmmflow.md.kernels.simd import LANES
from hmmflow.md.legs import Shear, Straining
from hmmflow.md.schedule import Stepping
from hmmflow.md.state import Snapshot
from hmmflow.md.system import System
from hmmflow.records import Array

PROFILE_SLABS = 16
_SORT_ABOVE = 4000
"""More particles than this outgrow the processor's cache, and are put in spatial order."""
_CAUSES = {
    data.OVERLAP: "The sample blew up: two particles ran into each other's cores",
    data.TOO_FAST: f"The sample blew up: a particle moved over {LONGEST_MOVE} σ in one step",
    data.BROKEN_BOND: f"A bond broke: it was stretched to its limit of {data.BOND_LIMIT} σ",
}


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """The end of a stretch and the averages over it."""

    end: Snapshot
    stress: Array
    """(slices, d, d), collisions included."""
    collision_stress: float
    temperature: float
    energy: float
    """Per particle."""
    heat: float
    """All that the thermostat removed."""
    velocity_profile: Array


def integrate(
    system: System,
    begin: Snapshot,
    flow: float | Straining,
    stepping: Stepping,
    random: np.random.Generator,
    soft_core: float | None = None,
) -> Stretch:
    """Run from `begin`, at a shear rate or in another flow.

    With `soft_core`, particles may overlap and repel weakly inside it.
    """
    drive = flow if isinstance(flow, Straining) else Shear(flow)
    rate = drive.rate
    order = _spatial_order(system, begin)
    particles = _particles(begin, order)
    motion = _motion(system, rate, stepping.time_step)
    constants = _interactions(system, motion, order, soft_core)
    bath = data.Bath(
        np.array(astuple(system.thermostat), float),
        np.array(begin.thermostat[1:]),
        random.bit_generator.random_raw(1),
    )
    sums, profile = np.zeros(stepping.slices, data.SUMS), np.zeros((PROFILE_SLABS, 2))
    recorder = Recorder(stepping.interval, stepping.steps // stepping.slices, sums, profile)
    progress = np.array(
        [(-1, 0, begin.offset[0], 0.0, math.inf, 1.0, begin.thermostat[0])], data.PROGRESS
    )
    now = progress[0]

    run = time_loop(type(system.thermostat), system.bonded)
    skin, most, listed = _skin(system, motion), CHECK_INTERVAL / motion.time_step, None
    for cell, grid, last in drive.legs(system, particles, stepping, skin, most):
        if grid is not listed:
            listed, now["reach"], now["strain"] = grid, 0.0, math.inf
        status = run(particles, cell, grid, constants, motion, bath, recorder, progress, last)
        if status != data.RUNNING:
            slower = f", or closure.max_rate below {abs(rate):.3g}" if rate else ""
            raise SampleError(
                f"{_CAUSES[status]}. Set md.time_step below {stepping.time_step:.3g}{slower}."
            )
        remove_drift(particles.momentum[:, : system.particles].T)

    position, momentum = np.empty_like(begin.position), np.empty_like(begin.momentum)
    position[order] = particles.position.reshape(-1, ROW)[: system.particles, : system.dimension]
    momentum[order] = particles.momentum[: system.dimension, : system.particles].T * now["scale"]
    variables = np.concatenate([progress["mobility"], bath.variables])
    end = Snapshot(position, momentum, progress["offset"].copy(), variables)
    return _averages(system, end, rate, stepping, recorder)


def _spatial_order(system: System, begin: Snapshot) -> np.ndarray | slice:
    if system.particles <= _SORT_ABOVE:
        return slice(None)
    key = np.zeros(system.particles, np.int64)
    for axis in (*range(1, system.dimension), 0):
        divisions = math.ceil(system.box[axis] / system.spacing / 2)
        key = key * divisions + ((begin.position[:, axis].astype(np.int64) * divisions) >> 32)
    return np.argsort(key, kind="stable")


def _whole_vectors(count: int) -> int:
    return -(-count // LANES) * LANES


def _aligned_zeros(size: int, dtype: type) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    room: np.ndarray = np.zeros(size + 16, dtype)
    skip = -room.ctypes.data % 64 // room.itemsize
    return room[skip : skip + size]


def _particles(begin: Snapshot, order: np.ndarray | slice) -> data.Particles:
    number, dimension = begin.position.shape
    padded = _whole_vectors(number)
    position, force = _aligned_zeros(2 * ROW * padded, np.int32).reshape(2, -1)
    momentum = _aligned_zeros(3 * padded, np.float64).reshape(3, padded)
    position.reshape(padded, ROW)[:number, :dimension] = begin.position[order]
    momentum[:dimension, :number] = begin.momentum[order].T
    return data.Particles(number, position, force, momentum)


def _motion(system: System, rate: float, time_step: float) -> data.Motion:
    # The largest force, 2³¹ units, is that between two particles some 2000 kT up the potential.
    hot = system.temperature + min(system.thermostat.heating(system, rate), 200)
    force_unit = 2.0 ** (math.ceil(math.log2(max(hot, 1))) - 16)
    freedom = system.dimension * (system.particles - 1)
    return data.Motion(
        float(time_step), float(rate), force_unit, float(system.temperature), freedom
    )


def _skin(system: System, motion: data.Motion) -> float:
    """The skin that balances a longer list against more builds. It changes no force."""
    closing = 8 * math.sqrt(system.temperature) + 0.5 * abs(motion.rate) * system.reach
    return min(1.3 * math.sqrt(closing * motion.time_step / min(system.density, 1)), 1.2)


def _interactions(
    system: System, motion: data.Motion, order: np.ndarray | slice, soft_core: float | None
) -> data.Interactions:
    bonds = np.zeros((2, 0), np.int32)
    if system.bonded:
        rows = np.empty(system.particles, np.int32)
        rows[order] = ROW * np.arange(system.particles)
        chains = rows.reshape(-1, system.chain_length)
        count = system.particles - len(chains)
        bonds = np.zeros((2, _whole_vectors(count)), np.int32)
        bonds[:, :count] = chains[:, :-1].ravel(), chains[:, 1:].ravel()
    # No pair's force may pass a quarter of what the integers hold.
    hard_core = (48 / (2**29 * motion.force_unit)) ** (1 / 13)
    return data.Interactions(
        dimension=system.dimension,
        cutoff=float(system.cutoff),
        energy_shift=4.0 * (system.cutoff**-12 - system.cutoff**-6),
        core=max(hard_core, soft_core or 0.0),
        longest_bond=data.BOND_LIMIT * (0.95 if soft_core else 0.995),
        forgiving=soft_core is not None,
        bonds=bonds,
    )


def _averages(
    system: System, end: Snapshot, rate: float, stepping: Stepping, recorder: Recorder
) -> Stretch:
    sums, d = recorder.sums, system.dimension
    measurements = stepping.steps // stepping.interval
    collisions = sums["impulse"] * (-stepping.slices / (stepping.duration * system.volume))
    stress = collisions - sums["flux"] * (stepping.slices / (measurements * system.volume))
    stress[:, (1, 2, 2), (0, 0, 1)] = stress[:, (0, 0, 1), (1, 2, 2)]
    seen, velocity = recorder.profile.T
    streaming = rate * system.box[1] * ((np.arange(PROFILE_SLABS) + 0.5) / PROFILE_SLABS - 0.5)
    return Stretch(
        end=end,
        stress=stress[:, :d, :d],
        collision_stress=float(collisions[:, 0, 1].sum()) / stepping.slices,
        temperature=float(sums["temperature"].sum()) / measurements,
        energy=float(sums["energy"].sum()) / (measurements * system.particles),
        heat=float(sums["heat"].sum()),
        velocity_profile=np.divide(velocity, seen, out=streaming, where=seen > 0),
    )
