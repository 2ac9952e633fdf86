"""A whole flow model in one file: the flow rate through a slit, by quadrature of the law's inverse.

The shear stress is τ = G y, so the flow rate for unit width is Q = 2 ∫ y γ̇(G y) dy up to half the
gap. Each step is one Newton iteration for the rates at the quadrature points.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hmmflow.case.flow.kind import FlowKind
from hmmflow.conditions import Region
from hmmflow.demand import Demand, QuantityTarget, RateDistribution
from hmmflow.flow.equations.law import rate_at_stress
from hmmflow.flow.model import FlowModel, Step
from hmmflow.quantities import Output, WithErrors, measured
from hmmflow.records import Record, Variable
from hmmflow.settings import Positive

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)
OUTPUTS = [Output("discharge", "Discharge", lambda found: found, "flow_rate", "headline")]


class Slit(FlowKind):
    """A plane slit under a pressure gradient."""

    kind: Literal["slit"]
    gap: Positive = 1.0
    gradient: Positive = 1.0

    @property
    def dimension(self):
        return 2

    def outputs(self):
        return OUTPUTS

    def model(self, density, response):
        return SlitModel(self)


@dataclass(frozen=True)
class SlitState:
    rates: np.ndarray
    step: int = 0
    finished: bool = False

    @property
    def progress(self):
        return self.step, 0.0, None

    def to_record(self):
        attributes = {"step": self.step, "finished": self.finished}
        return Record(attributes, {"rates": Variable(("point",), self.rates)})


class SlitModel(FlowModel[SlitState]):
    name = "slit"

    def __init__(self, slit):
        heights = slit.gap / 4 * (NODES + 1)
        self.stresses, self.tolerance = slit.gradient * heights, slit.tolerance
        self.weights = slit.gap / 2 * WEIGHTS * heights

    def typical_rate(self, law):
        return rate_at_stress(law, self.stresses[-1])

    def start(self, law):
        return SlitState(np.array([rate_at_stress(law, each) for each in self.stresses]))

    def resume(self, record, law):
        return SlitState(record["rates"], record.attributes["step"], record.attributes["finished"])

    def advance(self, state, law):
        rates = state.rates
        change = (self.stresses - law.viscosity(rates) * rates) / law.tangent(rates)
        finished = bool(np.abs(change / rates).max() < 1e-10)
        after = SlitState(rates + change, state.step + 1, finished)
        return Step(after, Demand(Region(float(rates.max()) if finished else 0.0)))

    def reopened(self, state, law):
        return SlitState(state.rates, state.step)

    def linearised(self, state, law):
        """Q, its change with each of the law's errors, and its gradient by the viscosity."""
        slopes = -self.weights * state.rates / law.tangent(state.rates)
        return float(self.weights @ state.rates), slopes @ law.viscosity_modes(state.rates), slopes

    def review(self, state, law):
        value, changes, slopes = self.linearised(state, law)
        work = self.weights * state.rates
        rates = RateDistribution(state.rates, work / work.sum(), float(state.rates.max()))
        if not self.tolerance:
            return Demand(rates=rates)
        target = QuantityTarget(self.tolerance * value / 1.96, changes, (state.rates, slopes))
        return Demand(rates=rates, quantity=target)

    def outputs(self, state, law):
        value, changes, _ = self.linearised(state, law)
        return measured(OUTPUTS, WithErrors(value, float(np.linalg.norm(changes))))
