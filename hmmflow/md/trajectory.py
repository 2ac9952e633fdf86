"""Runs the kernel for a number of steps, and reads the result."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np

from hmmflow.errors import SampleError
from hmmflow.md.conduction import HeatFluxMeter
from hmmflow.md.health import CHECK_INTERVAL, remove_drift
from hmmflow.md.kernels import data
from hmmflow.md.kernels.loop import LONGEST_MOVE, Recorder, time_loop
from hmmflow.md.kernels.parallel import run_in_threads
from hmmflow.md.kernels.rows import ROW
from hmmflow.md.layout import lay_out
from hmmflow.md.mixtures.system import MixtureSystem
from hmmflow.md.schedule import Stepping, natural_step
from hmmflow.md.segments import Shear, Straining
from hmmflow.md.state import Snapshot
from hmmflow.md.structure import PROFILE_SLABS, SLAB_HEIGHTS
from hmmflow.md.system import ParticleSystem
from hmmflow.records import Array

_CAUSES = {
    data.OVERLAP: "The sample blew up: two particles ran into each other's cores",
    data.TOO_FAST: f"The sample blew up: a particle moved over {LONGEST_MOVE} σ in one step",
    data.BROKEN_BOND: "A bond broke: it was stretched to its limit",
}


@dataclass(frozen=True, kw_only=True)
class TrajectoryResult:
    """The state at the end of the steps, and the averages over them."""

    end: Snapshot
    stress: Array
    """(slices, d, d), collisions included."""
    collision_stress: float
    temperature: float
    energy: float
    """The mean energy of a particle."""
    heat: float
    """All the energy that the thermostat removed."""
    velocity_profile: Array
    heat_flux: Array | None = None
    """(slices, d)"""


def integrate(
    system: ParticleSystem,
    begin: Snapshot,
    flow: float | Straining,
    stepping: Stepping,
    random: np.random.Generator,
    soft_core: float | None = None,
    measures_heat: bool = False,
) -> TrajectoryResult:
    """Run from `begin`, at a shear rate or in another flow.

    With `soft_core`, particles may overlap and repel weakly inside it. `measures_heat` is for a
    fluid at rest in an upright box.
    """
    drive = flow if isinstance(flow, Straining) else Shear(flow)
    rate = drive.rate
    bath = data.ThermostatData(
        np.array(astuple(system.thermostat), float),
        np.array(begin.thermostat[1:]),
        random.bit_generator.random_raw(1),
    )
    layout = lay_out(system, begin, rate, stepping, soft_core, bath.random)
    particles, motion, groups = layout.particles, layout.motion, layout.groups
    sums = np.zeros((stepping.slices, len(groups)), data.SUMS)
    profile = np.zeros((PROFILE_SLABS, 2))
    recorder = Recorder(stepping.interval, stepping.steps // stepping.slices, sums, profile)
    progress = np.zeros(layout.threads, data.PROGRESS)
    progress["step"], progress["scale"], progress["status"] = -1, 1.0, data.RUNNING
    progress["offset"], progress["mobility"] = begin.offset[0], begin.thermostat[0]

    # Mixtures with and without chains share one kernel, which saves compiling a second.
    has_bonds = system.bonded or isinstance(system, MixtureSystem)
    run, listed = time_loop(type(system.thermostat), has_bonds), None
    meter = HeatFluxMeter(system, layout, stepping) if measures_heat else None
    most_steps = CHECK_INTERVAL / motion.time_step
    for cell, grid, last in drive.segments(system, layout, stepping, most_steps):
        if grid is not listed:
            listed, progress["reach"], progress["strain"] = grid, 0.0, math.inf
        arguments = particles, cell, grid, layout.forces, motion, bath, recorder, progress, groups
        done = max(int(progress["step"][0]), 0)
        pauses = range(done - done % meter.stride, last, meter.stride)[1:] if meter else ()
        for stop in (*pauses, last):
            if status := run_in_threads(layout.threads, partial(run, *arguments, stop)):
                raise _failure(status, system, rate, stepping)
            if meter and stop > done and stop % meter.stride == 0:
                meter(progress["scale"][0])
        remove_drift(particles.momentum[:, : particles.number].T, layout.sqrt_masses)

    now, size = progress[0], system.dimension
    end = Snapshot(
        particles.position.reshape(-1, ROW)[layout.places, :size].copy(),
        np.ascontiguousarray(particles.momentum[:size, layout.places].T * now["scale"]),
        progress["offset"][:1].copy(),
        np.array([now["mobility"], *bath.variables]),
    )
    result = _averages(system, end, rate, stepping, recorder)
    return replace(result, heat_flux=meter.fluxes()) if meter else result


def _failure(status: int, system: ParticleSystem, rate: float, stepping: Stepping) -> SampleError:
    step, units = stepping.time_step, system.units
    cause, stated_rate = _CAUSES[status], abs(rate) / units.time
    if system.bonded and status == data.BROKEN_BOND:
        cause += f" of {system.longest_bond:g} σ"
        if rate and step <= natural_step(system, rate):  # the flow pulled it apart, not the step
            return SampleError(
                f"{cause}. The flow is too fast for chains of this length. Sample lower rates, "
                f"and set closure.max_rate below {stated_rate:.3g}: try {stated_rate / 4:.2g}."
            )
    slower = f", or closure.max_rate below {stated_rate:.3g}" if rate else ""
    return SampleError(f"{cause}. Set md.time_step below {step * units.stated_time:.3g}{slower}.")


def _averages(
    system: ParticleSystem, end: Snapshot, rate: float, stepping: Stepping, recorder: Recorder
) -> TrajectoryResult:
    sums = {name: recorder.sums[name].sum(axis=1) for name in data.SUMS.names or ()}
    d, (energy, pressure) = system.dimension, system.tail
    measurements = stepping.steps // stepping.interval
    collisions = sums["impulse"] * (-stepping.slices / (stepping.duration * system.volume))
    stress = collisions - sums["flux"] * (stepping.slices / (measurements * system.volume))
    stress[:, (1, 2, 2), (0, 0, 1)] = stress[:, (0, 0, 1), (1, 2, 2)]
    seen, velocity = recorder.profile.T
    streaming = rate * system.box[1] * SLAB_HEIGHTS
    return TrajectoryResult(
        end=end,
        stress=stress[:, :d, :d] - pressure * np.eye(d),
        collision_stress=float(collisions[:, 0, 1].sum()) / stepping.slices,
        temperature=float(sums["temperature"].sum()) / measurements,
        energy=float(sums["energy"].sum()) / (measurements * system.particles)
        + energy / system.particles,
        heat=float(sums["heat"].sum()),
        velocity_profile=np.divide(velocity, seen, out=streaming, where=seen > 0),
    )
