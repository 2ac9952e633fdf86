"""The message for when continuation in the elasticity finds no further steady state."""

from __future__ import annotations

import numpy as np

from hmmflow.errors import DivergenceError
from hmmflow.flow.equations.elastic_stress import FIELD
from hmmflow.flow.equations.law import longest_time
from hmmflow.flow.mesh.cells import point_text
from hmmflow.flow.results.measures import EvaluatedFlow
from hmmflow.flow.solvers.state import FlowState
from hmmflow.records import Array


class SteadyStateLost(DivergenceError):
    state: FlowState
    """The last steady flow that was found."""

    @classmethod
    def of(cls, state: FlowState, flow: EvaluatedFlow, response: Array) -> SteadyStateLost:
        """`response` (C, block) is the flow's change with more elasticity. It peaks at the loss."""
        space, domain = flow.operators.space, flow.operators.domain
        sizes = np.abs(np.nan_to_num(space.field(FIELD, response) @ space.basis(FIELD))).max(axis=1)
        cell, point = np.unravel_index(sizes.argmax(), sizes.shape)
        place = domain.quadrature.points[cell, point]
        gaps = np.linalg.norm(domain.quadrature.facet_points[cell] - place, axis=1)
        sides = {name: gaps[(at & ~domain.is_inner)[cell]] for name, at in domain.points_on.items()}
        near = sorted((each.min(), f"`{name}`") for name, each in sides.items() if len(each))
        share, time, weissenberg = flow.share, longest_time(flow.law), flow.weissenberg()
        error = cls(
            f"No steady state was found beyond {100 * share:.3g}% of the fluid's relaxation time: "
            f"at {share * time:.3g} of {time:.3g}, where the Weissenberg number is "
            f"{weissenberg:.3g} (that time × the shear rate {weissenberg / (share * time):.3g}). "
            f"It was lost near {point_text(place)}{f', beside {near[0][1]}' if near else ''}. "
            "The flow may be unsteady, or its stress too steep for the mesh. Refine the mesh "
            "there, round off a sharp corner, use a model that limits the stretch, or set "
            "flow.end_time to follow the flow in time."
        )
        error.state = state
        return error
