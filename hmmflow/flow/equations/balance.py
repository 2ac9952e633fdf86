"""The interface of a balance law, and the flow about which the balances are linearised.

A `Balance` is one equation for one field. It brings that field, its rows of the residual and of the
Jacobian with their boundary terms, its mass matrix, its norm and its limit on a Newton step. So the
system and the solvers loop over the balances, and need not know which ones a problem has.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

from hmmflow.flow.elements.space import FieldType, Space
from hmmflow.flow.equations.cell_blocks import CellBlocks
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.elastic_stress import ElasticStress
from hmmflow.flow.equations.law import ConstantViscosity, Law, StressTangent, modes_of
from hmmflow.flow.equations.local_state import LocalState
from hmmflow.flow.equations.operators import FluidMotion, Operators
from hmmflow.flow.linear.base import BlockMatrix, Inverse, LinearSolver
from hmmflow.flow.problem import Problem
from hmmflow.records import Array

NEGLIGIBLE = 1e-6
"""The share of a field's typical size that counts as zero. It is well above round-off, so that a
fluid at rest converges."""


class LinearisationPoint(NamedTuple):
    """Everything that a Jacobian depends on, except the law. A checkpoint stores these names."""

    unknowns: Array
    inertia: float
    """The coefficient of the convective term."""
    shift: float = 0.0
    """The coefficient of the mass matrix, from an implicit time derivative."""
    time: float = 0.0
    ramp: float = 1.0
    """The share of the driving that acts."""
    viscosity: float = 0.0
    """If positive, a constant viscosity that replaces the law's."""
    dual_stress: Array | None = None
    """(C, s, points): the stress as the primal-dual method's own unknown; see `StressTangent`."""
    elasticity: float = 1.0
    """Multiplies the law's relaxation times."""
    is_rough: bool = False
    """Whether the Jacobian or its factors may be in single precision, which halves their cost."""
    coupling: float = 1.0
    """The share of the warming and of the pressure that the law feels."""


class Linearisation:
    """The flow and the fluid at the quadrature points. The balances are coupled through it."""

    def __init__(self, operators: Operators, point: LinearisationPoint, law: Law) -> None:
        self.operators, self.point, self.law = operators, point, law
        self.forcing = operators.forcing(point.time, point.ramp)
        self.motion = operators.motion(point.unknowns, self.forcing.wall_velocity)
        self.fluid = operators.viscous_part(law)
        """It gives the viscous stress at the strain's points."""
        self.state, self.elastic = None, None
        if operators.domain.problem.has_states:
            flow = point.unknowns, self.motion, self.forcing, point.time
            self.state = LocalState(operators, law, *flow, point.coupling)
            self.fluid = self.state.law
        if point.viscosity:
            self.fluid = ConstantViscosity(point.viscosity)
        self.tangent = StressTangent.of(self.fluid, self.motion.strain, point.dual_stress)
        if modes_of(law):
            unknowns, elasticity = point.unknowns, point.elasticity
            self.elastic = ElasticStress(operators, law, unknowns, elasticity, self.state)


class FieldScale(NamedTuple):
    """What to expect of one field before the flow is solved. Sizes are in `Balance.norm`."""

    typical: float
    negligible: float
    time: float
    """The field's diffusion time or relaxation time."""
    settling_time: float
    """About ten decay times of its slowest transient, or more."""


class Balance(ABC):
    """The equations A(x) = f that are tested with one field's basis, in one linearisation.

    Unknowns, their changes and `rows` are arrays (C, block) of all fields. The time derivative is
    ρ₀ Re ∂x/∂t = shift × x − history.
    """

    name: ClassVar[str]
    """The name of its field."""
    is_quadratic_in_strain: ClassVar[bool] = False
    """If so, a time step iterates until the strain's last correction is small."""
    has_blocks = True
    """Whether `add_blocks` has anything to add."""

    @classmethod
    @abstractmethod
    def field(cls, problem: Problem) -> FieldType | None:
        """Return the field, or None if this problem has no such balance."""

    @classmethod
    def initial(cls, operators: Operators) -> Array | float:
        """Return the field's coefficients (C, components, polynomials) at the start."""
        return 0.0

    @classmethod
    def norm(cls, space: Space, law: Law, unknowns: Array) -> float:
        """Return the norm in which convergence and the error of a time step are judged."""
        return space.norm(cls.name, unknowns)

    @classmethod
    def scale(cls, domain: Domain, law: Law, rate: float, viscosity: float) -> FieldScale | None:
        """Estimate the field at a typical rate and viscosity. None exempts it from tolerances."""
        return None

    def __init__(self, at: Linearisation) -> None:
        self.at, self.operators, self.space = at, at.operators, at.operators.space
        self.problem = at.operators.domain.problem

    def own(self, rows: Array) -> Array:
        """Return a view (C, components, polynomials) of this balance's field."""
        return self.space.field(self.name, rows)

    @abstractmethod
    def add_residual(self, history: Array, rows: Array) -> None:
        """Set its own rows of f − A(x), and add its terms to the rows of earlier balances."""

    @abstractmethod
    def add_derivative(self, change: Array, moved: FluidMotion, rows: Array) -> None:
        """Do likewise for J times a change of the unknowns, whose motion is `moved`."""

    @abstractmethod
    def add_blocks(self, part: CellBlocks) -> None:
        """Add that derivative to some cells' blocks.

        The terms of `FlowBlocks`, and the velocity's mass matrix at the fluid's own density, are
        added by `LinearisedSystem`.
        """

    @abstractmethod
    def divide_by_mass(self, rows: Array) -> None:
        """Turn its rows of the steady residual into ρ₀ Re times the field's rate of change."""

    @abstractmethod
    def pivot_sizes(self, diagonal: Array) -> Array:
        """Estimate its pivots (C, rows or 1) from the diagonal blocks (C, block, block)."""

    def limit_step(self, change: Array, damping: float, unknowns: Array) -> tuple[float, float]:
        """Shorten its part of the Newton step `damping` × `change`, which led to `unknowns`.

        A field that is a logarithm does this in place. It returns the least share of the step that
        any cell took, and the largest undamped change of the logarithm.
        """
        return 1.0, 0.0

    def eliminate(
        self,
        solver: LinearSolver,
        assemble: Callable[..., BlockMatrix],
        reassemble: Callable[[], Array],
        is_rough: bool,
    ) -> Inverse | None:
        """Invert the whole Jacobian, if the field `is_separate` from the flow's blocks.

        `assemble` is that of `LinearisedSystem`. `reassemble` makes the flow's blocks afresh, and
        can be kept without keeping this linearisation in memory.
        """
        return None
