"""What reports and warnings need to know of a law, so that none of them tests its type."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.learned import LearnedLaw, Provenance, flow_curve_of
from hmmflow.closure.laws.material_functions import AskedState, MaterialFunctions
from hmmflow.closure.laws.modes.base import Mode
from hmmflow.closure.laws.states.given import GivenStates
from hmmflow.closure.laws.states.sampled import SampledStates
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.records import Array
from hmmflow.states import StateDependence

_SAMPLED_CURVES, _MEASURED_CURVES = 6, 4
"""How many states a plot shows, of MD and of a table. More would crowd it; chosen by judgement."""


@dataclass(frozen=True)
class MemoryDescription:
    modes: tuple[Mode, ...]
    solvent_viscosity: float
    """At rest."""
    functions: MaterialFunctions
    provenance: Provenance | None = None
    """How the modes were fitted to MD. None for a formula or a table."""
    common_modes: tuple[Mode, ...] = ()
    """The best fit of a model that other programs have, if the law's own is not one."""

    @property
    def mean_time(self) -> float:
        """The modes' relaxation time, weighted by their viscosities."""
        viscosities, times = np.transpose([(m.viscosity, m.relaxation_time) for m in self.modes])
        return float(np.average(times, weights=viscosities))

    def constant_solvent(self, top_rate: float) -> tuple[float, float]:
        """The viscosity to add to the common modes, for programs that have no thinning solvent.

        Also returns the largest relative miss of the law's viscosity up to `top_rate`.
        """
        if not self.provenance:
            return self.solvent_viscosity, 0.0
        rates = np.linspace(0, top_rate, 50)[1:]
        whole = self.functions.law.viscosity(rates)
        left = whole - ViscoelasticLaw(self.common_modes or self.modes).viscosity(rates)
        solvent = max(float(np.average(left, weights=whole**-2)), 0.0)
        return solvent, float(np.abs((left - solvent) / whole).max())


@dataclass(frozen=True)
class StateDescription:
    """How the law depends on the temperature and the pressure."""

    absolute_zero: float | None
    """On the law's own scale. None if nothing tells kelvin from Celsius."""
    examples: tuple[AskedState, ...] = ()
    """A few states that span the law's data. A formula has none."""
    sampled_density: Callable[[Array, Array], Array] | None = None
    """The equation of state of a law from MD: the density at a temperature and a pressure above
    the fluid's own, even where a flow takes it as constant. None for a formula or a table."""


@dataclass(frozen=True)
class LawDescription:
    """Each part is None if the law has no such part."""

    is_newtonian: bool
    curve: FittedLaw | None
    """The flow curve, if it was fitted to samples or to a table."""
    memory: MemoryDescription | None
    states: StateDescription | None


def describe(law: StressLaw) -> LawDescription:
    """This evaluates next to nothing, so it can be called wherever it is needed."""
    states = _describe_states(law.states) if law.states else None
    is_newtonian = isinstance(law, NewtonianLaw)
    curve = fit if isinstance(fit := flow_curve_of(law), FittedLaw) else None
    return LawDescription(is_newtonian, curve, _describe_memory(law), states)


def _describe_memory(law: StressLaw) -> MemoryDescription | None:
    if not isinstance(law, ViscoelasticLaw):
        return None
    solvent = float(law.solvent.viscosity(0.0)) if law.solvent else 0.0
    of_fit = (law.provenance, law.stand_in) if isinstance(law, LearnedLaw) else (None, ())
    return MemoryDescription(law.modes, solvent, MaterialFunctions(law), *of_fit)


def _describe_states(states: StateDependence) -> StateDescription:
    if isinstance(states, SampledStates):
        ordered = states.sampled[np.lexsort(states.sampled.T[::-1])]
        chosen = np.unique(np.linspace(0, len(ordered) - 1, _SAMPLED_CURVES).round().astype(int))
        examples = tuple(
            AskedState(temperature, density if states.has_pressure else None)
            for temperature, density in ordered[chosen].tolist()
        )
        return StateDescription(0.0, examples, states.true_density)
    assert isinstance(states, GivenStates)
    master = states.master
    zero = master.zero if master else None
    if states.thermal_expansion or states.roelands:  # their formulas need kelvin
        zero = 0.0 if states.temperature > 0 else None
    if not master:
        return StateDescription(zero)
    # A table of both gives the four corners of its data.
    count = 2 if master.temperatures and master.pressures else _MEASURED_CURVES
    temperatures, pressures = (
        np.linspace(*ends, count).tolist() if ends else [None]
        for ends in (master.temperatures, master.pressures)
    )
    every = (AskedState(t, None, p) for t in temperatures for p in pressures)
    return StateDescription(zero, tuple(filter(None, every)))
