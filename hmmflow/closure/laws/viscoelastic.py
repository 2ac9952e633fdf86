"""A stress law with memory: relaxation modes, and a solvent without memory."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hmmflow.closure.laws.base import StressLaw, part_of, with_part
from hmmflow.closure.laws.homogeneous import extensional_viscosity, shear_functions
from hmmflow.closure.laws.modes import mode_as_json, mode_from_json
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.closure.laws.start_up import mean_stresses
from hmmflow.conditions import Deformation, shear_rate
from hmmflow.records import Array, Record, Variable
from hmmflow.states import StateDependence

DIFFERENCE_STEP = 1e-5
"""The step of difference quotients, in standard errors or in a logarithm."""
TROUTON_RATIOS = {"planar": 4.0, "uniaxial": 3.0}


@dataclass(frozen=True)
class Perturbation:
    """One independent error of a law: how its parameters change with one standard error."""

    modes: tuple[tuple[float, ...], ...]
    """For each mode, the change of log η, of log λ and of each non-linear parameter."""
    solvent: float = 0.0
    """The change of the logarithm of the solvent's viscosity."""

    @classmethod
    def scaling(cls, modes: Sequence[Mode], change: float = 0.0) -> Perturbation:
        """Change the logarithms of all viscosities alike; by default, change nothing."""
        return cls(tuple((change, 0.0, *(0.0 for _ in each.parameters)) for each in modes), change)


