"""The built-in engine for molecules, which starts from a configuration that it is given."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hmmflow.engine import Particles, State
from hmmflow.errors import InputError, SampleError
from hmmflow.md import limits
from hmmflow.md.engine import ParticleEngine
from hmmflow.md.health import remove_drift
from hmmflow.md.molecules.force_field import Indices
from hmmflow.md.molecules.schedule import MolecularSchedule, relaxation_factor
from hmmflow.md.molecules.system import MolecularSystem
from hmmflow.md.potentials.lennard_jones import UNIT_REPULSION
from hmmflow.md.schedule import Stepping
from hmmflow.md.state import Snapshot, fixed_point
from hmmflow.md.structure import principal_axes, touches_own_image, with_known_sizes
from hmmflow.md.system import ParticleSystem
from hmmflow.md.thermostats import Isokinetic
from hmmflow.records import Array

_SOFT_FORCES = (2, 5, 12, 30, 80, 200, 600, 2000, 10_000)
"""The limit on the force over the distance, in each stage of removing overlaps. These and the steps
of a stage are choices by judgement: fewer stages start sooner, but fail more often."""
_STAGE_STEPS = 150
_FREQUENCY_POWERS = 0.3, 1.5
"""At another state, the Einstein frequency is scaled by these powers of T and of ρ, as compression
stiffens the cage of an atom's neighbours. They are by judgement, and set only the time step."""
_RESHAPING_STRAIN, _RESHAPING_STEPS = 0.002, 10
"""A box is reshaped in stages of this strain and these steps, which is slow by judgement."""
_MOST_EASED_ATOMS, _TRIAL_FORCE = 1500, 200
"""A trial removes the overlaps of so many atoms in about a second. With more atoms it limits the
force over the distance to the second number, which few pairs in a liquid reach."""


def _core(force: float) -> float:
    """Return the distance at which unit beads repel with this force over the distance."""
    return float((UNIT_REPULSION / force) ** (1 / 14))


