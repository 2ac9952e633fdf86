"""What a rheometer would measure of a law, at the fluid's own state or at another.

Each function returns columns by name, and each `NAME_error` is one standard error.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.learned import LearnedLaw
from hmmflow.closure.laws.states.sampled import SampledStates
from hmmflow.closure.laws.viscoelastic import DIFFERENCE_STEP, ViscoelasticLaw
from hmmflow.conditions import UNIT_GRADIENTS, Deformation
from hmmflow.records import Array
from hmmflow.states import LocalFluid, StateDependence

Columns = dict[str, Any]
_Law = TypeVar("_Law", bound=StressLaw)


@dataclass(frozen=True)
class AskedState:
    """A state at which a law is read. What is left out is the fluid's own.

    The pressure is absolute, if the law knows its own on that scale.
    """

    temperature: float | None = None
    density: float | None = None
    pressure: float | None = None

    def __bool__(self) -> bool:
        return any(each is not None for each in vars(self).values())

    def within(self, states: StateDependence) -> tuple[Array, Array]:
        """The temperature, and the pressure above the fluid's own. Each has the shape (1,)."""
        given = self.temperature
        temperature = np.array([states.temperature if given is None else given])
        if self.density is not None:
            return temperature, states.pressure_at(temperature, np.array([self.density]))
        rise = 0 if self.pressure is None else self.pressure - states.pressure
        return temperature, np.array([rise])

    def fluid(self, law: StressLaw) -> LocalFluid:
        """The law's shift factors here. The density is the true one, even if flows ignore it."""
        states = law.states
        assert states is not None
        temperature, pressure = self.within(states)
        if isinstance(states, SampledStates):
            states = replace(states, has_pressure=True)
        return states.at(temperature, pressure)

    def is_beyond(self, law: StressLaw) -> np.ndarray:
        """Whether the law's data do not reach this state."""
        assert law.states is not None
        return ~law.states.covers(*self.within(law.states))


OWN_STATE = AskedState()


def steady_shear(law: StressLaw, rate: Array, state: AskedState = OWN_STATE) -> Columns:
    """The `flow_curve` of any law, with the normal-stress differences if it has memory."""
    columns = flow_curve(law, rate, state)
    last = {name: columns.pop(name) for name in ("temperature", "extrapolated") if name in columns}
    if isinstance(law, ViscoelasticLaw):
        for which in ("first", "second"):
            columns |= MaterialFunctions(law, state).normal_difference(which, rate)
    return columns | last


def flow_curve(law: StressLaw, rate: Array, state: AskedState = OWN_STATE) -> Columns:
    """The stress and the viscosity. At a given state, also density, pressure and conductivity."""
    if not state:
        error = law.viscosity_error(rate)
        return {
            "rate": rate,
            "shear_stress": law.shear_stress(rate),
            "shear_stress_error": error * np.abs(rate),
            "viscosity": law.viscosity(rate),
            "viscosity_error": error,
            "extrapolated": _is_outside(law, rate),
        }

    def values(each: StressLaw) -> Columns:
        fluid, states = state.fluid(each), each.states
        assert states is not None
        viscosity = fluid.viscosity(each, rate)
        return {
            "shear_stress": viscosity * rate,
            "viscosity": viscosity,
            "density": state.density or states.density * fluid.density,
            "pressure": states.pressure + state.within(states)[1],
            "conductivity": fluid.conductivity,
        }

    assert law.states is not None
    is_outside = _is_outside(law, state.fluid(law).reduced(rate))
    columns = {"rate": rate, **_with_propagated_errors(law, values)}
    columns["temperature"] = state.within(law.states)[0]
    columns["extrapolated"] = is_outside | state.is_beyond(law)
    return {name: np.broadcast_to(x, rate.shape).copy() for name, x in columns.items()}


def _is_outside(law: StressLaw, rate: Array) -> NDArray[np.bool_]:
    return (np.abs(rate) > law.valid_rate) | (np.abs(rate) < law.least_rate)


