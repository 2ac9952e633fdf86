"""All the formulas of a problem, each on the cells or the boundaries where it acts."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from hmmflow.errors import locating
from hmmflow.flow.driving.sampling import SampledElements, SampledFormula
from hmmflow.flow.driving.step_limits import StepLimits
from hmmflow.flow.elements.quadrature import Quadrature
from hmmflow.flow.expression import Expression
from hmmflow.flow.mesh.topology import Topology
from hmmflow.flow.problem import Field, Problem, VectorField
from hmmflow.records import Array


class Formulas:
    """Evaluates fields on a `boundary`, which is given by its name, or is None for the cells."""

    def __init__(self, problem: Problem, rule: Quadrature, topology: Topology) -> None:
        self._problem, self._rule, self._topology = problem, rule, topology
        self._elements: dict[str | None, SampledElements] = {}
        self._sampled: dict[tuple[Expression, str | None], SampledFormula] = {}

    def values(self, field: VectorField, boundary: str | None, time: float, key: str) -> Array:
        """(C, P, components) in the cells, or (points, components) on a boundary.

        An error in a formula gets this key.
        """
        points = self._elements_of(boundary).points
        of_time = (self._sampled_on(each, boundary) or partial(each, points) for each in field)
        with locating(key=key):
            parts = [each(time) for each in of_time]
        values = np.stack(parts, axis=-1) if parts else np.zeros(points.shape)
        return values if boundary is None else values.reshape(-1, values.shape[-1])

    @cached_property
    def step_limits(self) -> StepLimits | None:
        """The limits that the driving sets on time steps, or None if it does not vary in time."""
        problem = self._problem
        if not (problem.varies_in_time and problem.end_time):
            return None
        sampled = (self._sampled_on(field, boundary) for field, boundary in problem.driving_fields)
        histories = [history for each in sampled if each for history in each.histories]
        return StepLimits(histories, problem.end_time)

    def unsure_places(self) -> Iterator[tuple[Expression, Array]]:
        """Formulas that could not be integrated, each with a point (d,) where that is so."""
        initial = [(field, None) for field in self._problem.initial_fields]
        for field, boundary in (*self._problem.driving_fields, *initial):
            if (each := self._sampled_on(field, boundary)) and each.unsure_near is not None:
                yield each.formula, each.unsure_near

    def _sampled_on(self, field: Field, boundary: str | None) -> SampledFormula | None:
        """Return None for a constant, and for a function that is not a formula."""
        if not (isinstance(field, Expression) and field.variables):
            return None
        if (field, boundary) not in self._sampled:
            elements, problem = self._elements_of(boundary), self._problem
            if not field.variables <= {*"xyz"[: problem.dimension], "t"}:
                return None  # calling it raises the error
            end_time = None if field in problem.initial_fields else problem.end_time
            self._sampled[field, boundary] = SampledFormula(field, elements, end_time)
        return self._sampled[field, boundary]

    def _elements_of(self, boundary: str | None) -> SampledElements:
        if boundary not in self._elements:
            problem, rule = self._problem, self._rule
            sides, points, weights = None, rule.points, rule.weights
            if boundary is not None:
                here = self._topology.points_on(boundary)
                sides = np.unique(self._topology.boundaries[boundary])
                points = rule.facet_points[here].reshape(len(sides), -1, problem.dimension)
                weights = rule.areas[here].reshape(len(sides), -1)
            degree = problem.degree - problem.has_lean_rule
            self._elements[boundary] = SampledElements(
                problem.mesh, sides, points, weights, degree, problem.axisymmetric
            )
        return self._elements[boundary]
