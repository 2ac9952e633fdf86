"""Refuse a problem that cannot be solved, before any work starts."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from hmmflow.errors import InputError, locating
from hmmflow.flow.cost import Size, check_size
from hmmflow.flow.driving.step_limits import MAX_PIECES
from hmmflow.flow.elements.quadrature import ON_AXIS
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.free_motions import is_free_to_move
from hmmflow.flow.equations.heat_boundaries import HeatBoundaries
from hmmflow.flow.expression import shortened
from hmmflow.flow.mesh.cells import Indices, Mesh, point_text
from hmmflow.flow.mesh.locator import Locator
from hmmflow.flow.mesh.topology import outer_sides, side_vertices
from hmmflow.flow.problem import MAX_STEPS, Heating, Problem, Wall
from hmmflow.wording import suggestion

_ALONG_AXIS = "An axisymmetric flow can be periodic only along x"


def checked_domain(problem: Problem, size_key: str = "flow.mesh") -> Domain:
    """Lay the problem out on its mesh. Raises `InputError` for the first thing that is wrong."""
    mesh = problem.mesh
    check_size(Size.of(problem), size_key)
    outer, boundaries = outer_sides(mesh)
    names = [*problem.conditions, *(name for pair in problem.periodic for name in pair)]
    heated = [*heating.temperatures, *heating.heat_fluxes] if (heating := problem.heating) else []
    for name in (*names, *heated):
        _check_name(name, problem.mesh, boundaries, f"flow.boundary.{name}")
    off_axis = outer & ~_axis_sides(problem, boundaries) if problem.axisymmetric else outer
    _check_cover(mesh, boundaries, names, off_axis)
    domain = Domain(problem)
    if problem.axisymmetric and domain.topology.rotations:
        fault = "its periodic boundaries are rotated against each other"
        raise InputError(fault, _ALONG_AXIS, "flow.axisymmetric")
    domain.initial_velocity()
    if problem.varies_in_time and problem.end_time is None:
        fault = "the driving depends on t, so the flow has no steady state to seek"
        raise InputError(fault, "Set an end time", "flow.end_time")
    _check_step_count(domain)
    for time in _checked_times(domain):
        domain.driving(time)
    if problem.end_time is None and is_free_to_move(domain):
        fault = "no wall holds the fluid back, so it has no single steady state"
        raise InputError(fault, "Give a boundary a velocity, or set flow.end_time", "flow.boundary")
    if problem.has_states:
        _check_states(domain)
    _check_quantity(problem, boundaries)
    _check_points(problem.mesh, problem.probes, "flow.probes")
    return domain


def _checked_times(domain: Domain) -> list[float]:
    """Choose times at which to check the driving: evenly spaced, and where it changes."""
    if (limits := domain.formulas.step_limits) is None:
        return [0.0]
    return [*np.linspace(0, limits.end, 8).tolist(), *limits.time_average_rule(16)[0].tolist()]


def _check_step_count(domain: Domain) -> None:
    problem, limits = domain.problem, domain.formulas.step_limits
    if problem.time_step and problem.end_time and problem.end_time > MAX_STEPS * problem.time_step:
        count = problem.end_time / problem.time_step
        fault = f"it gives {count:.3g} steps, and the limit is {MAX_STEPS:,}"
        remedy = f"Remove it, or raise it to at least {1.01 * problem.end_time / MAX_STEPS:.3g}"
        raise InputError(fault, remedy, "flow.time_step")
    if limits and (formula := limits.too_busy):
        fault = (
            f"{shortened(formula.source)} changes so often that following it takes over "
            f"{MAX_PIECES:,} time steps"
        )
        raise InputError(fault, "Lower it, or check the formula's unit of time", "flow.end_time")


def _axis_sides(problem: Problem, sides: dict[str, Indices]) -> NDArray[np.bool_]:
    """Check an axisymmetric problem, and find the sides on its axis. `sides` are by boundary."""
    mesh, key = problem.mesh, "flow.axisymmetric"
    if problem.dimension != 2:
        raise InputError("only a 2D mesh can be revolved", "Remove it, or use a 2D mesh", key)
    radii = mesh.nodes[:, 1]
    if radii.min() < -ON_AXIS * radii.max():
        fault = f"the mesh reaches y = {radii.min():g}, across the axis"
        raise InputError(fault, "Mesh only the half with y ≥ 0; y is the radius", key)
    if problem.quantity and problem.quantity.kind == "force" and problem.quantity.axis:
        fault = "a body of revolution has no net radial force"
        raise InputError(fault, 'Use "x"', "flow.quantity.component")
    vertices = side_vertices(mesh)
    for first, second in problem.periodic:
        heights = [radii[vertices[sides[name]]].mean() for name in (first, second)]
        if abs(heights[0] - heights[1]) > 1e-6 * radii.max():
            fault = f"`{first}` and `{second}` lie at different radii"
            raise InputError(fault, _ALONG_AXIS, f"flow.boundary.{first}.periodic")
    on_axis = (radii[vertices] <= ON_AXIS * radii.max()).all(axis=1)
    for name, condition in problem.conditions.items():
        if on_axis[sides[name]].all() and condition != Wall(slip_length=math.inf):
            remedy = "Remove its table, or set `symmetry = true`"
            raise InputError(f"`{name}` is the axis", remedy, f"flow.boundary.{name}")
    return on_axis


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
    mesh: Mesh, boundaries: dict[str, Indices], names: list[str], off_axis: NDArray[np.bool_]
) -> None:
    """Every side that is on the boundary but `off_axis` needs exactly one condition."""
    owners = np.full(len(off_axis), -1)
    for index, name in enumerate(names):
        if (other := owners[boundaries[name]].max()) >= 0:
            shared = f"`{name}` and `{names[other]}` share facets, and both have a condition"
            fault = f"`{name}` has two conditions" if names[other] == name else shared
            raise InputError(fault, "Keep one of them", f"flow.boundary.{name}")
        owners[boundaries[name]] = index
    bare = off_axis & (owners < 0)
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
            "Name every part of the boundary, as by a physical group in Gmsh",
            "flow.mesh",
        )


def _check_states(domain: Domain) -> None:
    problem, heating = domain.problem, domain.problem.heating
    times = _checked_times(domain)
    has_inlet = any(domain.inlets(domain.driving(time).wall_velocity).any() for time in times)
    if problem.is_compressible and domain.is_closed:
        if has_inlet:
            fault = "the density varies, so velocities alone cannot balance what enters and leaves"
            raise InputError(fault, "Set `outflow = true` on the outlet", "flow.boundary")
        if not problem.response.feels_pressure:
            fault = "a fluid that expands in a closed domain must be compressible to keep its mass"
            raise InputError(
                fault, "Give it, or remove fluid.thermal_expansion", "fluid.compressibility"
            )
    if heating is None:
        return
    periodic = {name for pair in problem.periodic for name in pair}
    for name in sorted(periodic & {*heating.temperatures, *heating.heat_fluxes}):
        fault = f"`{name}` is periodic, so the fluid has no wall there"
        raise InputError(fault, "Remove its temperature or heat flux", f"flow.boundary.{name}")
    boundaries = HeatBoundaries(domain)
    for time in times:
        boundaries.driving(time)
    boundaries.initial_warming()
    _check_above_absolute_zero(domain, heating, times)
    if problem.end_time is None and not (boundaries.is_held.any() or has_inlet):
        fault = "no wall has a temperature and no fluid passes through, so none is steady"
        remedy = "Give a wall a temperature, or set flow.end_time"
        raise InputError(fault, remedy, "flow.wall_temperature")


def _check_above_absolute_zero(domain: Domain, heating: Heating, times: list[float]) -> None:
    if (zero := heating.absolute_zero) is None:
        return
    rule, held = domain.quadrature, heating.temperatures
    given = [(heating.initial, rule.points, [0.0], "flow.initial_temperature")]
    for name in domain.problem.conditions:
        field = held.get(name, heating.inflow)
        key = "wall_temperature" if field is heating.inflow else f"boundary.{name}.temperature"
        given.append((field, rule.facet_points[domain.points_on[name]], times, f"flow.{key}"))
    for field, points, when, key in given:
        if field and (lowest := min(field(points, time).min() for time in when)) < zero:
            remedy = "Give all temperatures on one scale, such as kelvin"
            raise InputError(f"{lowest:.6g} is below absolute zero", remedy, key)


def _check_points(mesh: Mesh, points: Sequence[Sequence[float]], key: str) -> None:
    with locating(key=key):
        for _, alike in itertools.groupby(points, key=len):
            Locator(mesh).find(np.array(list(alike)))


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
