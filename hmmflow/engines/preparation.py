"""Bringing a fluid to its pressure, and to rest: one more sample, which comes before all others.

After each block the box is scaled by the pressure's error over a guess of the bulk modulus. The
gain falls each time that the error changes sign (Kesten's form of the Robbins-Monro method), so the
volume settles where the mean pressure is the one wanted.

Its length is doubled until the latter half is steady. That half also tells how fast the molecules
turn and leave their places, from which the samples take their times and their first rates.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from hmmflow.engine import Block, Plan, State
from hmmflow.engines import phase_watch
from hmmflow.engines.phase_watch import Located, joined, split, void_share
from hmmflow.errors import InputError
from hmmflow.records import Array

VERSION = 1
"""Raise it with any change that alters a preparation or what is read from it."""
FIRST_BLOCKS, MOST_BLOCKS = 64, 4096
"""A preparation starts with the first length, which is doubled up to the second. The constants
below are choices by judgement, which trade the length of a preparation against its precision."""

_GAIN, _FIRST_CHANGES, _LARGEST_STRAIN = 4, 8, 0.03
"""A block's volume strain is the relative error of the pressure × `_GAIN` ÷ the changes of that
error's sign. Those count as at least `_FIRST_CHANGES`, and the strain is at most `_LARGEST_STRAIN`.
"""
_MODULUS_FACTOR = 8
"""A liquid's bulk modulus is guessed as this many times its configurational pressure."""
_STEADY_VOLUME = 0.004
"""The volume is steady if the last two quarters of the blocks differ by less than this share."""
_PRECISE_VOLUME, _PRECISE_BLOCKS = 0.001, 256
"""It goes on until the volume has this relative standard error, or it has this many blocks."""
_PROBES, _BUBBLE = 4000, 0.005
"""The box has a bubble if more than this share of so many points lies in a void."""
_RELAXATIONS = 8
"""A preparation lasts at least this many stress times."""
_BOILED = 2.0
"""The liquid has boiled if its volume has grown by this factor."""
_SOLID_OVERLAP, _SOLID_BLOCKS = 0.7, 512
"""The fluid is a solid if its atoms' `overlap` is still above this after so many blocks."""
_CRYSTAL_ORDER = 0.6
"""The molecules have crystallised if their nematic order is above this."""


class Squeezable(Located, Protocol):
    """An engine whose temperature and volume can be changed."""

    @property
    def atoms(self) -> int: ...

    def at_state(self, temperature_ratio: float, density_ratio: float, at_rest: bool) -> Self:
        """Return the engine with its temperature and its density multiplied by these ratios."""

    def squeezed(
        self, state: State, scales: tuple[float, float], random: np.random.Generator
    ) -> tuple[State, Block]:
        """Run a block at rest, in which the edges go from the first of these factors to the
        second."""

    def long_axes(self, state: State) -> Array | None:
        """Return (molecules, 3) unit vectors along the molecules, if it knows its molecules."""


