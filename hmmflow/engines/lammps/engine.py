"""The `Engine` for a LAMMPS model: it converts units, and keeps all state outside LAMMPS."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

import numpy as np

from hmmflow.engine import Block, Plan, State
from hmmflow.engines.lammps import jobs
from hmmflow.engines.lammps.frames import Frame
from hmmflow.engines.lammps.model import Model
from hmmflow.engines.lammps.process import LammpsError, MachineError, call
from hmmflow.engines.lammps.survey import survey
from hmmflow.engines.lammps.units import UNITS
from hmmflow.errors import ClusterError, SampleError
from hmmflow.md.health import broken_equipartition

T = TypeVar("T")

PHYSICS_VERSION = 1
"""Raise it with any change that alters a trajectory or its averages."""

_MAX_SEED = 900_000_000  # of LAMMPS's generators
_SHORTEST_WAVE = 0.6  # for string order, in mean spacings between atoms


@dataclass(frozen=True, kw_only=True)
class LammpsEngine:
    """Its own fields, and its states, are in LAMMPS's units; all else is in those of the flow."""

    model: Model
    temperature: float
    time_step: float
    slices: int
    slice_steps: int
    relax_blocks: int
    sample_blocks: int

    def plan(self, rate: float) -> Plan:
        units, system = UNITS[self.model.units], survey(self.model)
        steps = self.slices * self.slice_steps
        return Plan(
            block_time=steps * self.time_step * units.time,
            relax_blocks=self.relax_blocks,
            sample_blocks=self.sample_blocks,
            particle_steps=steps * system.atoms,
            time_step=self.time_step * units.time,
            volume=system.volume * units.length**self.model.dimension,
            thermal_energy=self.temperature * units.boltzmann,
            order_limit=min(0.05 + 20 / system.atoms, 0.9),  # a liquid's peak falls as 1/N
        )

    def start(self, rate: float, random: np.random.Generator) -> State:
        return asdict(self._call(jobs.start, self.temperature, _seed(random)))

    def advance(
        self, state: State, rate: float, random: np.random.Generator
    ) -> tuple[State, Block]:
        units, dimension = UNITS[self.model.units], self.model.dimension
        run = self._run(rate, _seed(random))
        frame, measured = self._call(jobs.shear, Frame(**state), run)
        stress = -units.pressure * measured.pressure[:, :dimension, :dimension]
        if not (np.isfinite(stress).all() and np.isfinite(frame.fractions).all()):
            raise SampleError("The stress in LAMMPS is no longer finite. Lower md.time_step.")
        if fault := self._broken_equipartition(frame, run.rate, measured):
            raise SampleError(f"{fault}. Lower md.time_step, or check the force field.")
        return asdict(frame), Block(
            stress=stress.mean(axis=0),
            temperature=measured.temperature,
            energy=measured.energy * units.energy / len(frame.fractions),
            order=string_order(frame, dimension),
            fine_stress=None if rate else stress,
        )

    def commands(self, rate: float) -> list[str]:
        """What LAMMPS is given for a block at this rate."""
        return [
            "variable seed index 1  # another in every block",
            *self.model.commands,
            *(f"# hmmflow holds the bodies of: {line.expanded}" for line in self.model.rigid),
            f"# hmmflow sets the positions and velocities, and at a rate of {rate:g} adds:",
            *self._call(jobs.listing, self._run(rate, seed=1)),
        ]

    def _broken_equipartition(
        self, frame: Frame, rate: float, measured: jobs.Averages
    ) -> str | None:
        """Not with constraints: aligned molecules lack a degree of freedom along one axis."""
        if self.model.is_constrained:
            return None
        units, system, dimension = UNITS[self.model.units], survey(self.model), self.model.dimension
        scaled = np.sqrt(system.masses)[:, None] * frame.velocities[:, :dimension]
        # A particle forgets its velocity within the longer of two times: that in which it crosses
        # one spacing, and Maxwell's time of a gas, the viscosity over the ideal pressure.
        share = system.volume / system.atoms
        crossing = share ** (1 / dimension) / np.sqrt(np.mean(frame.velocities**2))
        ideal = units.boltzmann * self.temperature / (share * units.length**dimension)
        shear_stress = units.pressure * abs(measured.pressure[:, 0, 1].mean()) if rate else 0
        return broken_equipartition(scaled, 4 * max(abs(rate) * crossing, shear_stress / ideal))

    def _run(self, rate: float, seed: int) -> jobs.Run:
        return jobs.Run(
            rate=float(rate) * UNITS[self.model.units].time,
            temperature=self.temperature,
            time_step=self.time_step,
            slices=self.slices,
            slice_steps=self.slice_steps,
            seed=seed,
        )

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


def string_order(frame: Frame, dimension: int) -> float:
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
