"""What LAMMPS is told to do. Each job gets a new instance, and works in LAMMPS's units.

x is the flow direction and y the gradient.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hmmflow.engines.lammps import rigid
from hmmflow.engines.lammps.frames import AtomState, by_id, capture, edges, masses, restore
from hmmflow.engines.lammps.model import Model, load
from hmmflow.engines.lammps.shake import shake_commands, unwrap_molecules
from hmmflow.md.health import LARGEST_SHARE
from hmmflow.md.thermostats.isokinetic import ANTICIPATION
from hmmflow.records import Array

_OVERLAP = 2000
"""Atoms overlap if a force is over this many k_B T per spacing. A liquid has a few hundred."""
_MAX_TILT = 0.5
"""The most tilt that one segment (one LAMMPS run) adds, in box lengths."""
DRIFT_FREE_STEPS = 20_000
"""These steps are too few for rescaling to grow a net momentum from round-off."""
_LIGHT_SITE = 1e-4
"""A site under this share of the heaviest mass gets no thermal velocity, at which it would leave
its rigid body in one step."""
_VOIGT = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]


@dataclass(frozen=True, kw_only=True)
class Run:
    """The settings of one LAMMPS run, in LAMMPS's units."""

    temperature: float
    time_step: float
    slices: int
    slice_steps: int
    has_vibrations: bool
    """Whether the molecules have bonds, angles or torsions that no constraint holds. The thermostat
    must then be time-reversible."""
    rate: float = 0.0
    seed: int = 1
    redraws_velocities: bool = False
    """Whether each slice starts from new thermal velocities."""

    @property
    def steps(self) -> int:
        return self.slices * self.slice_steps


@dataclass(frozen=True)
class Averages:
    pressure: Array
    """(slices, 3, 3): means over every step of each slice."""
    temperature: float
    energy: float
    """The energy of the whole box."""


class Simulation:
    """A new LAMMPS instance with a model loaded, and the sampling that is common to all flows."""

    def __init__(self, lammps: Any, model: Model, seed: int) -> None:
        load(lammps, model, seed)
        self.lammps, self.model = lammps, model
        self.bodies = rigid.RigidBodies(lammps, model.rigid_groups) if model.rigid else None

    def sampling_commands(self, run: Run, deform: str, thermometer: str, jump: float) -> list[str]:
        """Return the commands that integrate, deform, thermostat and measure.

        `deform` holds the arguments of that fix, and `jump` is the most that the flow moves an atom
        in a step.
        """
        # No sound step comes near this limit. Without it, rescaling hides a blow-up, and LAMMPS can
        # loop for ever to wrap an atom that was flung far away.
        longest_move = _spacing(self.lammps, self.model) / 2 + jump
        every, heat, digits = run.slice_steps, repr(run.temperature), 'format " %.17g"'
        # The step that constraints repeat would put LAMMPS's averages out of line with the slices.
        window = 1 if self.model.is_constrained else every
        # SHAKE reports its own constraints.
        held = self.model.dimension + (self.bodies.constraints if self.bodies else 0)
        before, after = _anticipating_commands(run.temperature) if run.has_vibrations else ([], [])
        return [
            f"timestep {run.time_step!r}",
            f"fix hmmflow_nve all nve/limit {longest_move}",
            f"fix hmmflow_shear all deform 1 {deform} flip no units box",
            f"compute hmmflow_temp all {thermometer}",
            f"compute_modify hmmflow_temp extra/dof {held}",
            "compute hmmflow_press all pressure hmmflow_temp",
            *before,
            f"fix hmmflow_heat all temp/rescale 1 {heat} {heat} 0.0 1.0",
            "fix_modify hmmflow_heat temp hmmflow_temp",
            f"fix hmmflow_press all ave/time 1 {window} {window} c_hmmflow_press[*] "
            f"file press.txt {digits}",
            f"fix hmmflow_state all ave/time {every} 1 {every} c_hmmflow_temp c_thermo_pe "
            f"file state.txt {digits}",
            *after,
            "thermo_modify lost error lost/bond error",
        ]

    def collected(self, run: Run, unsettled: int = 0) -> Array:
        """Remove the `sampling_commands`, and return their (slices, 8) measurements.

        A row has the mean pressure tensor, and the last temperature and potential energy. With
        constraints, the first `unsettled` steps are replaced by the one after them.
        """
        if self.bodies and self.bodies.failure:
            raise self.bodies.failure
        if self.lammps.extract_fix("hmmflow_nve", 0, 0):  # how often the limit was met
            raise ValueError("atoms moved by half their spacing in one step")
        fixes = ["state", "press", "heat", "shear", "nve"]
        if run.has_vibrations:
            fixes += ["lead", "unscaled"]
        self.lammps.commands_list(
            [f"unfix hmmflow_{name}" for name in fixes]
            + ["uncompute hmmflow_press", "uncompute hmmflow_temp"]
        )
        pressure, state = (np.loadtxt(name, ndmin=2)[:, 1:] for name in ("press.txt", "state.txt"))
        if self.model.is_constrained:
            pressure = pressure[-run.steps :]
            pressure[:unsettled] = pressure[min(unsettled, run.steps - 1)]
            pressure = pressure.reshape(run.slices, run.slice_steps, -1).mean(axis=1)
        return np.hstack([pressure[-run.slices :], state[-run.slices :]])

    def averages(self, rows: Array, end: AtomState) -> Averages:
        """Average the `collected` rows. The kinetic energy is that of the atoms at the `end`."""
        temperature, potential = rows[:, 6:].mean(axis=0).tolist()
        inertia = self.lammps.extract_global("mvv2e") * masses(self.lammps)
        kinetic = float(inertia @ (end.velocities**2).sum(1) / 2)
        return Averages(rows[:, _VOIGT], temperature, potential + kinetic)


