"""One damped Newton correction, for the steady equations or for an implicit time step."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hmmflow.flow.equations.jacobian import Jacobian
from hmmflow.flow.equations.law import ConstantViscosity, Law, Stiffness, dot, magnitude
from hmmflow.flow.equations.momentum import Equations
from hmmflow.flow.linear.direct import Factoriser, iterate
from hmmflow.flow.linear.multifrontal import Factors
from hmmflow.flow.solvers.state import FlowState
from hmmflow.records import Array

LINEAR_TOLERANCE = 1e-3
ITERATION_LIMIT = {2: 8, 3: 24}
"""By dimension, about how many iterations cost as much as a factorisation."""


@dataclass(frozen=True, eq=False)
class Point:
    """Where the equations are linearised.

    The point of the factors in use is the anchor. A state keeps its anchor rather than the factors,
    so a resumed run rebuilds the same ones.
    """

    unknowns: Array
    inertia: float
    shift: float = 0.0
    time: float = 0.0
    ramp: float = 1.0
    expected_stress: Array | None = None
    viscosity: float = 0.0
    """If positive, a constant that stands in for the law."""

    def fluid(self, law: Law) -> Law:
        return ConstantViscosity(self.viscosity) if self.viscosity else law

    @property
    def numbers(self) -> dict[str, float]:
        return {f"anchor_{name}": getattr(self, name) for name in _NUMBERS}

    @property
    def arrays(self) -> dict[str, Array]:
        stress = {} if self.expected_stress is None else {"anchor_stress": self.expected_stress}
        return {"anchor": self.unknowns, **stress}

    @classmethod
    def anchor_of(cls, state: FlowState) -> Point | None:
        if "anchor" not in state.arrays:
            return None
        numbers = {name: state.numbers[f"anchor_{name}"] for name in _NUMBERS}
        stress = state.arrays.get("anchor_stress")
        return cls(state.arrays["anchor"], expected_stress=stress, **numbers)

    def is_same(self, other: Point) -> bool:
        return (
            self.unknowns is other.unknowns
            and self.expected_stress is other.expected_stress
            and self.numbers == other.numbers
        )


_NUMBERS = ("inertia", "shift", "time", "ramp", "viscosity")


@dataclass(frozen=True)
class Correction:
    unknowns: Array
    size: float
    """The L² norm of the velocity's undamped change."""
    damping: float
    expected_stress: Array
    """The stress by the linearised law."""
    misfit: float
    """Its distance from the true stress, relative to that, in the energy norm."""
    strain_change: float
    """The size of the undamped change in the same relative norm."""
    anchor: Point | None
    """None if the factors are too stale to use again."""


class Corrector:
    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self._factoriser = Factoriser(equations)
        self._kept: tuple[Point, Law, Factors] | None = None

    def jacobian(self, point: Point, law: Law) -> Jacobian:
        walls = self.equations.forcing(point.time).scaled(point.ramp).wall_velocity
        motion = self.equations.motion(point.unknowns, walls)
        stiffness = Stiffness.of(point.fluid(law), motion.strain, point.expected_stress)
        return Jacobian(self.equations, motion, stiffness, point.inertia, point.shift)

    def factors(self, point: Point, law: Law) -> Factors:
        if not (self._kept and self._kept[0].is_same(point) and self._kept[1] is law):
            self._kept = None  # frees the old factors first
            self._kept = point, law, self._factoriser.factorise(self.jacobian(point, law))
        return self._kept[2]

    def correct(
        self, point: Point, law: Law, anchor: Point | None, history: Array | float = 0.0
    ) -> Correction:
        """Move toward the solution of shift × u + steady equations = history (C, d, n)."""
        equations, space = self.equations, self.equations.space
        jacobian = self.jacobian(point, law)
        motion = jacobian.motion
        stress = jacobian.stiffness.viscosity[:, None] * motion.strain
        force = point.inertia * equations.convection(motion)
        defect = -equations.balance(point.unknowns, motion, stress, force)
        load = equations.forcing(point.time).scaled(point.ramp).load
        space.velocity(defect)[:] += load + history - point.shift * space.velocity(point.unknowns)
        change, anchor = self._solve(jacobian, defect, point, anchor, law)

        strain_change = equations.motion(change).strain
        stress_change = jacobian.stiffness(strain_change)
        inertial_work = point.shift * space.norm(change) ** 2
        predicted = self._integral(dot(stress_change, strain_change)) + inertial_work
        # The work along the step rises with its length, and equals `predicted` at the minimum of
        # the energy. Halve a step that goes far beyond it.
        for damping in 0.5 ** np.arange(40):
            strain = motion.strain + damping * strain_change
            viscosity = point.fluid(law).viscosity(magnitude(strain))
            new_stress = viscosity[:, None] * strain
            dissipation = self._integral(dot(new_stress, strain))
            actual = self._integral(dot(new_stress - stress, strain_change))
            if actual + damping * inertial_work <= 1.5 * predicted + 1e-20 * dissipation:
                break

        def relative(square: Array) -> float:
            return math.sqrt(self._integral(square) / dissipation) if dissipation else 0.0

        expected = stress + stress_change
        return Correction(
            point.unknowns + damping * change,
            space.norm(change),
            float(damping),
            expected,
            relative(dot(new_stress - expected, new_stress - expected) / viscosity),
            relative(viscosity * dot(strain_change, strain_change)),
            anchor,
        )

    def _solve(
        self, jacobian: Jacobian, defect: Array, point: Point, anchor: Point | None, law: Law
    ) -> tuple[Array, Point | None]:
        limit = ITERATION_LIMIT[self.equations.dimension]
        if anchor and (
            found := iterate(jacobian, self.factors(anchor, law), defect, LINEAR_TOLERANCE, limit)
        ):
            change, iterations = found
            return change, anchor if 2 * iterations <= limit else None
        factors = self.factors(point, law)
        change = factors.solve(defect)
        return change + factors.solve(defect - jacobian(change)), point

    def _integral(self, density: Array) -> float:
        return float(np.sum(density * self.equations.weights))
