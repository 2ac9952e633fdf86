"""What LAMMPS is told to do. Each function gets a new instance, and works in LAMMPS's units.

x is the flow direction and y the gradient. Atoms are in the order of their IDs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hmmflow.engines.lammps.model import Model
from hmmflow.engines.lammps.server import OUTPUT
from hmmflow.records import Array

_OVERLAP = 2000  # forces in a liquid reach a few hundred k_B T per spacing
_MAX_TILT = 0.5  # that a stretch adds, in box lengths
_VOIGT = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]


@dataclass(frozen=True)
class Survey:
    """What the model turns out to hold."""

    atoms: int
    mass: float
    volume: float
    warnings: tuple[str, ...]
    version: str
    """Of LAMMPS, such as `22 Jul 2025`."""


@dataclass(frozen=True)
class Frame:
    box: Array
    """(3, 3): the edge vectors as rows, lower triangular."""
    fractions: Array
    """(atoms, 3): positions along those edges, from 0 to 1."""
    velocities: Array
    """(atoms, 3): peculiar, that is, less the streaming velocity."""


@dataclass(frozen=True)
class Run:
    rate: float
    temperature: float
    time_step: float
    slices: int
    slice_steps: int
    seed: int


@dataclass(frozen=True)
class Averages:
    pressure: Array
    """(slices, 3, 3): means over every step of each slice."""
    temperature: float
    energy: float
    """Of the whole box."""


def survey(lammps: Any, model: Model) -> Survey:
    _load(lammps, model, seed=1)
    lammps.commands_list(["fix hmmflow_nve all nve", "run 0 post no"])
    lines = Path(OUTPUT).read_text(errors="replace").splitlines()
    # Image flags are not kept, and bonds do not use them.
    warnings = [line for line in lines if line.startswith("WARNING") and "image flag" not in line]
    if lammps.get_natoms() < 2 or lammps.extract_global("pair_style") == "none":
        raise ValueError("the model needs at least two atoms and a pair_style")
    return Survey(
        atoms=lammps.get_natoms(),
        mass=float(_masses(lammps).sum()),
        volume=lammps.get_thermo("vol"),
        warnings=tuple(dict.fromkeys(warnings)),
        version=lammps.extract_global("lammps_version"),
    )


def start(lammps: Any, model: Model, temperature: float, seed: int) -> Frame:
    """The data file's atoms, eased out of any overlap, with new thermal velocities."""
    _load(lammps, model, seed)
    lammps.command("run 0 post no")
    thermal_force = lammps.extract_global("boltz") * temperature / _spacing(lammps, model)
    # Only if need be: stiff bonds are slow to regain the energy that minimising takes from them.
    if lammps.get_thermo("fmax") > _OVERLAP * thermal_force:
        lammps.command("minimize 0 0 50 500")
    lammps.command(f"velocity all create {temperature!r} {seed} dist gaussian mom yes loop local")
    return _frame(lammps, rate=0.0)


def shear(lammps: Any, model: Model, frame: Frame, run: Run) -> tuple[Frame, Averages]:
    """Newton's equations in a deforming box, with peculiar velocities rescaled at every step.

    Two features of LAMMPS 22 Jul 2025 are avoided. The stresses of `fix nvt/sllod` are several per
    cent high. And a flip by `fix deform` disturbs the trajectory, so the box is set upright here,
    between stretches.
    """
    _load(lammps, model, run.seed)
    tilt = abs(run.rate) * run.time_step * run.slice_steps * frame.box[1, 1] / frame.box[0, 0]
    longest = max(1, int(_MAX_TILT / tilt)) if tilt else run.slices
    rows = []
    for done in range(0, run.slices, longest):
        _restore(lammps, frame, run.rate)
        stretch = replace(run, slices=min(longest, run.slices - done))
        rows.append(_stretch(lammps, frame.box, _spacing(lammps, model), stretch))
        frame = _frame(lammps, run.rate)
    series = np.concatenate(rows)
    temperature, potential = series[:, 6:].mean(axis=0)
    kinetic = lammps.extract_global("mvv2e") * _masses(lammps) @ (frame.velocities**2).sum(1) / 2
    return frame, Averages(series[:, _VOIGT], float(temperature), float(potential + kinetic))


