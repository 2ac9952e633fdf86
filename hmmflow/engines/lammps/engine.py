"""The `DeformingEngine` for a LAMMPS model: it converts units, and keeps all state itself."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import logm

from hmmflow.conditions import Condition, shear_rate
from hmmflow.engine import Block, Frame, Particles, Plan, State
from hmmflow.engines.lammps import jobs, straining
from hmmflow.engines.lammps.frames import AtomState, in_box, velocity_profile
from hmmflow.engines.lammps.model import CHECKED_LISTS, Model
from hmmflow.engines.lammps.process import LammpsError, MachineError, call
from hmmflow.engines.lammps.source import Source
from hmmflow.engines.lammps.survey import survey
from hmmflow.engines.lammps.units import UNITS
from hmmflow.errors import ClusterError, SampleError
from hmmflow.md.health import broken_equipartition
from hmmflow.md.lattices import MovingCell
from hmmflow.md.molecules.schedule import relaxation_factor
from hmmflow.records import Array

T = TypeVar("T")

PHYSICS_VERSION = 2
"""Raise it with any change that alters a trajectory or its averages. Version 2 changed only models
with vibrations, which the thermostat had drained, and those whose `neigh_modify` could miss
neighbours. All others are still named by version 1."""

_STRING_ORDER, _CHANCE_ORDER = 0.05, 20
"""A sample has formed strings if its order is above the first plus the second over N. A liquid's
highest peak falls as 1/N. The margin over the limit for beads is by judgement."""
_MAX_SEED = 900_000_000
"""The largest seed that LAMMPS's generators take."""
_REDRAWS = 8
"""The velocities are drawn this many times at the start. Each draw halves the energy that a cold
vibration lacks, which leaves under 0.4%."""
_SAME_SHAPE = 1e-4
"""Below this strain, a box is taken to have the shape of the moving cell already."""
_RESHAPING_STRAIN = 0.005
"""The strain in one slice, about one collision, while a box is reshaped. It is by judgement."""
_SHORTEST_WAVE = 0.6
"""The shortest wavelength that counts for string order, in mean spacings between atoms."""