@dataclass(frozen=True)
class ViscoelasticLaw(StressLaw):
    """σ = −p I + 2 η_s(γ̇) S + Σ (η/λ) s(c), with a conformation c for each `Mode`.

    The methods of `StressLaw` describe the whole fluid in steady shear.
    """

    kind: ClassVar[str] = "viscoelastic"

    modes: tuple[Mode, ...]
    """In a law with `perturbations`, all have equally many parameters."""
    solvent: StressLaw | None = None
    """Any law without memory."""
    perturbations: tuple[Perturbation, ...] = ()
    """The errors of the parameters. The errors of the solvent's own law follow these."""
    valid_rate: float = math.inf
    is_joint: bool = False
    """Whether the solvent's k-th error is instead a part of the k-th perturbation."""
    states: StateDependence | None = field(default=None, kw_only=True)

    def viscosity(self, rate: ArrayLike) -> Array:
        return self._in_shear(rate, 0) + self._solvent_viscosity(rate)

    def tangent(self, rate: ArrayLike) -> Array:
        rates = np.multiply.outer([1 - DIFFERENCE_STEP, 1 + DIFFERENCE_STEP], rate)
        below, above = self._in_shear(rates, 0)
        of_modes = (above + below) / 2 + (above - below) / (2 * DIFFERENCE_STEP)
        return of_modes + (self.solvent.tangent(rate) if self.solvent else 0.0)

    def normal_stress(self, rate: ArrayLike) -> Array:
        return self.solvent.normal_stress(rate) if self.solvent else np.zeros(np.shape(rate))

    def first_normal_difference(self, rate: ArrayLike) -> Array:
        """N₁ = σ_xx − σ_yy in steady shear along x, with its gradient along y."""
        return self._in_shear(rate, 1) * np.abs(rate)

    def second_normal_difference(self, rate: ArrayLike) -> Array:
        """N₂ = σ_yy − σ_zz."""
        return self._in_shear(rate, 2) * np.abs(rate)

    def extensional_viscosity(self, rate: ArrayLike, deformation: Deformation) -> Array:
        """(σ_xx − σ_yy)/rate in steady "planar" or "uniaxial" extension; infinite if unbounded."""
        rates, ratio = np.asarray(rate, dtype=float), TROUTON_RATIOS[deformation]
        of_modes = sum(extensional_viscosity(each, rates, deformation) for each in self.modes)
        return of_modes + ratio * self._solvent_viscosity(math.sqrt(ratio) * rates)

    def stress_history(self, gradients: Array, durations: Array) -> Array:
        """(piece, 3, 3): the mean extra stress under these velocity gradients, from rest."""
        twice_strain = gradients + gradients.mT
        stress = self._solvent_viscosity(shear_rate(gradients))[:, None, None] * twice_strain
        for kind, like in {(each.model, each.slip): each for each in self.modes}.items():
            alike = (each for each in self.modes if (each.model, each.slip) == kind)
            rows = np.array([(m.viscosity, m.relaxation_time, *m.parameters) for m in alike])
            units = mean_stresses(like, rows[:, 1], rows[:, 2:].T, gradients, durations)
            stress += np.tensordot(rows[:, 0], units, 1)
        return stress

    def misfit(self, quantity: str, rate: Array) -> Array:
        """The error of a steady stress that the parameters' own errors leave out.

        The quantity is the "first" or "second" normal difference, "planar" or "uniaxial".
        """
        return np.zeros(np.shape(rate))

    def extrapolates(self, rate: Array, deformation: Deformation) -> np.ndarray:
        """Whether each of these rates of extension lies beyond the law's data."""
        return math.sqrt(TROUTON_RATIOS[deformation]) * np.abs(rate) > self.valid_rate

    def storage_modulus(self, frequency: ArrayLike) -> Array:
        """G′ at these angular frequencies."""
        return self._complex_modulus(frequency).real

    def loss_modulus(self, frequency: ArrayLike) -> Array:
        """G″, with the solvent's part."""
        return self._complex_modulus(frequency).imag

    def relaxation_modulus(self, time: ArrayLike) -> Array:
        """G(t) at these positive times."""
        times = np.asarray(time, dtype=float)
        decays = (each.modulus * np.exp(-times / each.relaxation_time) for each in self.modes)
        return sum(decays, np.zeros(times.shape))

    @property
    def error_count(self) -> int:
        of_solvent = self.solvent.error_count if self.solvent and not self.is_joint else 0
        return len(self.perturbations) + of_solvent

    def perturbed(self, z: Array) -> ViscoelasticLaw:
        own, solvent = z[: len(self.perturbations)], self.solvent
        modes = self.modes
        if self.perturbations:
            changes = np.tensordot(own, [each.modes for each in self.perturbations], 1)
            modes = tuple(map(_moved, modes, changes))
        if solvent:
            factor = math.exp(own @ [each.solvent for each in self.perturbations])
            steps = z[0 if self.is_joint else len(own) :][: solvent.error_count]
            solvent = _PerturbedSolvent(solvent, steps, factor)
        return replace(
            self, modes=modes, solvent=solvent, states=self.states and self.states.perturbed(z)
        )

    def errors_of(self, function: Callable[[ViscoelasticLaw], Array]) -> Array:
        """(..., k): the independent errors of a stress or a viscosity, to first order.

        Such a function is a sum over the solvent and the modes, and proportional to each mode's
        viscosity. So a mode is evaluated once for each of its numbers, however many errors there
        are.
        """
        viscous = replace(
            self,
            modes=(),
            perturbations=tuple(replace(each, modes=()) for each in self.perturbations),
        )
        value = function(viscous)
        errors = np.zeros((*np.shape(value), self.error_count))
        for index, step in enumerate(DIFFERENCE_STEP * np.eye(self.error_count)):
            errors[..., index] = function(viscous.perturbed(step)) - value
        errors /= DIFFERENCE_STEP
        for index, mode in enumerate(self.modes if self.perturbations else ()):
            changes = np.array([each.modes[index] for each in self.perturbations])
            with np.errstate(invalid="ignore"):
                errors[..., : len(changes)] += _slopes(function, mode) @ changes.T
        return errors

    def viscosity_modes(self, rate: ArrayLike) -> Array:
        if not self.error_count:
            return super().viscosity_modes(rate)
        return self.errors_of(lambda law: law.viscosity(rate))

    def _in_shear(self, rate: ArrayLike, which: int) -> Array:
        rates = np.asarray(rate, dtype=float)
        return sum((shear_functions(m, rates)[which] for m in self.modes), np.zeros(rates.shape))

    def _solvent_viscosity(self, rate: ArrayLike) -> Array:
        return self.solvent.viscosity(rate) if self.solvent else np.zeros(np.shape(rate))

    def _complex_modulus(self, frequency: ArrayLike) -> np.ndarray:
        turn = 1j * np.asarray(frequency, dtype=float)
        of_modes = sum(each.viscosity / (1 + turn * each.relaxation_time) for each in self.modes)
        return turn * (of_modes + self._solvent_viscosity(0.0))

    def to_record(self) -> Record:
        solvent = self.solvent.to_record() if self.solvent else Record()
        attributes = {
            "kind": self.kind,
            "modes": list(map(mode_as_json, self.modes)),
            "valid_rate": self.valid_rate if math.isfinite(self.valid_rate) else None,
            "is_joint": self.is_joint,
        }
        variables = {}
        if errors := self.perturbations:
            axes = ("perturbation", "relaxation_mode", "parameter")
            variables["mode_errors"] = Variable(axes, np.array([each.modes for each in errors]))
            variables["viscous_errors"] = Variable(axes[:1], np.array([e.solvent for e in errors]))
        return self._with_states(with_part(Record(attributes, variables), "solvent", solvent))

    @classmethod
    def from_record(cls, record: Record, read: Callable[[Record], StressLaw]) -> ViscoelasticLaw:
        """`read` rebuilds the solvent's law."""
        stored, variables = record.attributes, record.variables
        modes = tuple(map(mode_from_json, stored["modes"]))
        solvent = read(part_of(record, "solvent")) if stored["solvent"] else None
        errors = [record[n].tolist() for n in ("mode_errors", "viscous_errors") if n in variables]
        perturbations = tuple(
            Perturbation(tuple(map(tuple, of_modes)), of_solvent)
            for of_modes, of_solvent in zip(*errors, strict=True)
        )
        valid_rate, is_joint = stored["valid_rate"] or math.inf, stored.get("is_joint", False)
        return ViscoelasticLaw(modes, solvent, perturbations, valid_rate, is_joint)


