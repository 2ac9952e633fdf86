"""The states and rates that a flow meets, in a few groups at which its law is judged.

The constants are choices by judgement: more points and groups cost time in every round of sampling.
"""

from __future__ import annotations

import numpy as np

from hmmflow.flow.equations.law import dot
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.records import Array
from hmmflow.states import Visits

MOST_POINTS = 3000
"""A larger flow is represented by this many of its quadrature points."""
GROUPS = (3, 2, 2)
"""The points are split into this many groups of equal weight by temperature, then each of those by
pressure, and then by rate."""
VOLUME_WEIGHT = 0.01
"""The weight of a point's share of the volume, so that a fluid at rest has groups too."""
OUTLYING_SHARE = 0.003
"""The outline leaves out this weight in each direction, since a corner's pressure has no bound."""
DIRECTIONS = 8
"""The number of corners of the outline, in the plane of temperature and pressure."""


def visits_of(now: EvaluatedFlow) -> Visits:
    state, inside, volumes = now.state, now.operators.cell_points, now.operators.rule.weights
    assert state is not None
    slopes = state.values.gradient[:, 0]
    conduction = volumes * state.fluid.conductivity * dot(slopes, slopes)
    columns = (state.temperature, state.pressure, now.rates[:, inside])
    table = np.stack([*columns, now.dissipation[:, inside], conduction, volumes])
    table = table[:, now.regular[:, inside]]
    if table.shape[1] > MOST_POINTS:  # a fixed draw, which no pattern of the cells can bias
        table = table[:, np.random.default_rng(0).permutation(table.shape[1])[:MOST_POINTS]]
    values, shares = table[:3], table[3:] / np.maximum(table[3:].sum(axis=1, keepdims=True), 1e-300)
    weights = shares[0] + shares[1] + VOLUME_WEIGHT * shares[2]
    groups = [np.arange(len(weights))]
    for along, count in zip(values, GROUPS, strict=True):
        groups = [part for each in groups for part in _split(each, along, weights, count)]
    means = np.array(
        [np.average(values[:, each], axis=1, weights=weights[each]) for each in groups]
    )
    dissipation, conducted = np.array([shares[:2, each].sum(axis=1) for each in groups]).T
    outline = _outline(values[:2], shares[0] + shares[2])
    return Visits(means[:, 2], means[:, 0], means[:, 1], dissipation, conducted, outline)


def _split(members: np.ndarray, values: Array, weights: Array, count: int) -> list[np.ndarray]:
    ordered = members[np.argsort(values[members], kind="stable")]
    held = weights[ordered].cumsum()
    parts = np.split(ordered, np.searchsorted(held, held[-1] * np.arange(1, count) / count))
    return [each for each in parts if len(each)]


def _outline(states: Array, weights: Array) -> Array:
    """(directions, 2): the outermost of these states (2, points), in each direction."""
    spans = np.ptp(states, axis=1)
    angles = 2 * np.pi * np.arange(DIRECTIONS) / DIRECTIONS
    heights = np.column_stack([np.cos(angles), np.sin(angles)]) / np.where(spans, spans, 1) @ states
    order = np.argsort(heights, axis=1, kind="stable")
    last = np.argmax(weights[order].cumsum(axis=1) >= (1 - OUTLYING_SHARE) * weights.sum(), axis=1)
    return states[:, order[range(DIRECTIONS), last]].T