@dataclass(frozen=True)
class MaterialFunctions:
    """The functions that only a law with memory has.

    At another state every viscosity of the law is multiplied by a, and every time by b. So a
    viscosity becomes a η(b x) and a stress (a/b) σ(b x), where x is a rate or a frequency.
    """

    law: ViscoelasticLaw
    state: AskedState = OWN_STATE

    def viscosity(self, rate: Array) -> Columns:
        """η in steady shear."""
        return self._with_error("viscosity", lambda law, a, b: a * law.viscosity(b * rate))

    def normal_difference(self, which: str, rate: Array) -> Columns:
        """The "first" or the "second" in steady shear. Its error includes the model's misfit."""
        return self._stress(f"{which}_normal_difference", rate, misfit_of=which)

    def moduli(self, frequency: Array) -> Columns:
        """G′ and G″ at these angular frequencies."""
        return self._stress("storage_modulus", frequency) | self._stress("loss_modulus", frequency)

    def extension(self, rate: Array, deformation: Deformation) -> Columns:
        """σxx − σyy and its viscosity in steady extension; infinite where it is unbounded."""

        def function(law: ViscoelasticLaw, a: Any, b: Any) -> Array:
            return a * law.extensional_viscosity(b * rate, deformation)

        viscosity, error = self._with_error("viscosity", function).values()
        a, b = self._shifts(self.law)
        misfit = a / b * self.law.misfit(deformation, b * rate)
        error = np.hypot(error, misfit / np.where(rate, rate, 1))
        is_beyond = self.law.extrapolates(b * rate, deformation)
        return {
            "extensional_stress": viscosity * rate,
            "extensional_stress_error": error * np.abs(rate),
            "extensional_viscosity": viscosity,
            "extensional_viscosity_error": error,
            "extrapolated": is_beyond | self.state.is_beyond(self.law) if self.state else is_beyond,
        }

    def relaxation(self, time: Array) -> Columns:
        """G(t) after a small step of strain."""
        return self._with_error(
            "relaxation_modulus", lambda law, a, b: a / b * law.relaxation_modulus(time / b)
        )

    def start_up(self, rate: float, durations: Array) -> Columns:
        """The mean viscosity over each of these successive intervals, after shear starts."""
        gradients = np.tile(rate * UNIT_GRADIENTS["shear"], (len(durations), 1, 1))

        def function(law: ViscoelasticLaw, a: Any, b: Any) -> Array:
            return a / b * law.stress_history(b * gradients, durations / b)[:, 0, 1] / rate

        return self._with_error("viscosity", function)

    def _stress(self, name: str, x: Array, misfit_of: str = "") -> Columns:
        """The law's method of this name. `misfit_of` names the misfit that adds to its error."""
        stress, error = self._with_error(
            name, lambda law, a, b: a / b * getattr(law, name)(b * x)
        ).values()
        a, b = self._shifts(self.law)
        misfit = a / b * self.law.misfit(misfit_of, b * x)
        return {name: stress, f"{name}_error": np.hypot(error, misfit)}

    def _shifts(self, law: ViscoelasticLaw) -> tuple[Any, Any]:
        """The factors a and b."""
        if not self.state:
            return 1.0, 1.0
        fluid = self.state.fluid(law)
        return np.exp(fluid.log_viscosity[0]), np.exp(fluid.log_time[0])

    def _with_error(
        self, name: str, function: Callable[[ViscoelasticLaw, Any, Any], Array]
    ) -> Columns:
        """`function` takes a law and its factors a and b, whose own errors count too."""
        if self.state:
            return _with_propagated_errors(
                self.law, lambda x: {name: function(x, *self._shifts(x))}
            )
        errors = self.law.errors_of(lambda law: function(law, 1.0, 1.0))
        return {
            name: function(self.law, 1.0, 1.0),
            f"{name}_error": np.linalg.norm(errors, axis=-1),
        }


def _with_propagated_errors(law: _Law, function: Callable[[_Law], Columns]) -> Columns:
    """The function's columns, each followed by its error to first order in all the law's errors.

    A learned law's model error belongs to flows, so it is left out here as at the own state.
    """
    exact: Any = law.with_model_error(0.0) if isinstance(law, LearnedLaw) else law
    values = function(exact)
    variances = {name: np.zeros(np.shape(value)) for name, value in values.items()}
    for step in DIFFERENCE_STEP * np.eye(law.error_count):
        with np.errstate(invalid="ignore"):  # an unbounded stress has no error
            for name, moved in function(exact.perturbed(step)).items():
                variances[name] += ((moved - values[name]) / DIFFERENCE_STEP) ** 2
    columns: Columns = {}
    for name, value in values.items():
        columns |= {name: value, f"{name}_error": np.sqrt(variances[name])}
    return columns