def _moved(mode: Mode, change: Array) -> Mode:
    """The mode after a change of log η, of log λ and of each non-linear parameter."""
    return replace(
        mode,
        viscosity=mode.viscosity * math.exp(change[0]),
        relaxation_time=mode.relaxation_time * math.exp(change[1]),
        parameters=tuple(np.add(mode.parameters, change[2:]).tolist()),
    )


def _slopes(function: Callable[[ViscoelasticLaw], Array], mode: Mode) -> Array:
    """(..., 2 + parameter): the derivatives of one mode's part by each entry of a change."""
    steps = DIFFERENCE_STEP * np.array([1.0, 1.0, *(abs(x) or 1.0 for x in mode.parameters)])
    value = function(ViscoelasticLaw((mode,)))
    moved = [function(ViscoelasticLaw((_moved(mode, each),))) for each in np.diag(steps)[1:]]
    slopes = ((each - value) / step for each, step in zip(moved, steps[1:], strict=True))
    return np.stack([value, *slopes], axis=-1)


@dataclass(frozen=True, eq=False)
class _PerturbedSolvent(StressLaw):
    """A solvent that is moved linearly by z along its own errors, and then scaled by a factor.

    Its tangent moves in proportion, which is near enough for the Jacobian of a flow.
    """

    law: StressLaw
    z: Array
    factor: float

    def viscosity(self, rate: ArrayLike) -> Array:
        return (self.law.viscosity(rate) + self.law.viscosity_modes(rate) @ self.z) * self.factor

    def tangent(self, rate: ArrayLike) -> Array:
        return self.law.tangent(rate) * self.viscosity(rate) / self.law.viscosity(rate)

    def normal_stress(self, rate: ArrayLike) -> Array:
        return self.law.normal_stress(rate)

    def to_record(self) -> Record:
        raise TypeError("a perturbed law serves to propagate errors, and is never stored")
