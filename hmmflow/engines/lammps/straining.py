"""Any velocity gradient in LAMMPS, by the SLLOD equations in a frame that turns with the cell.

LAMMPS's box is triangular. So the cell's edges H, which move with the gradient L, are split as
H = Q U, and LAMMPS is given U: `fix deform` takes it along its path and carries the atoms with it.
Velocities are peculiar. In the frame Q, which turns at Ω = Qᵀ dQ/dt, they obey

    m dv/dt = F − m (Qᵀ L Q + Ω) v,

whose last term is added as a force. Unlike `fix nvt/uef`, this allows constraints, two dimensions
and any history, and has the thermostat of shear.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import expm

from hmmflow.conditions import shear_rate
from hmmflow.engines.lammps import rigid
from hmmflow.engines.lammps.frames import AtomState, by_id, edges, in_box, masses, set_atoms
from hmmflow.engines.lammps.jobs import DRIFT_FREE_STEPS, Averages, Run, Simulation
from hmmflow.engines.lammps.model import Model
from hmmflow.md.lattices import reduced
from hmmflow.records import Array

_SEGMENT_STRAIN = 0.2
"""The shear strain of one LAMMPS run, over which U follows a parabola."""
_UNSETTLED_STEPS = 3
"""A run's set-up does not know that constraints must work against the flow. They catch up by an
impulse, which is no stress of the fluid's."""
_BOX_ENTRIES = {"x": (0, 0), "y": (1, 1), "xy": (0, 1), "z": (2, 2), "xz": (0, 2), "yz": (1, 2)}


def strain(
    lammps: Any, model: Model, frame: AtomState, gradient: Array, run: Run
) -> tuple[AtomState, Averages]:
    """One block. The frame's box need not be triangular; all is in the laboratory's axes."""
    simulation = Simulation(lammps, model, run.seed)
    lammps.commands_list([f"variable hmmflow_drag_{axis} atom 0" for axis in "xyz"])
    lammps.command(
        "fix hmmflow_drag all addforce v_hmmflow_drag_x v_hmmflow_drag_y v_hmmflow_drag_z"
    )
    if model.rigid:
        lammps.command(f"fix {rigid.FIX} all external pf/callback 1 1")
    if model.shake:  # it must see all other forces
        lammps.commands_list([f"unfix {model.shake.words[1]}", model.shake.expanded])
    pace = float(shear_rate(gradient)) * run.time_step * run.slice_steps
    longest = min(_SEGMENT_STRAIN / (pace or 1e-300), DRIFT_FREE_STEPS / run.slice_steps)
    parts: list[Averages] = []
    while left := run.slices - sum(len(each.pressure) for each in parts):
        segment = replace(run, slices=max(1, int(min(longest, left))))
        frame, measured = _run_segment(simulation, _reduced(frame, model), gradient, segment)
        parts.append(measured)
    weights = [len(each.pressure) for each in parts]
    means = np.average([(each.temperature, each.energy) for each in parts], 0, weights)
    return frame, Averages(np.concatenate([each.pressure for each in parts]), *means.tolist())


def _reduced(frame: AtomState, model: Model) -> AtomState:
    """Return the atoms in their lattice's shortest edges, right-handed so that none is mirrored."""
    size, box = model.dimension, frame.box.copy()
    box[:size, :size] = reduced(box[:size, :size].T).T
    box[0] *= np.sign(np.linalg.det(box))
    return in_box(box, frame)


def _split(cell: Array) -> tuple[Array, Array]:
    """Return Q, and U with a positive diagonal, for (..., 3, 3) edges as columns."""
    turn, upper = np.linalg.qr(cell)
    signs = np.sign(np.diagonal(upper, axis1=-2, axis2=-1))
    return turn * signs[..., None, :], upper * signs[..., None]


def _run_segment(
    simulation: Simulation, frame: AtomState, gradient: Array, run: Run
) -> tuple[AtomState, Averages]:
    lammps, model = simulation.lammps, simulation.model
    # At the ends and the middles of the slices.
    times = np.arange(2 * run.slices + 1) * run.time_step * run.slice_steps / 2
    cells = np.array([expm(gradient * time) for time in times]) @ frame.box.T
    turns, uppers = _split(cells)
    _place(lammps, model, uppers[0].T, frame.fractions, frame.velocities @ turns[0])
    seen = turns[run.slices].T @ gradient @ turns[run.slices]
    drag = (seen + np.tril(seen, -1) - np.tril(seen, -1).T) / -lammps.extract_global("ftm2v")
    for axis, (x, y, z) in zip("xyz", drag.tolist(), strict=True):
        lammps.command(f"variable hmmflow_drag_{axis} atom mass*(({x!r})*vx+({y!r})*vy+({z!r})*vz)")
    deform = _deform_command(lammps, model, uppers[[0, run.slices, -1]], run.steps)
    lammps.commands_list(simulation.sampling_commands(run, deform, "temp", 0.0))
    if simulation.bodies:
        simulation.bodies.hold(0.0, run.time_step)
    lammps.command(f"run {run.steps} post no")
    series = simulation.collected(run, _UNSETTLED_STEPS)
    rows, mass = by_id(lammps), masses(lammps)
    positions = lammps.numpy.extract_atom("x")[rows] - lammps.extract_box()[0]
    velocities = lammps.numpy.extract_atom("v")[rows] @ turns[-1].T
    velocities -= mass @ velocities / mass.sum()  # along a compressed axis it would grow
    end = AtomState(cells[-1].T, positions @ np.linalg.inv(edges(lammps)) % 1.0, velocities)
    measured = simulation.averages(series, end)
    return end, replace(measured, pressure=turns[1::2] @ measured.pressure @ turns[1::2].mT)


def _place(lammps: Any, model: Model, box: Array, fractions: Array, velocities: Array) -> None:
    sizes = [
        f"{name} final {'0 ' * (i == j)}{float(box[j, i])!r}"
        for name, (i, j) in _BOX_ENTRIES.items()
        if j < model.dimension
    ]
    lammps.command(f"change_box all {' '.join(sizes)} remap units box")
    set_atoms(lammps, fractions @ box, velocities)


def _deform_command(lammps: Any, model: Model, uppers: Array, steps: int) -> str:
    """Return the arguments of `fix deform` for the parabola through U at the start, middle and
    end."""
    _, middle, end = uppers - uppers[0]
    linear, square = (4 * middle - end) / steps, (2 * end - 4 * middle) / steps**2
    # The rate only serves to remap velocities, which are peculiar here.
    lammps.command("variable hmmflow_still equal 0")
    parts = []
    for name, (i, j) in _BOX_ENTRIES.items():
        if j < model.dimension:
            path = f"elapsed*(({float(linear[i, j])!r})+elapsed*({float(square[i, j])!r}))"
            lammps.command(f"variable hmmflow_{name} equal {path}")
            parts.append(f"{name} variable v_hmmflow_{name} v_hmmflow_still")
    return f"{' '.join(parts)} remap x"