@dataclass(frozen=True, kw_only=True)
class _PreparationBlock(Block):
    preparation: Array
    """(4,): the box's scale, the atoms' `overlap`, the second Legendre correlation of the
    molecules' axes, and their nematic order."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Prepared:
    """What a preparation has found, in the units of the flow."""

    scale: float = 1.0
    """The factor on the edges of the box."""
    pressure: float | None = None
    stress_time: float | None = None
    """The time in which the molecules turn, or else leave their places."""
    has_turned: bool = False
    """Whether the molecules have turned often enough for that time to be a measured one."""
    configuration: Array | None = field(default=None, repr=False)
    """None for a guess, before the preparation has run."""
    cautions: tuple[str, ...] = ()
    solvent_viscosity: tuple[float, float] | None = None
    """That of the pure solvent, and its standard error."""
    solvent_particles: int | None = None
    density: float | None = None
    """The number of those that keep its pressure in a suspension, and the mass density then."""

    def as_fields(self) -> dict[str, float | None]:
        """Return what a run stores of it, in the JSON field `fluid`."""
        found = {"pressure": self.pressure, "stress_time": self.stress_time}
        if self.solvent_viscosity:
            found["solvent_viscosity"], found["solvent_viscosity_error"] = self.solvent_viscosity
        if self.solvent_particles:
            found["solvent_particles"] = self.solvent_particles
        return found

    @classmethod
    def from_fields(cls, found: Mapping[str, Any]) -> Self:
        """Undo `as_fields`. The result serves to read a run, and not to sample."""
        viscosity = found.get("solvent_viscosity")
        return cls(
            pressure=found["pressure"],
            stress_time=found["stress_time"],
            solvent_viscosity=viscosity and (viscosity, found["solvent_viscosity_error"]),
            solvent_particles=found.get("solvent_particles"),
            density=found.get("density"),
        )


@dataclass(frozen=True)
class Preparation:
    engine: Squeezable
    pressure: float | None
    """The pressure to reach, or None to keep the volume."""
    is_liquid: bool
    """Whether a gas, or a box with a bubble, is a mistake."""
    awaits_molecules: bool = False
    """Whether it lasts until the molecules have turned several times."""

    @cached_property
    def plan(self) -> Plan:
        return replace(self.engine.plan(0.0), relax_blocks=0, sample_blocks=FIRST_BLOCKS)

    def start(self, random: np.random.Generator) -> State:
        own = {"scale": np.ones(2), "changes": np.zeros(1), "error": np.zeros(1)}
        return joined(self.engine.start(0.0, random), own)

    def advance(
        self, state: State, number: int, random: np.random.Generator
    ) -> tuple[State, Block]:
        """Run the block with this number, counted from 0."""
        inner, own = split(state)
        before, scale = own["scale"].tolist()
        if number.bit_count() < 2:  # the start of a latter half
            own["places"] = self.engine.fractions(inner, before)
            if (axes := self.engine.long_axes(inner)) is not None:
                own["axes"] = axes
        inner, block = self.engine.squeezed(inner, (before, scale), random)
        error = self._pressure_error(block.stress, scale)
        own["changes"] = own["changes"] + (error * own["error"] < 0)
        wanted = error * _GAIN / max(own["changes"][0], _FIRST_CHANGES)
        strain = float(np.clip(wanted, -_LARGEST_STRAIN, _LARGEST_STRAIN))
        own["scale"] = np.array([scale, scale * math.exp(strain / len(self.engine.edges))])
        own["error"] = np.array([error])
        moves = self.engine.fractions(inner, scale) - own["places"]
        watched = [scale, phase_watch.overlap(moves, self.engine.edges), 0.0, 0.0]
        if (axes := self.engine.long_axes(inner)) is not None:
            watched[2] = 1.5 * np.square((axes * own["axes"]).sum(axis=1)).mean() - 0.5
            watched[3] = 1.5 * np.linalg.eigvalsh(axes.T @ axes / len(axes))[-1] - 0.5
        return joined(inner, own), _PreparationBlock(
            stress=block.stress, temperature=block.temperature, preparation=np.array(watched)
        )

    def is_done(self, series: Mapping[str, Array], blocks: int) -> bool:
        """Return whether so many blocks are enough. Raise `InputError` if none ever will be."""
        if blocks < FIRST_BLOCKS or blocks.bit_count() > 1:
            return False
        scales, overlap, orientation, order = series["preparation"][blocks // 2 : blocks].T
        volumes, is_last = scales ** len(self.engine.edges), blocks >= MOST_BLOCKS
        if self.is_liquid and volumes[-1] > _BOILED:
            raise _boils("its volume has doubled", "fluid.pressure")
        is_stuck = overlap[-1] > (1 / math.e if is_last else _SOLID_OVERLAP)
        if blocks >= _SOLID_BLOCKS and (is_stuck or order.mean() > _CRYSTAL_ORDER):
            raise InputError(
                "the fluid freezes, or is a glass, in this state: its molecules "
                + ("keep their places" if is_stuck else "have lined up"),
                "Raise it, or lower the pressure or the density",
                "fluid.temperature",
            )
        stresses = series["stress"][blocks // 2 : blocks]
        errors = np.array([*map(self._pressure_error, stresses, scales)])
        earlier, later = volumes.reshape(2, -1).mean(axis=1)
        noise = errors.std() / math.sqrt(len(errors))
        is_steady = abs(later / earlier - 1) < _STEADY_VOLUME and abs(errors.mean()) <= 3 * noise
        if is_last and not is_steady:
            raise _boils("its volume does not settle", "fluid.pressure")
        slowest = max(
            _decay_blocks(overlap), _decay_blocks(orientation) if self.awaits_molecules else 0
        )
        is_precise = noise < _PRECISE_VOLUME or blocks >= _PRECISE_BLOCKS
        return is_last or (is_steady and is_precise and blocks >= _RELAXATIONS * slowest)

    def findings(self, series: Mapping[str, Array], state: State) -> Prepared:
        """Return what a finished preparation has found."""
        blocks, (inner, _) = len(series["stress"]), split(state)
        scales, overlap, orientation, _ = series["preparation"][blocks // 2 :].T
        configuration = self.engine.fractions(inner, scales[-1])
        if self.is_liquid and void_share(configuration, self.engine.edges, _PROBES) > _BUBBLE:
            key = "fluid.density" if self.pressure is None else "fluid.pressure"
            raise _boils("a bubble of vapour has formed", key)
        slowest = min(max(_decay_blocks(overlap), _decay_blocks(orientation)), 4 * MOST_BLOCKS)
        cautions = []
        if self.awaits_molecules and blocks < _RELAXATIONS * slowest:
            cautions.append(
                f"The molecules take about {slowest * self.plan.block_time:.1g} s to turn, and the "
                f"liquid was prepared for only {blocks / slowest:.1g} times that. The lowest rates "
                "may keep a trace of its start."
            )
        stress, scale = series["stress"][blocks // 2 :].mean(axis=0), float(scales.mean())
        measured = -np.trace(stress) / len(stress)
        return Prepared(
            scale=scale * math.exp(self._pressure_error(stress, scale) / len(stress)),
            pressure=float(measured) if self.pressure is None else self.pressure,
            stress_time=slowest * self.plan.block_time,
            has_turned=self.awaits_molecules and not cautions,
            configuration=configuration,
            cautions=tuple(cautions),
        )

    def _pressure_error(self, stress: Array, scale: float) -> float:
        """Return the excess of the pressure over the wanted one, divided by the bulk modulus."""
        if self.pressure is None:
            return 0.0
        volume = self.plan.volume * scale ** len(self.engine.edges)
        ideal = self.engine.atoms * self.plan.thermal_energy / volume
        modulus = ideal + _MODULUS_FACTOR * abs(self.pressure - ideal)
        return float(-np.trace(stress) / len(stress) - self.pressure) / modulus


def _boils(sign: str, key: str) -> InputError:
    remedy = "Raise it, or lower fluid.temperature"
    return InputError(f"the fluid boils in this state: {sign}", remedy, key)


def _decay_blocks(correlation: Array) -> float:
    """Return the blocks in which a correlation falls from 1 to 1/e, extrapolating if need be."""
    logarithms = np.log(np.clip([1.0, *correlation], 1e-3, 1 - 1e-9))
    if not (is_past := logarithms < -1).any():
        return float(len(correlation) / -logarithms[-1])
    after = int(is_past.argmax())
    return float(after - (logarithms[after] + 1) / (logarithms[after] - logarithms[after - 1]))