@dataclass(frozen=True, kw_only=True, eq=False)
class MoleculeEngine(ParticleEngine):
    system: MolecularSystem
    schedule: MolecularSchedule
    configuration: Array = field(repr=False)
    """(atoms, 3): fractions of the box's edges."""
    offset: float = 0.0
    """The tilt of that box, as in `Snapshot`."""
    larger_box: tuple[str, str]
    """The key that sets the size of the box, and how to change it for a larger one."""
    stated_types: tuple[Indices, tuple[str, ...]] | None = field(default=None, repr=False)
    """Each atom's type and the types' names in the user's model, which may have unused types."""

    def particles(self) -> Particles:
        forces, units = self.system.field, self.system.units
        numbers = tuple(str(each + 1) for each in range(forces.types.max() + 1))
        species, names = self.stated_types or (forces.types, numbers)
        bonds = np.concatenate([forces.terms["springs"].atoms, forces.terms["fene"].atoms])
        return Particles(
            species=species,
            names=names,
            masses=units.energy * (units.time / units.length) ** 2 * forces.masses,
            diameters=units.length * with_known_sizes(forces.diameters, self.system.spacing),
            bonds=bonds,
        )

    def long_axes(self, state: State) -> Array | None:
        """Return (molecules, 3) unit vectors along the molecules, or None for a fluid of atoms."""
        shapes = self._shapes(Snapshot(**state), None)[1]
        axes = [principal_axes(each)[..., -1] for each in shapes]
        return np.concatenate(axes) if axes else None

    def at_state(self, temperature_ratio: float, density_ratio: float, at_rest: bool) -> Self:
        """Return the engine at another state, with its time scales estimated for that state."""
        own, ratios = self.schedule, (temperature_ratio, density_ratio)
        frequency = own.einstein_frequency * temperature_ratio ** _FREQUENCY_POWERS[0]
        schedule = replace(
            own,
            einstein_frequency=frequency * density_ratio ** _FREQUENCY_POWERS[1],
            stress_time=own.stress_time * relaxation_factor(*ratios),
            is_measured=False,
        )
        return replace(super().at_state(*ratios, at_rest), schedule=schedule)

    def _quick_to_start(self) -> Self:
        """Give a large box a soft core that bears any overlap, so that it is timed as it comes."""
        is_large = self.system.particles > _MOST_EASED_ATOMS
        return replace(self, soft_core=_core(_TRIAL_FORCE)) if is_large else self

    def _shapes(self, snapshot: Snapshot, edges: Array | None) -> tuple[Array, list[Array]]:
        """Return the cell's edges, and the unwrapped positions of each species that has bonds."""
        if edges is None:
            edges = np.diag(self.system.box)
            edges[0, 1] = snapshot.offset[0] * edges[0, 0]
        return edges, [each @ edges.T for each in self.system.paths(snapshot.position)]

    def _spanning(self, snapshot: Snapshot, edges: Array | None) -> float | None:
        edges, shapes = self._shapes(snapshot, edges)
        meet = [touches_own_image(edges, each) for each in shapes]
        return float(np.concatenate(meet).mean()) if meet else None

    def _check_extension(self, system: ParticleSystem, deformation: str) -> None:
        if (short := limits.least_edge(system, deformation) / system.box[0]) > 1:
            key, remedy = self.larger_box
            raise InputError(
                f"the box is too small for {deformation} extension with this cutoff",
                f"{remedy}, {math.ceil(10 * short**3) / 10:g} times as many; or set "
                'fluid.engine = "lammps"',
                key,
            )

    def _at_rest(self, system: ParticleSystem, random: np.random.Generator) -> Snapshot:
        momentum = random.standard_normal(self.configuration.shape)
        remove_drift(momentum, np.sqrt(self.system.field.masses))
        position = fixed_point(self.configuration, (1, 1, 1))
        begin = Snapshot(position, momentum, np.array([self.offset]), np.zeros(1))
        if self.soft_core:
            return begin._replace(thermostat=np.zeros(1 + system.thermostat.variables))
        try:
            snapshot = self._settled(self.system, begin, _STAGE_STEPS, random)
        except SampleError:
            snapshot = self._eased(begin, random)
        if system is not self.system or (self.measures_heat and self.offset):
            snapshot = self._reshaped(snapshot, system, random)
        return snapshot._replace(thermostat=np.zeros(1 + system.thermostat.variables))

    def _eased(self, snapshot: Snapshot, random: np.random.Generator) -> Snapshot:
        try:
            for force in _SOFT_FORCES:
                snapshot = self._settled(self.system, snapshot, _STAGE_STEPS, random, _core(force))
            return self._settled(self.system, snapshot, _STAGE_STEPS, random)
        except SampleError:
            raise SampleError(
                "The atoms could not be pushed apart. Lower the density, or check the force field."
            ) from None

    def _reshaped(
        self, snapshot: Snapshot, target: ParticleSystem, random: np.random.Generator
    ) -> Snapshot:
        """Bring the fluid slowly to an upright box of another shape, and let it relax there."""
        box, tilt = np.array(self.system.box), snapshot.offset[0]
        strains = np.log(target.box / box)
        largest = max(np.abs(strains).max(), abs(tilt) * box[0] / box[1])
        if not (stages := round(largest / _RESHAPING_STRAIN)):
            return snapshot._replace(offset=np.zeros(1))
        for done in np.arange(1, stages + 1) / stages:
            system = replace(self.system, box=tuple((box * np.exp(done * strains)).tolist()))
            snapshot = snapshot._replace(offset=np.array([tilt * (1 - done)]))
            snapshot = self._settled(system, snapshot, _RESHAPING_STEPS, random)
        steps = self.schedule.relaxation(target, 0.0) / self.schedule.natural_step(target, 0.0)
        return self._settled(target, snapshot, math.ceil(steps) or 1, random)

    def _settled(
        self,
        system: ParticleSystem,
        snapshot: Snapshot,
        steps: int,
        random: np.random.Generator,
        soft_core: float | None = None,
    ) -> Snapshot:
        from hmmflow.md.trajectory import integrate

        system = replace(system, thermostat=Isokinetic())
        usual = replace(self.schedule, time_step=None, inner_steps=None).stepping(system, 0.0)
        time_step = usual.time_step / (2 if soft_core else 1)
        stepping = Stepping(time_step=time_step, steps=steps, inner_steps=usual.inner_steps)
        if usual.shells and not soft_core and steps > usual.steps:
            stepping = replace(usual, steps=usual.steps * math.ceil(steps / usual.steps))
        return integrate(system, snapshot, 0.0, stepping, random, soft_core).end