@dataclass(frozen=True, kw_only=True, eq=False)
class LammpsEngine:
    """Its own fields, and its states, are in LAMMPS's units; all else is in those of the flow."""

    model: Model
    run: jobs.Run
    """The settings of a block at rest."""
    relax_blocks: int
    sample_blocks: int
    scale: float = 1.0
    """The factor on the edges of the data file's box."""
    configuration: Array | None = field(default=None, repr=False)
    """Fractions of that box's edges, to start from in place of the data file's atoms."""
    first_scale: float | None = None
    """The scale at which a sample starts, if it must be compressed to `scale`."""
    is_trial: bool = False
    """A trial only times the steps. It skips the string order, which in a large box takes as long
    as dozens of them, and the warming of vibrations."""

    @property
    def physics_version(self) -> int:
        return PHYSICS_VERSION if self.run.has_vibrations or self.model.delays_lists else 1

    def plan(self, rate: float) -> Plan:
        units, system = UNITS[self.model.units], survey(self.model)
        return Plan(
            block_time=self.run.steps * self.run.time_step * units.time,
            relax_blocks=self.relax_blocks,
            sample_blocks=self.sample_blocks,
            particle_steps=self.run.steps * system.atoms,
            time_step=self.run.time_step * units.time,
            volume=system.volume * (self.scale * units.length) ** self.model.dimension,
            thermal_energy=self.run.temperature * units.boltzmann,
            order_limit=min(_STRING_ORDER + _CHANCE_ORDER / system.atoms, 0.9),
        )

    def trial(self, rate: float, steps: int) -> LammpsEngine:
        usual = self.run.slice_steps
        run = replace(self.run, slices=max(1, steps // usual), slice_steps=min(steps, usual))
        return replace(self, run=run, is_trial=True)

    def at_state(
        self, temperature_ratio: float, density_ratio: float, at_rest: bool
    ) -> LammpsEngine:
        """Return the engine with T and ρ multiplied by these ratios. It measures no heat flux."""
        longer = max(relaxation_factor(temperature_ratio, density_ratio), 1.0)
        return replace(
            self,
            run=replace(self.run, temperature=temperature_ratio * self.run.temperature),
            relax_blocks=math.ceil(longer * self.relax_blocks),
            scale=self.scale * density_ratio ** (-1 / self.model.dimension),
            first_scale=self.scale,
        )

    def start(self, rate: float, random: np.random.Generator) -> State:
        if self.first_scale:
            state = replace(self, scale=self.first_scale, first_scale=None).start(rate, random)
            return self.squeezed(state, (self.first_scale, self.scale), random)[0]
        frame = self._call(jobs.start, self._run(0.0, _seed(random)), self.configuration is None)
        if self.configuration is not None:
            fractions = frame.fractions.copy()
            fractions[:, : self.model.dimension] = self.configuration
            box = frame.box @ self._scaling(self.scale)
            frame = in_box(box, AtomState(self._edges(self.scale), fractions, frame.velocities))
        if self.run.has_vibrations and not self.is_trial:
            # A builder or a minimiser leaves bonds at their rest lengths, and so half as warm as
            # the rest. Collisions would take far longer than a sample to warm stiff ones.
            run = replace(self._run(0.0, _seed(random)), slices=_REDRAWS, redraws_velocities=True)
            frame, _ = self._call(jobs.shear, frame, run)
        return asdict(frame)

    def squeezed(
        self, state: State, scales: tuple[float, float], random: np.random.Generator
    ) -> tuple[State, Block]:
        """Run a block in which the box changes evenly, so that constraints can follow it."""
        run = self._run(0.0, _seed(random))
        strain = np.diag(np.log(self._scaling(scales[1] / scales[0]).diagonal()))
        gradient = strain / (run.steps * run.time_step)
        frame, measured = self._call(straining.strain, AtomState(**state), gradient, run)
        return asdict(frame), self._block(frame, 0.0, measured)

    @property
    def atoms(self) -> int:
        return survey(self.model).atoms

    @property
    def edges(self) -> tuple[float, ...]:
        return tuple(survey(self.model).edges.diagonal()[: self.model.dimension].tolist())

    def fractions(self, state: State, scale: float | None = None) -> Array:
        frame = in_box(self._edges(scale or self.scale), AtomState(**state))
        return frame.fractions[:, : self.model.dimension]

    def particles(self) -> Particles:
        return survey(self.model).particles

    def frame(self, state: State) -> Frame:
        return lammps_frame(state, self.model)

    def long_axes(self, state: State) -> None:
        return None

    def _scaling(self, scale: float) -> Array:
        return np.diag([scale, scale, scale if self.model.dimension == 3 else 1.0])

    def _edges(self, scale: float) -> Array:
        return survey(self.model).edges @ self._scaling(scale)

    def advance(
        self, state: State, rate: float, random: np.random.Generator
    ) -> tuple[State, Block]:
        run, begin = self._run(rate, _seed(random)), AtomState(**state)
        frame, measured = self._call(jobs.shear, begin, run)
        block = self._block(frame, run.rate, measured)
        order = None if self.is_trial else string_order(frame, self.model.dimension)
        if rate:
            units = UNITS[self.model.units]
            profile = velocity_profile(begin, frame, run.rate, run.steps * run.time_step)
            profile *= units.length / units.time
            block = replace(block, fine_stress=None, velocity_profile=profile)
        return asdict(frame), replace(block, order=order)

    @property
    def deformations(self) -> tuple[str, ...]:
        return ("planar", "history", "uniaxial")[: self.model.dimension]

    def plan_deformed(self, condition: Condition) -> Plan:
        return self._cell(condition).planned(self.plan(condition.shear_rate))

    def start_deformed(self, condition: Condition, random: np.random.Generator) -> State:
        """The data file's box is first brought slowly to the cell's shape, and then left to rest.

        Besides a `AtomState`, a state has the `blocks` since its start.
        """
        frame = AtomState(**self.start(0.0, random))
        cell, size = self._cell(condition), self.model.dimension
        shape = np.diag([*cell.box, frame.box[2, 2]][:3])
        strain = np.real(logm(shape @ np.linalg.inv(frame.box.T)))
        if (largest := float(shear_rate(strain))) > _SAME_SHAPE:
            blocks = math.ceil(largest / (_RESHAPING_STRAIN * self.run.slices))
            gradient = strain / (blocks * self.run.steps * self.run.time_step)
            for each in [gradient] * blocks + [0 * gradient] * self.relax_blocks:
                frame, _ = self._call(straining.strain, frame, each, self._run(0.0, _seed(random)))
        turn = np.eye(3)
        turn[:size, :size] = cell.first_edges() / cell.box
        turn[:, 0] *= np.sign(np.linalg.det(turn))  # the same lattice, but no mirror image
        box = np.rint(frame.box @ np.linalg.inv(shape)) @ shape @ turn.T
        turned = AtomState(box, frame.fractions, frame.velocities @ turn.T)
        return {**asdict(turned), "blocks": np.zeros(1)}

    def deform(
        self, state: State, condition: Condition, gradient: Array, random: np.random.Generator
    ) -> tuple[State, Block]:
        run, size = self._run(condition.shear_rate, _seed(random)), self.model.dimension
        begin = AtomState(state["box"], state["fractions"], state["velocities"])
        blocks, gradient = state["blocks"] + 1, gradient * UNITS[self.model.units].time
        frame, measured = self._call(straining.strain, begin, gradient, run)
        time, box = blocks[0] * self.plan(0.0).block_time, frame.box.copy()
        box[:size, :size] = self._cell(condition).corrected(box[:size, :size].T, time).T
        block = replace(self._block(frame, run.rate, measured), fine_stress=None)
        return {**asdict(frame), "box": box, "blocks": blocks}, block

    def _cell(self, condition: Condition) -> MovingCell:
        return MovingCell(condition, tuple(self.scale * edge for edge in self.edges))

    def _block(self, frame: AtomState, rate: float, measured: jobs.Averages) -> Block:
        units, dimension = UNITS[self.model.units], self.model.dimension
        stress = -units.pressure * measured.pressure[:, :dimension, :dimension]
        if not (np.isfinite(stress).all() and np.isfinite(frame.fractions).all()):
            raise SampleError("The stress in LAMMPS is no longer finite. Lower md.time_step.")
        if fault := self._broken_equipartition(frame, rate, measured):
            raise SampleError(f"{fault}. Lower md.time_step, or check the force field.")
        return Block(
            stress=stress.mean(axis=0),
            temperature=measured.temperature,
            energy=measured.energy * units.energy / len(frame.fractions),
            fine_stress=stress,
        )

    def commands(self, rate: float) -> list[str]:
        """What LAMMPS is given for a block at this rate."""
        return [
            "variable seed index 1  # another in every block",
            *self.model.commands,
            *([CHECKED_LISTS] if self.model.delays_lists else []),
            *(f"# hmmflow holds the bodies of: {line.expanded}" for line in self.model.rigid),
            f"# hmmflow sets the positions and velocities, and at a rate of {rate:g} adds:",
            *self._call(jobs.listing, self._run(rate, seed=1)),
        ]

    def _broken_equipartition(
        self, frame: AtomState, rate: float, measured: jobs.Averages
    ) -> str | None:
        """Describe a breach of equipartition, if there is one.

        Constrained models are not tested: aligned molecules lack a degree of freedom along one
        axis.
        """
        if self.model.is_constrained:
            return None
        units, system, dimension = UNITS[self.model.units], survey(self.model), self.model.dimension
        scaled = np.sqrt(system.masses)[:, None] * frame.velocities[:, :dimension]
        # A particle forgets its velocity within the longer of two times: that in which it crosses
        # one spacing, and Maxwell's time of a gas, the viscosity over the ideal pressure.
        share = system.volume / system.atoms
        crossing = share ** (1 / dimension) / np.sqrt(np.mean(frame.velocities**2))
        ideal = units.boltzmann * self.run.temperature / (share * units.length**dimension)
        shear_stress = units.pressure * abs(measured.pressure[:, 0, 1].mean()) if rate else 0
        return broken_equipartition(scaled, 4 * max(abs(rate) * crossing, shear_stress / ideal))

    def _run(self, rate: float, seed: int) -> jobs.Run:
        return replace(self.run, rate=float(rate) * UNITS[self.model.units].time, seed=seed)

    def _call(self, job: Callable[..., T], *arguments: Any) -> T:
        try:
            return call(self.model.files, job, self.model, *arguments)
        except MachineError as error:
            raise ClusterError(f"LAMMPS failed: {error}") from None
        except LammpsError as error:
            raise SampleError(
                f"LAMMPS failed: {error}\nIf atoms flew apart or were lost, lower md.time_step or "
                "closure.max_rate, or start from a relaxed data file."
            ) from None


def lammps_frame(state: State, source: Source) -> Frame:
    """Return the frame of a state, in the units of the flow. This does not run LAMMPS."""
    size = source.dimension
    cell = UNITS[source.units].length * state["box"][:size, :size]
    return Frame(cell, state["fractions"][:, :size])


def string_order(frame: AtomState, dimension: int) -> float:
    """The highest S(k)/N over the wave vectors that are normal to the flow."""
    atoms, lengths = len(frame.fractions), np.diag(frame.box)
    spacing = (lengths[:dimension].prod() / atoms) ** (1 / dimension)
    _, rows, layers = np.ceil(lengths / (_SHORTEST_WAVE * spacing)).astype(int)
    layers = layers if dimension == 3 else 0
    across = np.exp(2j * np.pi * np.outer(np.arange(rows + 1), frame.fractions[:, 1]))
    along = np.exp(2j * np.pi * np.outer(frame.fractions[:, 2], np.arange(-layers, layers + 1)))
    amplitudes = np.abs(across @ along) / atoms
    amplitudes[0, layers] = 0  # k = 0
    return float(amplitudes.max() ** 2)


def _seed(random: np.random.Generator) -> int:
    return int(random.integers(1, _MAX_SEED))
