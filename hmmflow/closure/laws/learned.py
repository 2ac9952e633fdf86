"""A law with memory that was learned from MD."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.modes import mode_as_json, mode_from_json
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.closure.laws.viscoelastic import Perturbation, ViscoelasticLaw
from hmmflow.conditions import Deformation, Region
from hmmflow.records import Array, Record

_CURVE = "curve_"


@dataclass(frozen=True)
class Provenance:
    """What a report tells about the fit."""

    title: str
    """Of the modes' model."""
    rivals: tuple[str, ...]
    """The titles of other models that fit about as well. Their disagreement is in the errors."""
    misfits: Mapping[str, float]
    """By quantity, the relative scatter about the law that the MD's noise does not explain."""
    model_error: float
    """The share by which its stresses may be off in a flow: by the audit, or else by the fit."""
    planar: float = 0.0
    uniaxial: float = 0.0
    """The highest rates of extension among its samples."""


@dataclass(frozen=True, kw_only=True)
class LearnedLaw(ViscoelasticLaw):
    """Its solvent is the remainder: what the modes leave of the flow curve."""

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
        """It fades towards rest, where a spectrum is exact, and grows with the rate above all."""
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
        share = self.provenance.model_error
        everywhere = Perturbation(((share, 0.0, 0.0),) * len(self.modes), share)
        return self._plain(everywhere).perturbed(z)

    def errors_of(self, function: Callable[[ViscoelasticLaw], Array]) -> Array:
        return self._plain().errors_of(function)

    def _plain(self, *more: Perturbation) -> ViscoelasticLaw:
        errors = (*self.perturbations, *more)
        return ViscoelasticLaw(
            self.modes, self.solvent, errors, self.valid_rate, self.is_joint, states=self.states
        )

    @property
    def mean_time(self) -> float:
        """The relaxation time, weighted by the viscosity: ∫ t G dt / ∫ G dt over the modes."""
        weighted = math.fsum(each.viscosity * each.relaxation_time for each in self.modes)
        return weighted / math.fsum(each.viscosity for each in self.modes)

    def to_record(self) -> Record:
        record, curve = super().to_record(), self.flow_curve.to_record()
        own: dict[str, Any] = {
            "flow_curve": dict(curve.attributes),
            "provenance": asdict(self.provenance),
        }
        own |= {"gaps": dict(self.gaps), "stand_in": list(map(mode_as_json, self.stand_in))}
        variables = {
            _CURVE + name: replace(each, dimensions=tuple(_CURVE + d for d in each.dimensions))
            for name, each in curve.variables.items()
        }
        return Record({**record.attributes, **own}, {**record.variables, **variables})

    @classmethod
    def from_record(cls, record: Record, read: Callable[[Record], StressLaw]) -> LearnedLaw:
        own = {
            n.removeprefix(_CURVE): x for n, x in record.variables.items() if n.startswith(_CURVE)
        }
        curve = FittedLaw.from_record(Record(record.attributes["flow_curve"], own))
        stored: dict[str, Any] = dict(record.attributes["provenance"])
        provenance = Provenance(**{**stored, "rivals": tuple(stored["rivals"])})
        common = vars(ViscoelasticLaw.from_record(record, read))
        stand_in = tuple(map(mode_from_json, record.attributes["stand_in"]))
        return cls(
            **common,
            flow_curve=curve,
            provenance=provenance,
            gaps=record.attributes["gaps"],
            stand_in=stand_in,
        )


def is_common(mode: Mode) -> bool:
    """Slip is usual only in the models of Phan-Thien and Tanner."""
    return not mode.slip or mode.model.endswith("ptt")


def flow_curve_of(law: StressLaw) -> StressLaw:
    """The law that the samples of shear give by themselves."""
    return law.flow_curve if isinstance(law, LearnedLaw) else law