def start(lammps: Any, model: Model, run: Run, removes_overlaps: bool) -> AtomState:
    """Return the data file's atoms with new thermal velocities, and without overlaps if asked."""
    load(lammps, model, run.seed)
    lammps.command("run 0 post no")
    thermal_force = lammps.extract_global("boltz") * run.temperature / _spacing(lammps, model)
    has_overlaps = lammps.get_thermo("fmax") > _OVERLAP * thermal_force
    # Only if need be: stiff bonds are slow to regain the energy that minimising takes from them.
    # And never with rigid bodies, whose shapes it would change.
    if removes_overlaps and has_overlaps and not model.rigid:
        lammps.command("minimize 0 0 50 500")
    _draw_velocities(lammps, model, run.temperature, run.seed)
    return capture(lammps, rate=0.0)[0]


def shear(lammps: Any, model: Model, frame: AtomState, run: Run) -> tuple[AtomState, Averages]:
    """Newton's equations in a deforming box, with peculiar velocities rescaled at every step.

    Two features of LAMMPS 22 Jul 2025 are avoided. The stresses of `fix nvt/sllod` are several per
    cent high. And a flip by `fix deform` disturbs the trajectory, so the box is set upright here,
    between segments.

    Rescaling multiplies the round-off in the net momentum, so that is removed between segments
    too. A segment so long that it has grown is done again in shorter ones.
    """
    simulation = Simulation(lammps, model, run.seed)
    lammps.commands_list(_constraint_commands(lammps, model, run))
    tilt = abs(run.rate) * run.time_step * run.slice_steps * frame.box[1, 1] / frame.box[0, 0]
    longest = max(1, int(_MAX_TILT / tilt)) if tilt else run.slices
    drift_free = max(1, DRIFT_FREE_STEPS // run.slice_steps)
    rows: list[Array] = []
    while left := run.slices - len(rows):
        segment = replace(run, slices=1 if run.redraws_velocities else min(longest, left))
        if run.redraws_velocities:
            velocities = _draw_velocities(lammps, model, run.temperature, run.seed + left)
            frame = replace(frame, velocities=velocities)
        measured = _run_segment(simulation, frame, segment)
        end, drift_share = capture(lammps, run.rate, run.time_step if model.is_constrained else 0)
        if drift_share > LARGEST_SHARE and segment.slices > drift_free:
            longest = drift_free
        else:
            frame = end
            rows.extend(measured)
    return frame, simulation.averages(np.array(rows), frame)


def _draw_velocities(lammps: Any, model: Model, temperature: float, seed: int) -> Array:
    """Give the atoms thermal velocities, and return them."""
    lammps.command(f"velocity all create {temperature!r} {seed} dist gaussian mom yes loop local")
    rows, mass, velocities = by_id(lammps), masses(lammps), lammps.numpy.extract_atom("v")
    if model.rigid:
        velocities[rows[mass < _LIGHT_SITE * mass.max()]] = 0  # their bodies will carry them
    return velocities[rows]


def listing(lammps: Any, model: Model, run: Run) -> list[str]:
    """The commands that `shear` adds to the model's, for a block that is one segment."""
    simulation = Simulation(lammps, model, run.seed)
    return [
        *_constraint_commands(lammps, model, run),
        *_shear_commands(simulation, edges(lammps), run),
        f"run {run.steps + model.is_constrained} post no",
    ]


def _run_segment(simulation: Simulation, frame: AtomState, run: Run) -> Array:
    lammps, model = simulation.lammps, simulation.model
    restore(lammps, frame, run.rate)
    lammps.commands_list(_shear_commands(simulation, frame.box, run))
    if model.shake:
        unwrap_molecules(lammps, frame)
    if simulation.bodies:
        simulation.bodies.hold(run.rate, run.time_step)
    if model.is_constrained:
        _run_from_last_step(lammps, run)
    else:
        lammps.command(f"run {run.steps} post no")
    return simulation.collected(run)


def _run_from_last_step(lammps: Any, run: Run) -> None:
    """Repeat the step that led to this frame, unmeasured, and run on.

    LAMMPS moves the box at the end of a step, so it stands still during a run's first one. Bonds
    across the boundary would feel that as a jolt of γ̇ L Δt. The frame has the box in which its
    forces were computed, and stepping back into it joins the segments without a seam.
    """
    first = lammps.extract_global("ntimestep")
    span = f"start {first} stop {first + run.steps + 1} post no"
    lammps.command(f"run 0 {span}")
    rows = by_id(lammps)
    x, v, f = (lammps.numpy.extract_atom(name) for name in "xvf")
    half_step = run.time_step / 2 * lammps.extract_global("ftm2v")
    v[rows] -= half_step * f[rows] / masses(lammps)[:, None]
    x[rows] -= run.time_step * v[rows]
    f[rows] = 0
    lammps.command(f"run {run.steps + 1} {span} pre no")


def _constraint_commands(lammps: Any, model: Model, run: Run) -> list[str]:
    commands = [f"fix {rigid.FIX} all external pf/callback 1 1"] if model.rigid else []
    if model.shake:
        unit = lammps.extract_global("ftm2v")
        commands += shake_commands(model.shake.expanded, run.rate, run.time_step, unit)
    return commands


def _shear_commands(simulation: Simulation, box: Array, run: Run) -> list[str]:
    # The third edge leans along the flow too, if it has a part along the gradient.
    lean = run.rate * float(box[2, 1] / box[2, 2])
    tilts = f"xy erate {run.rate!r}" + (f" xz erate {lean!r}" if lean else "")
    jump = np.abs(run.rate * run.time_step * box[:, 1]).sum()
    return simulation.sampling_commands(run, f"{tilts} remap v", "temp/deform", jump)


def _anticipating_commands(temperature: float) -> tuple[list[str], list[str]]:
    """The commands before the rescaling and after the averages that make it time-reversible.

    A rescaling answers the step that is past. That lag acts as a friction on stiff vibrations, and
    the thermostat gives their energy to the slow motions, which raises the pressure. So nearly the
    same factor is applied again for the step ahead. This is the leapfrog of Brown and Clarke.
    """
    target = f"{temperature!r}*({temperature!r}/f_hmmflow_unscaled)^{ANTICIPATION}"
    return (
        ["fix hmmflow_unscaled all ave/time 1 1 1 c_hmmflow_temp"],
        [
            f"variable hmmflow_lead equal {target}",
            f"fix hmmflow_lead all temp/rescale 1 v_hmmflow_lead {temperature!r} 0.0 1.0",
            "fix_modify hmmflow_lead temp hmmflow_temp",
        ],
    )


def _spacing(lammps: Any, model: Model) -> float:
    volume = np.diag(edges(lammps))[: model.dimension].prod()
    return float(volume / lammps.get_natoms()) ** (1 / model.dimension)
