"""The particles of a run's samples at one condition. Like all reading, it runs no stored code."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hmmflow.case.fluids.force_field import ForceFieldFluid
from hmmflow.case.fluids.prepared import Preparable
from hmmflow.conditions import Condition, named_deformation
from hmmflow.engine import Frame, Particles
from hmmflow.engines.lammps.engine import lammps_frame
from hmmflow.engines.lammps.particles import listed_box, listed_particles, model_particles
from hmmflow.engines.lammps.reader import plain_model
from hmmflow.engines.lammps.translation import Translation, translate
from hmmflow.errors import InputError, StoreError
from hmmflow.md.state import frame_of
from hmmflow.md.structure import with_known_sizes
from hmmflow.store.frames import StoredFrames, frame_blocks
from hmmflow.store.particles import unpacked_view
from hmmflow.store.samples import Sample
from hmmflow.workflow.reading.stored import StoredRun
from hmmflow.workflow.run.frames import frame_stride
from hmmflow.workflow.run.measurements import main_deformation
from hmmflow.workflow.run.system import System

_SAME_RATE = 1e-3
"""A rate may be given as the tables round it, to within this share."""


class NoParticles(InputError):
    """The samples are sound, but it cannot be told what or where their particles are."""


@dataclass(frozen=True)
class StoredParticles:
    run: StoredRun
    condition: Condition

    @classmethod
    def at(cls, run: StoredRun, rate: float | None, deformation: str | None = None) -> Self:
        """Those at a sampled rate, which may be left out if there is only one."""
        store, kind = run.store.path, deformation or main_deformation(run.case_attributes)
        kind = named_deformation(kind)
        if not run.case_attributes.get("system"):
            remedy = "Choose a run of a molecular fluid; of a study, give one point with --run"
            raise NoParticles("this run has no particles", remedy, file=store)
        if not (sampled := [each for each in run.rows if each.kind == kind]):
            remedy = "Choose another deformation" if run.rows else "Let the run go on first"
            raise InputError(
                f"the run has no sample in {kind} flow", remedy, "--deformation", store
            )
        remedy = f"Choose one of {', '.join(f'{each.rate:.6g}' for each in sampled)}"
        if rate is None:
            if len(sampled) > 1:
                raise InputError("the run has samples at several rates", remedy, "--rate", store)
            return cls(run, sampled[0])
        nearest = min(sampled, key=lambda each: abs(each.rate - rate))
        if not math.isclose(nearest.rate, rate, rel_tol=_SAME_RATE):
            raise InputError(f"the run has no sample at rate {rate:g}", remedy, "--rate", store)
        return cls(run, nearest)

    @cached_property
    def samples(self) -> list[Sample]:
        return self.run.samples(self.condition)

    @cached_property
    def particles(self) -> Particles:
        return self._last(self.samples[0])[0]

    def kept_blocks(self, replica: int, *, is_steady: bool = False) -> list[int]:
        """Return the blocks that end in a frame of this run, perhaps after the relaxation only."""
        if not 0 <= replica < len(self.samples):
            remedy = f"Choose one from 0 to {len(self.samples) - 1}"
            raise InputError(f"there is no replica {replica}", remedy, "--replica")
        run, plan = self.run, self.run.plans[self.condition]
        stride = frame_stride(run.job.case, self.condition, plan)
        wanted = frame_blocks(stride, run.rows[self.condition]["blocks"])
        listed = self._frames(replica).listed(self.samples[replica]) if wanted else {}
        first = plan.relax_blocks + 1 if is_steady else 0
        return [each for each in wanted if each >= first and listed.get(each, True)]

    def frames(self, replica: int, blocks: Sequence[int]) -> Iterator[tuple[int, Frame]]:
        """Yield the frames at these blocks, or the last state if there are none, with their
        blocks."""
        sample = self.samples[replica]
        if not blocks:
            yield sample.blocks, self._last(sample)[1]
            return
        found = self._frames(replica).read(sample, blocks)
        for block in blocks:
            if (each := next(found, None)) is None or each[0] != block:
                raise StoreError(
                    f"{self.run.store.path}: frames at {self.condition} are damaged or missing. "
                    "`hmmflow resume` takes them again."
                )
            yield each

    def _frames(self, replica: int) -> StoredFrames:
        store = self.run.store
        return store.frames(store.sample(self.run.system, self.condition, replica).slot)

    def _last(self, sample: Sample) -> tuple[Particles, Frame]:
        if sample.view:
            return unpacked_view(sample.view)
        fluid = self.run.job.case.fluid
        if isinstance(fluid, ForceFieldFluid):
            return self._of_model(fluid, sample)
        if (system := self._plain_system) is None or system.particles is None:
            remedy = "Give it the methods `particles` and `positions`, as the manual describes"
            raise NoParticles("this engine does not offer its particles", remedy, "fluid.file")
        frame = system.frame(sample.state)
        if len(frame.fractions) != len(system.particles.species):
            raise self._unknown()
        return system.particles, self._with_own_volume(frame)

    @cached_property
    def _plain_system(self) -> System | None:
        if not (system := System(self.run.job.case, self.run.system)).is_plain:
            return None
        is_prepared = isinstance(system.fluid, Preparable) and system.fluid.needs_preparation
        case = system.prepared_case(self.run.store) if is_prepared else None
        return System(case) if case else system

    def _of_model(self, fluid: ForceFieldFluid, sample: Sample) -> tuple[Particles, Frame]:
        """Read a sample of a release up to 0.2, which has no view, by the model's files alone."""
        source, state = fluid.source, sample.state
        model = plain_model(source)
        native = translate(model.without_output_fixes) if model else None
        if "fractions" in state:
            frame = lammps_frame(state, source)
        else:
            box = (
                tuple(native.data.box)
                if isinstance(native, Translation)
                else listed_box(source.data)
            )
            frame = self._with_own_volume(frame_of(state, box))
        if isinstance(native, Translation):
            forces, data = native.field, native.data
            sizes = with_known_sizes(forces.diameters, frame.spacing / fluid.unit_style.length)
            bonds = data.topology["bond"][:, 1:]
            return model_particles(source, data.types, forces.masses, sizes, bonds), frame
        count = len(frame.fractions)
        particles = listed_particles(
            source, count, frame.spacing, may_replicate="fractions" in state
        )
        if particles is None:
            raise self._unknown()
        return particles, frame

    def _with_own_volume(self, frame: Frame) -> Frame:
        """Scale the cell to the volume that the run has recorded, as a preparation has."""
        scale = (self.run.plans[self.condition].volume / frame.volume) ** (1 / len(frame.cell))
        return (
            frame if np.isclose(scale, 1, 1e-12, 0) else Frame(scale * frame.cell, frame.fractions)
        )

    def _unknown(self) -> NoParticles:
        return NoParticles(
            "an earlier release stored these samples, and did not record what their particles are",
            "Run the case again with this store and a longer md.sample_time, which records it",
            file=self.run.store.path,
        )
