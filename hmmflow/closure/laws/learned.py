"""A law with memory that was learned from MD."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property

import numpy as np

from hmmflow.closure.laws.base import StressLaw, part_of, with_part
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.modes import mode_as_json, mode_from_json
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.closure.laws.spline import Spline
from hmmflow.closure.laws.viscoelastic import Perturbation, ViscoelasticLaw
from hmmflow.conditions import Deformation, Region
from hmmflow.records import Array, Record


@dataclass(frozen=True)
class Provenance:
    """What a report tells about the fit."""

    title: str
    """The name of the modes' model."""
    rivals: tuple[str, ...]
    """The titles of other models that fit about as well. Their disagreement is in the errors."""
    misfits: Mapping[str, float]
    """By quantity, the relative scatter about the law that the MD's noise does not explain."""
    model_error: float
    """The share by which its stresses may be off in a flow: by the audit, or else by the fit."""
    planar: float = 0.0
    uniaxial: float = 0.0
    """The highest rates of extension among its samples."""
    shift_misfit: float | None = None
    """With states: the share by which the samples there differ from the shifted modes, beyond their
    noise."""


@dataclass(frozen=True, kw_only=True)
class LearnedLaw(ViscoelasticLaw):
    """Its solvent is the remainder: what the modes leave of the flow curve.

    At another state every viscosity is multiplied by a, and every relaxation time by b.
    """

    flow_curve: FittedLaw
    """The law without memory, from the same samples of shear."""
    provenance: Provenance
    gaps: Mapping[str, list[list[float]]] = field(default_factory=dict)
    """By quantity: the sampled rates, and how far the law is from each sample beyond its noise."""
    stand_in: tuple[Mode, ...] = ()
    """For other programs, the best fit of a common model, if its own is not one."""

    @property
    def region(self) -> Region:
        return Region(self.valid_rate, self.provenance.planar, self.provenance.uniaxial)

    def misfit(self, quantity: str, rate: Array) -> Array:
        """The gap fades towards rest, where a spectrum is exact. Above all samples it grows with
        the rate."""
        if quantity not in self.gaps:
            return np.zeros(np.shape(rate))
        (rates, gaps), size = np.array(self.gaps[quantity]), np.abs(rate)
        return size * np.interp(size, np.append(0, rates), np.append(0, gaps / rates))

    def extrapolates(self, rate: Array, deformation: Deformation) -> np.ndarray:
        is_reversed = (rate < 0) & (deformation == "uniaxial")
        return (np.abs(rate) > getattr(self.provenance, deformation)) | is_reversed

    def with_model_error(self, share: float) -> LearnedLaw:
        return replace(self, provenance=replace(self.provenance, model_error=share))

    @property
    def error_count(self) -> int:
        """A flow has one more error than the material functions: the model's."""
        return len(self.perturbations) + 1

    def perturbed(self, z: Array) -> ViscoelasticLaw:
        share = math.hypot(self.provenance.model_error, self.provenance.shift_misfit or 0.0)
        everywhere = Perturbation.scaling(self.modes, share)
        return self._plain(everywhere).perturbed(z)

    def errors_of(self, function: Callable[[ViscoelasticLaw], Array]) -> Array:
        return self._plain().errors_of(function)

    def _plain(self, *more: Perturbation) -> ViscoelasticLaw:
        errors = (*self.perturbations, *more)
        return ViscoelasticLaw(
            self.modes, self.solvent, errors, self.valid_rate, self.is_joint, states=self.states
        )

    def log_modes(self, rate: Array) -> Array:
        """(..., k): the independent errors of log η."""
        return self.viscosity_modes(rate) / self.viscosity(rate)[..., None]

    @cached_property
    def steady_curve(self) -> FittedLaw:
        """Its own viscosity in steady shear as a spline, with its errors and its states."""
        nodes = self.flow_curve.log_viscosity.grid.nodes
        curve = self.flow_curve.through(np.log(self.viscosity(nodes)), self.log_modes(nodes))
        return replace(curve, states=self.states)

    def with_more_errors(self, count: int) -> LearnedLaw:
        """With so many further errors, which move neither its modes nor its remainder."""
        remainder, zero = self.solvent, Perturbation.scaling(self.modes)
        assert isinstance(remainder, FittedLaw)
        padded = np.pad(remainder.log_modes.coefficients, [(0, 0), (0, count)])
        return replace(
            self,
            solvent=replace(remainder, log_modes=Spline(remainder.log_modes.grid, padded)),
            perturbations=(*self.perturbations, *[zero] * count),
        )

    @property
    def mean_time(self) -> float:
        """The relaxation time, weighted by the viscosity: ∫ t G dt / ∫ G dt over the modes."""
        weighted = math.fsum(each.viscosity * each.relaxation_time for each in self.modes)
        return weighted / math.fsum(each.viscosity for each in self.modes)

    def to_record(self) -> Record:
        record, curve = super().to_record(), self.flow_curve.to_record()
        attributes = {
            **record.attributes,
            "provenance": asdict(self.provenance),
            "gaps": dict(self.gaps),
            "stand_in": list(map(mode_as_json, self.stand_in)),
        }
        # The remainder has axes of the same names, with other lengths.
        variables = {
            name: replace(each, dimensions=tuple(f"curve_{axis}" for axis in each.dimensions))
            for name, each in curve.variables.items()
        }
        curve = Record(curve.attributes, variables)
        return with_part(Record(attributes, record.variables), "flow_curve", curve, "curve")

    @classmethod
    def from_record(cls, record: Record, read: Callable[[Record], StressLaw]) -> LearnedLaw:
        stored, provenance = record.attributes, record.attributes["provenance"]
        return cls(
            **vars(ViscoelasticLaw.from_record(record, read)),
            flow_curve=FittedLaw.from_record(part_of(record, "flow_curve", "curve")),
            provenance=Provenance(**{**provenance, "rivals": tuple(provenance["rivals"])}),
            gaps=stored["gaps"],
            stand_in=tuple(map(mode_from_json, stored["stand_in"])),
        )


def is_common(mode: Mode) -> bool:
    """Slip is usual only in the models of Phan-Thien and Tanner."""
    return not mode.slip or mode.model.endswith("ptt")


def flow_curve_of(law: StressLaw) -> StressLaw:
    """The law that the samples of shear give by themselves."""
    return law.flow_curve if isinstance(law, LearnedLaw) else law


def steady_curve_of(law: StressLaw) -> FittedLaw:
    """A law from MD in steady shear, on the basis of all its errors except the model's own."""
    curve = law.steady_curve if isinstance(law, LearnedLaw) else law
    assert isinstance(curve, FittedLaw)
    return curve
