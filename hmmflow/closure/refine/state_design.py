"""What more blocks would cost and tell, at any rate and state."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hmmflow.closure.fit.shifts import LEAST_VISCOSITY_ERROR
from hmmflow.closure.fit.states import OwnState, log_errors, sampled_states
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.measure.data import Data
from hmmflow.closure.refine.allocation import CandidateSamples
from hmmflow.closure.refine.costs import Costs
from hmmflow.conditions import Condition
from hmmflow.records import Array


def state_candidates(
    law: FittedLaw, data: Data, costs: Costs, own: OwnState, conditions: Sequence[Condition]
) -> CandidateSamples:
    """Each has a row for log η and one for log k, in units of the noise of one block."""
    rates = np.array([each.rate for each in conditions])
    points = np.array([each.state or own.point for each in conditions])
    plans, samples = list(map(costs.plan, conditions)), list(map(data.measurements.get, conditions))
    states = sampled_states(law)
    log_viscosity, log_time, _, _ = states.transport(*states.of_state(*points.T))
    viscosities = np.exp(log_viscosity) * law.viscosity(rates * np.exp(log_time))
    # A stress's variance goes as η T over the time, by the fluctuation-dissipation theorem.
    sizes = np.where(rates > 0, points[:, 0] / (viscosities * np.where(rates, rates, 1) ** 2), 1.0)
    noise = np.full((2, len(rates)), np.nan)
    for index, sample in enumerate(samples):
        if sample:
            noise[0, index] = (sample.viscosity.error / viscosities[index]) ** 2 * sample.time
            if (found := sample.conductivity) and found.value > 0:
                noise[1, index] = (found.error / found.value) ** 2 * sample.time
    durations = np.array([sample.time if sample else 0 for sample in samples])
    is_floored = noise[0] < LEAST_VISCOSITY_ERROR**2 * durations
    at_rest = rates == 0
    noise[0, at_rest] = _filled(noise[0, at_rest])
    noise[0, ~at_rest] = _filled((noise[0] / sizes)[~at_rest]) * sizes[~at_rest]
    conducts = at_rest & np.array([bool(each.state) for each in conditions])
    noise[1] = np.where(conducts, _filled(noise[1]), np.inf)
    is_floored |= at_rest & (law.yield_probability is not None)  # it has no viscosity at rest
    noise[0, is_floored | ~(noise[0] > 0)] = np.inf
    time = costs.replicas * np.array([plan.block_time for plan in plans])
    modes = (log_errors(law, rates, *points.T) * np.sqrt(time / noise)[..., None]).swapaxes(0, 1)
    return CandidateSamples(conditions, data, costs, modes)


def _filled(values: Array) -> Array:
    """With the median in place of NaN; infinite if there is none."""
    is_known = np.isfinite(values)
    return np.where(is_known, values, np.median(values[is_known]) if is_known.any() else np.inf)
