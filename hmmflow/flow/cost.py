"""How large a flow is, which linear solver suits it, and the memory and time that it will take.

The constants are fitted to the cavities of `benchmarks/flow_limits.py`, with the mesh error's
estimate. Those of heat, modes and the direct solver's time are counted from the arrays and loops.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from hmmflow.errors import InputError
from hmmflow.flow.cores import core_count
from hmmflow.flow.elements.polynomials import polynomial_count
from hmmflow.flow.equations.conformation import conformation_field
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.energy import WARMING
from hmmflow.flow.equations.mass import PRESSURE
from hmmflow.flow.equations.momentum import VELOCITY
from hmmflow.flow.linear.base import LinearSolver
from hmmflow.flow.linear.direct import DirectSolver, dissected
from hmmflow.flow.mesh.cells import facet_corners
from hmmflow.flow.problem import Problem
from hmmflow.machine import memory_limit

MAX_UNKNOWNS = 10_000_000
DIRECT_UNKNOWNS = {2: 1_000_000, 3: 12_000}
"""By dimension. Above them a steady flow is solved by iteration."""
REUSE = {2: 1, 3: 4}
"""They count this many times in a flow whose factors serve many steps: in time, or with memory."""
ROOM = 0.8
"""The share of the memory that a refinement or an estimate may plan to use."""

BASE_BYTES = 300 * 2**20
POINT_NUMBERS, STATE_NUMBERS, MODE_NUMBERS = 56, 120, 250
"""At each quadrature point: for each axis, for the state, and for each mode."""
ENTRY_SECONDS, POINT_SECONDS, FLOP_SECONDS = 1.6e-7, 1.6e-6, 2.5e-11
"""On one core: for an entry of an iterated matrix, a quadrature point, and a factorisation."""
PARALLEL_SHARE = 0.8
NEWTON_STEPS = 9
"""Of a thinning fluid, with the estimate. A Newtonian creeping flow needs half as many."""


class Size(NamedTuple):
    cells: int
    dimension: int
    degree: int
    sides: int = 0
    """Of a cell; by default, those of a quadrilateral or a hexahedron."""
    conformation: int = 0
    """The components of one mode."""
    modes: int = 0
    heat: bool = False
    is_unsteady: bool = False

    @classmethod
    def of(cls, problem: Problem) -> Size:
        mesh = problem.mesh
        sides = max(len(facet_corners(block.cell_type)) for block in mesh.blocks)
        memory = problem.conformation_components, problem.memory.modes
        others = bool(problem.heating), problem.end_time is not None
        return cls(len(mesh.cells), problem.dimension, problem.degree, sides, *memory, *others)

    @property
    def block(self) -> int:
        """A cell's unknowns that are solved for together: the flow's, and one mode's."""
        fields = [VELOCITY, PRESSURE, *[WARMING] * self.heat]
        fields += [conformation_field(self.conformation)] * bool(self.modes)
        return sum(math.prod(each.shape(self.dimension, self.degree)) for each in fields)

    @property
    def unknowns(self) -> int:
        return self.cells * self.block

    @property
    def is_iterated(self) -> bool:
        """It does not depend on the machine, so that a resumed run has the same bits."""
        is_reused = self.is_unsteady or self.modes
        return self.unknowns > DIRECT_UNKNOWNS[self.dimension] * (
            REUSE[self.dimension] if is_reused else 1
        )

    @property
    def points(self) -> int:
        """Of the quadrature, in all cells."""
        sides = self.sides or 2 * self.dimension
        on_triangles = 2 / 3 if sides == 4 and self.dimension == 3 else 1
        return round(self.cells * sides * on_triangles * (self.degree + 1) ** self.dimension)

    @property
    def entries(self) -> int:
        """Of the Jacobian's blocks."""
        return self.cells * (1 + (self.sides or 2 * self.dimension)) * self.block**2

    @property
    def bytes(self) -> int:
        """At the peak, but for a direct solver's factors."""
        polynomials = polynomial_count(self.dimension, self.degree)
        numbers = polynomials + POINT_NUMBERS * self.dimension + MODE_NUMBERS * self.modes
        copies = 1.7 + 1.5 * bool(self.heat or self.modes) + 0.7 * self.modes
        numbers += (STATE_NUMBERS + 2 * polynomials * self.dimension) * self.heat
        return BASE_BYTES + round(8 * (numbers * self.points + copies * self.entries))


class Cost(NamedTuple):
    bytes: int
    step_seconds: float
    """Of one Newton iteration, on this process's cores."""


def linear_solver(size: Size) -> LinearSolver:
    if not size.is_iterated:
        return DirectSolver()
    from hmmflow.flow.linear.iterative import IterativeSolver  # which loads numba and pyamg

    return IterativeSolver()


def predicted_cost(domain: Domain) -> Cost:
    size, cores = Size.of(domain.problem), core_count()
    slowness = (1 + 2 * size.heat + 3 * size.modes) * (1 - PARALLEL_SHARE * (1 - 1 / cores))
    seconds = POINT_SECONDS * size.points * size.dimension * slowness
    if size.is_iterated:
        return Cost(size.bytes, seconds + ENTRY_SECONDS * size.entries * slowness)
    centres = domain.quadrature.points.mean(axis=1)
    dissection = dissected(domain.topology.neighbours, centres, size.block)
    seconds += FLOP_SECONDS * dissection.operations(size.block)
    return Cost(size.bytes + 8 * dissection.factor_size(size.block), seconds)


def fits_with_room(domain: Domain, held: int = 0) -> bool:
    """Whether it can be solved beside this many bytes that are in use."""
    return held + predicted_cost(domain).bytes <= ROOM * memory_limit().size


def check_size(size: Size, key: str) -> None:
    """Refuse a flow that is too large. It takes no time, so it can come before the mesh."""
    limit = memory_limit()

    def fits(other: Size) -> bool:
        return other.unknowns <= MAX_UNKNOWNS and other.bytes <= limit.size

    if fits(size):
        return
    fault = f"{size.cells:,} cells of degree {size.degree} make {size.unknowns:,} unknowns"
    most, remedies = MAX_UNKNOWNS // size.block, []
    if size.bytes > limit.size:
        share = (limit.size - BASE_BYTES) / (size.bytes - BASE_BYTES)
        most = min(most, max(0, math.floor(share * size.cells)))
    for degree in range(size.degree - 1, 0, -1):
        if fits(size._replace(degree=degree)):
            remedies.append(f"set flow.degree = {degree}")
            break
    if size.unknowns > MAX_UNKNOWNS:
        fault += f", and the limit is {MAX_UNKNOWNS:,}"
    else:
        fault += f". They need about {size.bytes / 2**30:.3g} GiB of memory, and {limit.holder} "
        fault += f"has {limit.size / 2**30:.3g}"
        remedies.append("run it with more memory")
    fewer = f"Use at most {most:,} cells"
    if key == "flow.mesh":
        coarser = (size.cells / max(most, 1)) ** (1 / size.dimension)
        fewer += f", which are {math.ceil(10 * coarser) / 10:g} times as large"
    raise InputError(fault, "; or ".join([fewer, *remedies]), key)
