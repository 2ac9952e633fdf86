"""Refuse a problem that cannot be solved, before any work starts."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np

from hmmflow.errors import InputError
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.system import FIELDS
from hmmflow.flow.mesh.cells import Indices, Mesh, point_text
from hmmflow.flow.mesh.locator import Locator
from hmmflow.flow.mesh.topology import pair_sides, side_vertices
from hmmflow.flow.problem import Problem
from hmmflow.wording import suggestion

MAX_UNKNOWNS = {2: 1_000_000, 3: 250_000}


def cell_unknowns(dimension: int, degree: int) -> int:
    return sum(math.prod(each.shape(dimension, degree)) for each in FIELDS)


def check_size(cell_count: int, dimension: int, degree: int, key: str) -> None:
    per_cell = cell_unknowns(dimension, degree)
    if cell_count * per_cell > (most := MAX_UNKNOWNS[dimension]):
        fault = f"{cell_count:,} cells of degree {degree} make {cell_count * per_cell:,} unknowns"
        remedy = f"Use at most {most // per_cell:,} cells, or lower flow.degree"
        raise InputError(f"{fault}, and the limit in {dimension}D is {most:,}", remedy, key)


def checked_domain(problem: Problem) -> Domain:
    """The problem laid out on its mesh. Raises `InputError` for the first thing that is wrong."""
    check_size(len(problem.mesh.cells), problem.dimension, problem.degree, "flow.mesh")
    twins, boundaries = pair_sides(problem.mesh)
    names = [*problem.conditions, *(name for pair in problem.periodic for name in pair)]
    for name in names:
        _check_name(name, problem.mesh, boundaries, f"flow.boundary.{name}")
    _check_cover(problem.mesh, twins, boundaries, names)
    domain = Domain(problem)
    domain.initial_velocity()
    varies = problem.varies_in_time
    if varies and problem.end_time is None:
        fault = "the driving depends on t, so the flow has no steady state to seek"
        remedy = "Set an end time"
        raise InputError(fault, remedy, "flow.end_time")
    for time in np.linspace(0, problem.end_time or 0, 8 if varies else 1):
        domain.driving(float(time))
    if problem.end_time is None:
        _check_no_free_translation(domain)
    _check_quantity(problem, boundaries)
    _check_points(problem.mesh, problem.probes, "flow.probes")
    return domain


def _check_name(name: str, mesh: Mesh, known: Collection[str], key: str) -> None:
    if name in known:
        return
    listed = ", ".join(f"`{each}`" for each in known) or "none"
    remedy = f"{suggestion(name, known)}Its boundaries are: {listed}"
    if name in mesh.boundaries and not len(mesh.boundaries[name]):
        raise InputError(f"`{name}` does not touch the zones that hold fluid", remedy, key)
    if name in mesh.boundaries:
        raise InputError(f"`{name}` lies inside the mesh, not on its boundary", remedy, key)
    raise InputError(f"the mesh has no boundary `{name}`", remedy, key)


def _check_cover(
    mesh: Mesh, twins: Indices, boundaries: dict[str, Indices], names: list[str]
) -> None:
    """Every boundary facet needs exactly one condition."""
    owners = np.full(len(twins), -1)
    for index, name in enumerate(names):
        if (other := owners[boundaries[name]].max()) >= 0:
            shared = f"`{name}` and `{names[other]}` share facets, and both have a condition"
            fault = f"`{name}` has two conditions" if names[other] == name else shared
            raise InputError(fault, "Keep one of them", f"flow.boundary.{name}")
        owners[boundaries[name]] = index
    bare = (twins == np.arange(len(twins))) & (owners < 0)
    for name in sorted(boundaries, key=lambda name: -bare[boundaries[name]].mean()):
        if bare[boundaries[name]].any():
            raise InputError(
                f"the boundary `{name}` has no condition",
                "Give it one of `velocity`, `outflow`, `pressure`, `symmetry`, `slip_length` and "
                f"`periodic`; a wall at rest is `velocity = {[0] * mesh.nodes.shape[1]}`",
                f"flow.boundary.{name}",
            )
    if bare.any():
        where = mesh.nodes[side_vertices(mesh)[bare.argmax()]].mean(axis=0)
        raise InputError(
            f"{bare.sum()} boundary facets have no name and so no condition, "
            f"one of them at {point_text(where)}",
            "Put every part of the boundary into a physical group in Gmsh",
            "flow.mesh",
        )


def _check_no_free_translation(domain: Domain) -> None:
    """A steady flow needs boundaries that resist a uniform velocity in every direction."""
    closed, slipping = domain.projectors()
    areas = domain.quadrature.areas * ~domain.is_inner
    resistance = np.linalg.eigvalsh(np.einsum("cijt,ct->ij", closed + slipping, areas))
    if resistance[0] <= 1e-10 * resistance[-1]:
        fault = "no wall holds the fluid back, so it has no single steady state"
        remedy = "Give a boundary a velocity, or set flow.end_time"
        raise InputError(fault, remedy, "flow.boundary")


def _check_points(mesh: Mesh, points: Sequence[Sequence[float]], key: str) -> None:
    try:
        for _, alike in itertools.groupby(points, key=len):
            Locator(mesh).find(np.array(list(alike)))
    except InputError as error:
        raise error.located(key=key) from None


def _check_quantity(problem: Problem, boundaries: Collection[str]) -> None:
    quantity = problem.quantity
    if quantity is None:
        return
    key = f"flow.quantity.{quantity.kind}"
    if quantity.kind == "velocity":
        _check_points(problem.mesh, [quantity.point], key)
        return
    _check_name(quantity.boundary, problem.mesh, boundaries, key)
    if quantity.kind == "force" and any(quantity.boundary in pair for pair in problem.periodic):
        remedy = "Name a wall"
        raise InputError(f"`{quantity.boundary}` is periodic, so no force acts on it", remedy, key)
