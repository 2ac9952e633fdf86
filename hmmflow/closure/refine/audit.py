"""The audit of a law with memory: MD along the flow's path lines, which the law has not seen."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from hmmflow.closure.fit.memory.responses import Driven
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.closure.measure.transient import REPLAY_BINS, Transient, acting_components
from hmmflow.closure.refine.costs import Costs
from hmmflow.conditions import REST, Condition, PathLine
from hmmflow.records import Array

# These constants are choices by judgement, which trade the audit's cost against its noise.
PATH_INTERVALS = 96
"""A path line is cut into this many intervals of constant velocity gradient."""
_PATH_TIMES = 4.0
"""A path's duration, in mean relaxation times."""
_REST_SHARE = 0.4
"""A replay first rests for this share of a sample's relaxation time. That is enough, since a start
has nearly the right structure, and no stress."""
MOST_REPLICAS = 12
_EXPECTATION_SPREAD = 0.15
"""How far the misfit in a flow may be from that to the steady samples."""


@dataclass(frozen=True)
class Audit:
    """Stresses are deviatoric, in bins of time, and relative to the MD's root mean square."""

    leads: Mapping[Condition, float]
    """The replays, each with the time at its start that only builds up the fluid's memory."""
    misfit: float | None = None
    """The root mean square of law minus MD. None if there are no replays, or not yet."""
    noise: float = 0.0
    """What the MD's noise alone would give."""
    standard_error: float = 0.0
    """The standard error of the misfit's square."""
    is_fitted: bool = False
    """Whether the next law was fitted to its replays too."""
    is_unaffordable: bool = False
    """Whether it has no replays since the budget did not pay for them."""
    weissenberg: float | None = None
    """The Weissenberg number of a slow flow. Below 1 a model's error fades with it, since the
    spectrum alone then gives the stress."""

    @property
    def excess(self) -> float:
        """The misfit that the noise does not explain."""
        return math.sqrt(max((self.misfit or 0.0) ** 2 - self.noise**2, 0.0))

    def model_error(self, expected: float) -> float:
        """The excess, drawn towards what the fit `expected` as far as the noise hides it."""
        expected *= 1.0 if self.weissenberg is None else min(self.weissenberg, 1.0)
        if self.misfit is None:
            return expected
        weight = 1 / (1 + (self.standard_error / _EXPECTATION_SPREAD**2) ** 2)
        return math.sqrt(weight * self.excess**2 + (1 - weight) * expected**2)

    def exceeds(self, limit: float) -> bool:
        """Whether the excess is above the limit by more than its own standard error."""
        return self.excess**2 - self.standard_error > limit**2

    def as_json(self) -> dict[str, Any]:
        leads = [(condition.as_json(), lead) for condition, lead in self.leads.items()]
        stored = {**asdict(replace(self, leads={})), "leads": leads}
        stored["doubt"] = stored.pop("standard_error")  # its name in the store
        return stored

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        values = {**stored, "leads": {Condition.from_json(c): t for c, t in stored["leads"]}}
        return cls(standard_error=values.pop("doubt"), **values)


def rest_time(costs: Costs) -> float:
    """The time for which the fluid rests before a replay."""
    rest = costs.plan(REST)
    return _REST_SHARE * rest.relax_blocks * rest.block_time


def path_interval(time: float, costs: Costs) -> float:
    """A power of two of blocks, so that laws that differ a little ask for the same paths."""
    block = costs.plan(REST).block_time
    blocks = _PATH_TIMES * time / PATH_INTERVALS / block
    return block * 2.0 ** max(round(math.log2(blocks)), 0)


def along(path: PathLine) -> Driven:
    """The law's stress along a path, as an audit would see it."""
    count = len(path.gradients)
    bins = tuple((np.arange(count) * min(REPLAY_BINS, count) // count).tolist())
    return Driven(
        path.gradients.tobytes(), (path.interval,) * count, bins, acting_components(path.gradients)
    )


def predicted(law: ViscoelasticLaw, measured: Transient) -> Array:
    """(component, bin): what the law gives for a measured transient."""
    response = Driven.of(measured)
    return response.observed(law.stress_history(*response.history)).reshape(measured.stress.shape)
