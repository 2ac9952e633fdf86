"""Whether a steady flow is fast or elastic enough to be unstable, which no solver examines."""

from __future__ import annotations

import numpy as np

from hmmflow.case.flow.base import Flow
from hmmflow.flow.equations.law import dot, longest_time, magnitude
from hmmflow.flow.mesh.topology import side_vertices
from hmmflow.flow.results.measures import EvaluatedFlow

CRITICAL_REYNOLDS, CRITICAL_PARALLEL_REYNOLDS = 200.0, 1300.0
"""Reynolds numbers of the highest speed and the gap. On these scales a cylinder in a channel sheds
vortices from about 270 on. Turbulence lasts from about 1300 in Couette flow, and from 2000 in a
channel or a pipe."""
CRITICAL_WEISSENBERG = 15.0
"""The limit for bent streamlines. Elastic Taylor-Couette flow turns unstable from about 20 on."""
CRITICAL_EXTENSION, CRITICAL_STAGNANT_EXTENSION = 1.0, 0.4
"""The relaxation time times the rate of extension. The benchmark of the confined cylinder has 0.8,
and is stable. At a stagnation point a chain stays long enough to uncoil from 0.5 on: the cross-slot
has 0.6 there, and is unstable."""
STAGNANT_SHARE = 0.15
"""A quadrature point stands for a stagnation point within this share of its cell's size."""


def warnings(settings: Flow, now: EvaluatedFlow, has_inertia: bool = True) -> list[str]:
    if settings.end_time is not None or not now.dissipation.any():
        return []
    numbers = []
    reynolds = reynolds_number(now) if has_inertia else 0.0
    if reynolds > (CRITICAL_PARALLEL_REYNOLDS if settings.is_parallel else CRITICAL_REYNOLDS):
        numbers.append(f"a Reynolds number of {reynolds:.3g} (of the highest speed and the gap)")
    if now.elastic and not settings.is_parallel and _is_too_elastic(now):
        numbers.append(f"a Weissenberg number of {now.weissenberg():.2g}")
    if not numbers:
        return []
    steady_keys = [key for key in ("mesh_tolerance", "tolerance") if getattr(settings, key)]
    if settings.solver == "newton":
        steady_keys.append("solver")
    without = "".join(f", without flow.{key}" for key in steady_keys)
    return [
        f"At {' and '.join(numbers)} this steady flow may be unstable, and its stability was not "
        "examined. The real flow may be asymmetric or unsteady. To see, follow it in time with "
        f"flow.end_time{without}, from a flow.initial_velocity that breaks its symmetry."
    ]


def _is_too_elastic(now: EvaluatedFlow) -> bool:
    time = longest_time(now.law)
    return (
        now.weissenberg() > CRITICAL_WEISSENBERG
        or time * now.demanded_extension() > CRITICAL_EXTENSION
        or time * _stagnant_extension(now) > CRITICAL_STAGNANT_EXTENSION
    )


def _stagnant_extension(now: EvaluatedFlow) -> float:
    """The highest reduced rate of extension at a stagnation point off the walls, or 0."""
    domain, mesh = now.operators.domain, now.operators.domain.problem.mesh
    is_wall = np.isfinite(domain.slip_lengths).reshape(domain.topology.twins.size, -1)[:, 0]
    is_free = ~np.isin(mesh.cells, side_vertices(mesh)[is_wall]).any(axis=1)
    gradients = np.moveaxis(now.motion.gradient[is_free], -1, 1)
    reach = STAGNANT_SHARE * np.ptp(mesh.nodes[mesh.cells[is_free]], axis=1).max(axis=1)
    least_rates = magnitude(now.motion.velocity[is_free]) / reach[:, None]
    is_slow = least_rates < np.linalg.norm(gradients, axis=(2, 3))
    rates = np.linalg.eigvals(gradients[is_slow]).real.max(axis=-1)
    reduced = rates * now.time_factors[is_free, now.operators.cell_points][is_slow]
    return float(reduced[rates > least_rates[is_slow]].max(initial=0.0))


def reynolds_number(now: EvaluatedFlow) -> float:
    """The Reynolds number, with the uniform viscosity that would dissipate as much."""
    domain, weights = now.operators.domain, now.operators.weights * now.regular
    squares = np.sum(weights * dot(now.motion.strain, now.motion.strain))
    power = now.dissipation[now.regular].sum()
    speed = magnitude(now.motion.velocity).max()
    return float(domain.problem.inertia * speed * domain.length * squares / power) if power else 0.0