def _stretch(lammps: Any, box: Array, spacing: float, run: Run) -> Array:
    """(slices, 8): the mean pressure tensor, and the last temperature and potential energy."""
    # The third edge leans along the flow too, if it has a part along the gradient.
    lean = run.rate * float(box[2, 1] / box[2, 2])
    tilts = f"xy erate {run.rate!r}" + (f" xz erate {lean!r}" if lean else "")
    # No sound step comes near this limit. Without it, rescaling hides a blow-up, and LAMMPS can
    # loop for ever to wrap an atom that was flung far away.
    leap = spacing / 2 + np.abs(run.rate * run.time_step * box[:, 1]).sum()
    every, heat = run.slice_steps, repr(run.temperature)
    lammps.commands_string(
        f"""
        timestep {run.time_step!r}
        fix hmmflow_nve all nve/limit {leap}
        fix hmmflow_shear all deform 1 {tilts} remap v flip no units box
        compute hmmflow_temp all temp/deform
        compute hmmflow_press all pressure hmmflow_temp
        fix hmmflow_heat all temp/rescale 1 {heat} {heat} 0.0 1.0
        fix_modify hmmflow_heat temp hmmflow_temp
        fix hmmflow_press all ave/time 1 {every} {every} c_hmmflow_press[*] &
            file press.txt format " %.17g"
        fix hmmflow_state all ave/time {every} 1 {every} c_hmmflow_temp c_thermo_pe &
            file state.txt format " %.17g"
        thermo_modify lost error lost/bond error
        run {run.slices * every} post no
        """
    )
    if lammps.extract_fix("hmmflow_nve", 0, 0):  # how often the limit was met
        raise ValueError("atoms moved by half their spacing in one step")
    lammps.commands_list(
        [f"unfix hmmflow_{name}" for name in ("state", "press", "heat", "shear", "nve")]
        + ["uncompute hmmflow_press", "uncompute hmmflow_temp"]
    )
    files = (np.loadtxt(name, ndmin=2) for name in ("press.txt", "state.txt"))
    return np.hstack([rows[-run.slices :, 1:] for rows in files])


def _load(lammps: Any, model: Model, seed: int) -> None:
    lammps.command(f"variable seed index {seed}")
    for command in model.commands:
        try:
            lammps.command(command)
        except Exception as error:
            message = str(error).partition("\nLast input line")[0].strip()
            raise ValueError(f"{message}\nThe command was: {command}") from None
    if model.dimension == 2:
        lammps.command("fix hmmflow_plane all enforce2d")


def _spacing(lammps: Any, model: Model) -> float:
    low, high, *_ = lammps.extract_box()
    volume = np.subtract(high, low)[: model.dimension].prod()
    return float(volume / lammps.get_natoms()) ** (1 / model.dimension)


def _by_id(lammps: Any) -> Any:
    return np.argsort(lammps.numpy.extract_atom("id")[: lammps.get_natoms()])


def _masses(lammps: Any) -> Array:
    if lammps.extract_setting("rmass_flag"):
        return lammps.numpy.extract_atom("rmass")[_by_id(lammps)]
    return lammps.numpy.extract_atom("mass")[lammps.numpy.extract_atom("type")[_by_id(lammps)]]


def _frame(lammps: Any, rate: float) -> Frame:
    low, high, xy, yz, xz, *_ = lammps.extract_box()
    box = np.diag(np.subtract(high, low)) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])
    rows = _by_id(lammps)
    positions = lammps.numpy.extract_atom("x")[rows] - low
    velocities = lammps.numpy.extract_atom("v")[rows]
    velocities[:, 0] -= rate * positions[:, 1]
    masses = _masses(lammps)
    velocities -= masses @ velocities / masses.sum()  # rescaling would feed a drift from rounding
    for edge, along in ((2, 1), (2, 0), (1, 0)):  # the least tilted box of the same lattice
        box[edge] -= np.round(box[edge, along] / box[along, along]) * box[along]
    return Frame(box, np.linalg.solve(box.T, positions.T).T % 1.0, velocities)


def _restore(lammps: Any, frame: Frame, rate: float) -> None:
    (_, _, _), (xy, _, _), (xz, yz, _) = frame.box.tolist()
    third = f"xz final {xz!r} yz final {yz!r}" if lammps.extract_setting("dimension") == 3 else ""
    lammps.command(f"change_box all xy final {xy!r} {third} units box")
    positions = frame.fractions @ frame.box
    velocities = frame.velocities + np.outer(rate * positions[:, 1], [1, 0, 0])
    rows = _by_id(lammps)
    lammps.numpy.extract_atom("x")[rows] = positions + lammps.extract_box()[0]
    lammps.numpy.extract_atom("v")[rows] = velocities
