"""What a run says of its mesh's error: some JSON fields of `flow`, and warnings."""

from __future__ import annotations

from typing import Any

import numpy as np

from hmmflow.case.flow.base import Flow
from hmmflow.flow.results.mesh_error import MeshError
from hmmflow.flow.results.solution import FlowSolution
from hmmflow.flow.solvers.adaptive import MAX_LEVELS, MAX_REFINED_UNKNOWNS, Assessment
from hmmflow.records import Array

LARGE_MESH_ERROR = 0.01
"""A run warns of a relative error above this, unless the law's error is larger still."""


def fields(solution: FlowSolution, assessment: Assessment) -> dict[str, Any]:
    error = assessment.error
    return {
        "unknowns": solution.unknowns,
        "singular_forces": [*error.singular, *error.stalled.forces] if error else [],
    }


def warnings(settings: Flow, solution: FlowSolution, assessment: Assessment) -> list[str]:
    if (error := assessment.error) is None:
        unmet = ", so flow.mesh_tolerance may not be met" if settings.refinement_tolerance else ""
        return [f"The mesh's error could not be estimated{unmet}. {assessment.failure}"]
    found = []
    if error.singular:
        found.append(
            f"The force on {' and on '.join(f'`{name}`' for name in error.singular)} depends on "
            "the mesh, and has no finite limit unless the fluid thins without end: the stress is "
            "infinite where the wall velocity jumps."
        )
    for total, names in zip(("force on", "heat flow through"), error.stalled, strict=True):
        if names:
            found.append(
                f"The {total} {' and '.join(f'`{name}`' for name in names)} does not converge, so "
                "flow.mesh_tolerance is not met there. Each refinement changed it by about as much "
                "as the one before, as it does where the boundary conditions contradict each other "
                "at a corner or jump along a boundary. Its mesh error only tells that change."
            )
    # A tolerance that is not met is reported however large the law's error is.
    counts = assessment.limit is not None or error.absolute > _statistical(solution, error)
    relative = error.relative * counts
    if solution.is_at_rest:  # its flow rates are zero on any mesh
        relative[:, -1] = 0
    if held := [name for name in error.singular_heat if name not in error.singular]:
        found.append(
            f"The heat flow through {' and '.join(f'`{name}`' for name in held)} depends on the "
            "mesh, and has no finite limit: the heat flux is infinite where the temperature jumps."
        )
    is_thermal = error.thermal > max(relative.max(), 0 if assessment.limit else LARGE_MESH_ERROR)
    if is_thermal:
        advice = _advice(settings, solution, assessment, False)
        size = _percent(error.thermal)
        found.append(
            f"The mesh's error in the temperature or the heat flows is about {size}. {advice}"
        )
    elif assessment.limit or relative.max() > LARGE_MESH_ERROR:
        worst = divmod(int(relative.argmax()), relative.shape[1])
        when = "" if settings.end_time is None else f" at the last instant, t = {solution.time:g}"
        size = f"{_total_name(error, worst)} is about {_percent(relative[worst])}{when}"
        is_geometric = error.geometry[worst] > error.discretisation[worst]
        advice = _advice(settings, solution, assessment, is_geometric)
        found.append(f"The mesh's error in {size}. {advice}")
    return found


def _total_name(error: MeshError, index: tuple[int, int]) -> str:
    row, column = index
    if column == error.scales.shape[1] - 1:
        return f"the flow rate through `{error.boundaries[row]}`"
    return f"the force on `{error.boundaries[row]}` along {'xyz'[column]}"


def _advice(
    settings: Flow, solution: FlowSolution, assessment: Assessment, is_geometric: bool
) -> str:
    tolerance, limit = settings.refinement_tolerance, assessment.limit
    if is_geometric or limit == "geometry":
        cells, remedy = "Straight cells", "with curved cells"
        if solution.mesh.order > 1:
            cells, remedy = "Too few cells", "with more cells there, all curved"
        return (
            f"{cells} on a round wall limit the accuracy, which flow.mesh_tolerance cannot mend. "
            f"Mesh it {remedy} (Gmsh's `Mesh.ElementOrder = 2`)."
        )
    if not settings.can_refine:
        return (
            "Use more cells or a higher flow.degree: flow.mesh_tolerance refines only steady "
            "flows, and not for the projection solver."
        )
    if tolerance is None:
        return "Set flow.mesh_tolerance = 0.005 to refine the mesh."
    if limit is None:
        return "Lower flow.mesh_tolerance to refine the mesh further."
    reached = {
        "levels": f"it has reached the limit of {MAX_LEVELS} levels",
        "unknowns": f"the next level has over {MAX_REFINED_UNKNOWNS[solution.dimension]:,}",
        "memory": "the next level would not fit in memory",
        "steadiness": "no steady state was found on the next level: the flow may have none",
    }
    return (
        f"Refinement stopped short of flow.mesh_tolerance ({_percent(tolerance)}) at "
        f"{solution.unknowns:,} unknowns, as {reached[limit]}."
    )


def _statistical(solution: FlowSolution, error: MeshError) -> Array:
    """The law's errors, as a table like the mesh's. Zero where they are not known."""
    forces, rates = solution.force_errors or {}, solution.flow_rate_errors or {}
    none = (0.0,) * solution.dimension
    return np.array([[*forces.get(name, none), rates.get(name, 0.0)] for name in error.boundaries])


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"
