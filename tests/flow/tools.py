"""Laws, exact solutions and a bare driver for the flow's tests."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pydantic import TypeAdapter

from hmmflow.case.flow import FlowSettings
from hmmflow.closure.laws.analytic import CarreauLaw, NewtonianLaw
from hmmflow.conditions import Region
from hmmflow.flow.checks import checked_domain
from hmmflow.flow.elements.quadrature import mesh_quadrature
from hmmflow.flow.expression import Expression
from hmmflow.flow.linear.direct import DirectSolver
from hmmflow.flow.problem import Problem, Wall
from hmmflow.flow.solvers.adaptive import AdaptiveSolver
from hmmflow.flow.solvers.newton import Newton

WATER = NewtonianLaw(1.0)
THINNING = CarreauLaw(2.0, 0.1, 1.0, 0.6)
SOLVERS = ("newton", "semi-implicit", "projection")


def flow(**keys):
    return TypeAdapter(FlowSettings).validate_python(keys)


def formulas(*sources):
    return [Expression(source) for source in sources]


def solver_for(problem, method=Newton):
    return method(checked_domain(problem), DirectSolver())


def states(solver, law, state=None):
    state = state or solver.initial_state()
    while not state.finished:
        state = solver.advance(state, law)
        yield state


def final_state(solver, law, state=None):
    *_, last = states(solver, law, state)
    return last


def solve(what, law, density=1.0):
    """The solution of flow settings, of a solver's problem, or of a problem by Newton's method."""
    if isinstance(what, Problem):
        what = solver_for(what)
    solver = solver_of(what, density, law) if hasattr(what, "make_solver") else what
    return solver.solution(final_state(solver, law), law)


def adaptive(what, tolerance=None):
    """The adaptive solver of flow settings, or of a problem and a tolerance."""
    if isinstance(what, Problem):
        domain = checked_domain(what)
        return AdaptiveSolver(domain, lambda each: Newton(each, DirectSolver()), tolerance)
    return what.adaptive_solver(what.domain(1.0))


def adaptive_states(solver, law, state=None):
    """This state and every later one, on all levels."""
    state = state or solver.initial_state()
    while state:
        yield state
        state = solver.refined(state, law) if state.finished else solver.advance(state, law)


def assessed(solver, law):
    """The solution on an adaptive solver's last level, and its assessment."""
    *_, last = adaptive_states(solver, law)
    return solver.solution(last, law), solver.assess(last, law)


@dataclass(frozen=True)
class Measured:
    """Like a sampled law: it ends at a rate, and has two independent errors."""

    base: object = THINNING
    valid_rate: float = math.inf
    offsets: tuple = (0.0, 0.0)
    """How many standard errors it lies from the base law."""

    @property
    def region(self):
        return Region(self.valid_rate)

    def viscosity_modes(self, rate):
        rate = np.minimum(rate, self.valid_rate)
        shapes = np.stack([np.exp(-rate), np.tanh(rate) ** 2], axis=-1)
        return 0.02 * self.base.viscosity(rate)[..., None] * shapes

    def viscosity(self, rate):
        exact = self.base.viscosity(np.minimum(rate, self.valid_rate))
        return exact + self.viscosity_modes(rate) @ self.offsets

    def tangent(self, rate):
        above = rate * (1 + 1e-7)
        return self.viscosity(above) + (self.viscosity(above) - self.viscosity(rate)) / 1e-7

    def normal_stress(self, rate):
        return -0.1 * rate**2

    error_count = 2

    def perturbed(self, z):
        return replace(self, offsets=tuple(np.add(self.offsets, z)))


@dataclass(frozen=True)
class Function:
    """One component of a Python function of points, as a field."""

    function: object
    axis: int
    variables = frozenset("xyz")

    def __call__(self, points, time):
        return self.function(points)[..., self.axis]


def components(function, dimension):
    return [Function(function, axis) for axis in range(dimension)]


def derivative(function, points, step=1e-3):
    """Central differences of fourth order, with the axis of differentiation last."""
    slopes = [
        sum(weight * function(points + reach * step * unit) for reach, weight in _STENCIL) / step
        for unit in np.eye(points.shape[-1])
    ]
    return np.stack(slopes, axis=-1)


_STENCIL = ((-2, 1 / 12), (-1, -2 / 3), (1, 2 / 3), (2, -1 / 12))


def swirl(points):
    """A smooth velocity without divergence: in 3D the Arnold-Beltrami-Childress flow."""
    x, y, *z = np.moveaxis(1.5 * points, -1, 0)
    if not z:
        return np.stack([np.sin(x) * np.cos(y) + y, -np.cos(x) * np.sin(y)], axis=-1)
    parts = [np.sin(z[0]) + np.cos(y), np.sin(x) + np.cos(z[0]), np.sin(y) + np.cos(x)]
    return np.stack(parts, axis=-1)


def wave(points):
    return np.sin(points.sum(axis=-1) + points[..., 0])


def manufactured(mesh, degree, law):
    """The problem whose solution is the velocity `swirl` with the pressure `wave`."""

    def stress(points):
        gradient = derivative(swirl, points)
        return law.stress((gradient + gradient.swapaxes(-1, -2)) / 2)

    def force(points):
        convection = np.einsum("...ij,...j->...i", derivative(swirl, points), swirl(points))
        friction = np.einsum("...ijj->...i", derivative(stress, points))
        return convection - friction + derivative(wave, points)

    dimension = mesh.nodes.shape[1]
    walls = dict.fromkeys(mesh.boundaries, Wall(components(swirl, dimension)))
    return Problem(mesh, degree, walls, body_force=components(_remembered(force), dimension))


def _remembered(function):
    kept = {}

    def call(points):
        key = points.tobytes()
        return kept[key] if key in kept else kept.setdefault(key, function(points))

    return call


def errors(solution, velocity, pressure):
    """The L² errors of the velocity, and of the pressure up to a constant."""
    rule = mesh_quadrature(solution.mesh, solution.degree + 1)
    monomials = solution.frames.monomials(rule.points)
    mean = partial(np.average, weights=rule.weights)
    velocity_error = (solution.velocity @ monomials).swapaxes(1, 2) - velocity(rule.points)
    pressure_error = (solution.pressure[:, None] @ monomials)[:, 0] - pressure(rule.points)
    pressure_error -= mean(pressure_error)
    return np.sqrt([mean(np.square(velocity_error).sum(axis=-1)), mean(pressure_error**2)])


def fitted_order(counts, errors):
    return -np.polyfit(np.log(counts), np.log(errors), 1)[0]


def solver_of(settings, density=1.0, law=None):
    return settings.make_solver(settings.domain(density, law))
