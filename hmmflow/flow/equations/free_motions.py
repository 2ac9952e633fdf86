"""The rigid motions that nothing resists, which leave a steady flow undetermined."""

from __future__ import annotations

import numpy as np

from hmmflow.flow.equations.domain import LEAST_ANGLE, Domain
from hmmflow.flow.mesh.periodicity import axis_of
from hmmflow.flow.mesh.topology import Rotation, seen_across

_NO_RESISTANCE = 1e-10
"""A relative resistance under this is round-off."""


def is_free_to_move(domain: Domain) -> bool:
    """Whether the fluid can slide, or spin about the axis of a rotated periodic pair."""
    pairs = domain.topology.rotations[::2]
    return _can_slide(domain) or any(_can_spin(domain, each) for each in pairs)


def _can_slide(domain: Domain) -> bool:
    outer, areas = np.flatnonzero(~domain.is_inner.all(axis=1)), domain.quadrature.areas
    held = np.add(*domain.projectors(outer))
    resistance = np.einsum("cijt,ct->ij", held, areas[outer] * ~domain.is_inner[outer])
    for sides, matrix in domain.topology.rotations:  # across which a uniform velocity jumps
        jump = matrix - np.eye(len(matrix))
        resistance += jump.T @ jump * areas.reshape(domain.topology.twins.size, -1)[sides].sum()
    strengths = np.linalg.eigvalsh(resistance)
    least = resistance[0, 0] if domain.problem.axisymmetric else strengths[0]  # along its axis
    return bool(least <= _NO_RESISTANCE * strengths[-1])


def _can_spin(domain: Domain, rotation: Rotation) -> bool:
    rule, topology, (sides, matrix) = domain.quadrature, domain.topology, rotation
    points = rule.facet_points.reshape(topology.twins.size, -1, len(matrix))
    twin_points = topology.twin_points.reshape(points.shape[:2])
    is_real = rule.is_real.reshape(twin_points.shape)
    beyond = np.vstack(list(points))[twin_points]
    shift = (points[sides] - beyond[sides] @ matrix.T)[is_real[sides]].mean(axis=0)
    on_axis = np.linalg.lstsq(np.eye(len(matrix)) - matrix, shift, rcond=1e-6)[0]
    arms = np.array([points, beyond]) - on_axis
    own, other = np.cross(axis_of(matrix), arms) if len(matrix) == 3 else arms[..., ::-1] * [-1, 1]
    # `other` is already in the order of each side's own points.
    other = seen_across(other, np.arange(len(other)), topology.rotations)
    velocity, jump = (each.reshape(rule.facet_points.shape) for each in (own, own - other))
    held = np.einsum("cijt,ctj->cti", np.add(*domain.projectors()), velocity)
    resisted = np.square(np.where(domain.is_inner[..., None], jump, held)).sum(axis=-1)
    squares = np.square(velocity).sum(axis=-1)
    resisted *= resisted > LEAST_ANGLE**2 * squares
    return bool(np.sum(resisted * rule.areas) <= _NO_RESISTANCE * np.sum(squares * rule.areas))
