"""The audit of a law with memory: MD along the flow's path lines, which the law has not seen."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from hmmflow.closure.fit.memory.responses import Driven
from hmmflow.closure.laws.learned import LearnedLaw
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.transient import REPLAY_BINS, Transient, acting_components
from hmmflow.closure.refine.costs import Costs, Request
from hmmflow.conditions import REST, Condition, History, PathLine
from hmmflow.records import Array

# These constants are choices by judgement, which trade the audit's cost against its noise.
MOST_AUDITS = 3
PATH_INTERVALS = 96
"""A path line is cut into this many intervals of constant velocity gradient."""
_PATH_TIMES = 4.0
"""A path's duration, in mean relaxation times."""
_REST_SHARE = 0.4
"""A replay first rests for this share of a sample's relaxation time. That is enough, since a start
has nearly the right structure, and no stress."""
_NOISE_GOAL = 2.5
"""The noise of one bin, in tolerances. The misfit is a mean over many bins, so it is known better
than each."""
_FEWEST_REPLICAS, MOST_REPLICAS = 4, 12
_SHORTEST_SHARE = 0.5
"""A replay is left out if its periodic cell cannot follow this share of its history."""
_EXPECTATION_SPREAD = 0.15
"""How far the misfit in a flow may be from that to the steady samples."""
_PROGRESS = 0.8
"""Another audit follows only if the last cut the excess to this share."""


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


def replays(
    law: LearnedLaw,
    data: Data,
    costs: Costs,
    paths: Sequence[PathLine],
    tolerance: float,
    width: int,
) -> dict[Request, float]:
    """The samples of an audit, each with its lead. `width` is the pool that they should fill."""
    rest = costs.plan(REST)
    # A flow may give the same paths again, which the law has been fitted to by then.
    draw = 1 + max(
        (c.history.draw for c in (*data.measurements, *data.failures) if c.history), default=-1
    )
    leads = {
        Condition.replay(
            History.quantised(path.gradients, path.interval, rest_time(costs), draw)
        ): path.lead
        for path in paths
    }
    stress = np.mean(
        [np.square(_predicted(law, along(path))).sum() / REPLAY_BINS for path in paths]
    )
    # By the fluctuation-dissipation theorem, for two components of one replica in one bin.
    duration = len(paths[0].gradients) * paths[0].interval / REPLAY_BINS
    viscosity = float(law.loss_modulus(1 / duration)) * duration
    variance = 4 * viscosity * rest.thermal_energy / (rest.volume * duration)
    if variance / MOST_REPLICAS > stress:  # the replays would show nothing but noise
        return {}
    wanted = min(math.ceil(variance / stress / (_NOISE_GOAL * tolerance) ** 2), MOST_REPLICAS)
    replicas = max(wanted, _FEWEST_REPLICAS, costs.replicas, math.ceil(width / len(leads)))
    requests = {}
    for condition, lead in leads.items():
        plan, history = costs.plan(condition), condition.history
        if (
            condition.rate
            and history
            and plan.sample_blocks >= _SHORTEST_SHARE * history.blocks(plan.block_time)[1]
        ):
            requests[Request(condition, plan.first_blocks, replicas)] = lead
    return requests


def predicted(law: ViscoelasticLaw, measured: Transient) -> Array:
    """(component, bin): what the law gives for a measured transient."""
    return _predicted(law, Driven.of(measured)).reshape(measured.stress.shape)


def _predicted(law: ViscoelasticLaw, response: Driven) -> Array:
    return response.observed(law.stress_history(*response.history))


def judged(audit: Audit, law: LearnedLaw, data: Data) -> Audit:
    """With the misfit of this law, over those of its replays that did not fail."""
    size = squares = noise = variance = 0.0
    for condition, lead in audit.leads.items():
        if (sample := data.measurements.get(condition)) is None or not (seen := sample.transient):
            continue
        weights, gaps = seen.widths * (seen.times > lead), predicted(law, seen) - seen.stress
        size += float(np.sum(weights * seen.stress**2))
        squares += float(np.sum(weights * gaps**2))
        noise += float(np.sum(weights * seen.errors**2))
        weighted = weights[:, None] * seen.covariance
        variance += 2 * float(np.sum(weighted * weighted.mT)) / (1 - 1 / sample.replicas)
    if not size:
        return audit
    misfit, error = math.sqrt(squares / size), math.sqrt(variance) / size
    return replace(audit, misfit=misfit, noise=math.sqrt(noise / size), standard_error=error)


def calls_for_another(audits: Sequence[Audit], tolerance: float) -> bool:
    """Whether the last misfit is too large, and fitting to the replays has not stopped helping."""
    *earlier, last = audits
    has_stalled = bool(earlier) and last.excess > _PROGRESS * earlier[-1].excess
    return last.exceeds(tolerance) and not has_stalled
