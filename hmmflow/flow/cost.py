"""How large a flow is, which linear solver suits it, and the memory and time that it will take.

The constants are fitted to whole runs of 3D cavities, with the mesh error's estimate: of degree 1
to 3, with heat, and with one and three modes. The direct solver's factors are counted.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from hmmflow.errors import InputError
from hmmflow.flow.cores import CHUNK_NUMBERS, core_count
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
"""Larger flows are refused. It is a choice by judgement, against a mistyped number of cells."""
DIRECT_UNKNOWNS = {2: 500_000, 3: 12_000}
"""By dimension, the unknowns above which a steady flow is solved by iteration. In 2D, just under a
million, the direct solver took four times the memory of the iteration. In 3D its time grows as the
square of the unknowns."""
REUSE = {2: 2, 3: 4}
"""The factor on that limit if factors serve many steps: in time, or with memory. It is a choice by
judgement."""
ROOM = 0.8
"""The share of the memory that a refinement or an estimate may plan to use. By judgement, the rest
covers the error of the prediction."""

BASE_BYTES = 300 * 2**20
"""The memory of a run on a tiny mesh."""
POINT_NUMBERS, STATE_NUMBERS, MODE_NUMBERS = 56, 120, 250
"""The numbers held at each quadrature point: for each axis, for the state, and for each mode."""
CELL_NUMBERS = 4000
"""The numbers held for a cell's share of the coarser levels, in an iterated flow."""
MATRIX_COPIES, COUPLED_COPIES = 1.25, 0.5
"""The copies of the Jacobian's blocks at the peak, and those that heat or memory adds."""
LEAN_SHARE = 0.5
"""The share of the quadrature points that the lean rule has."""
ENTRY_SECONDS, POINT_SECONDS, FLOP_SECONDS = 2.5e-8, 1.1e-6, 2.5e-11
"""The time on one core for an entry of an iterated matrix, a quadrature point, and an operation of
a factorisation."""
HEAT_WORK, MODE_WORK = 2, 1.2
"""What heat and each mode add to the time of a Newton iteration, relative to the flow's own."""
PARALLEL_SHARE = 0.8
"""The share of the work that runs on all cores, as in Amdahl's law."""


class Size(NamedTuple):
    cells: int
    dimension: int
    degree: int
    sides: int = 0
    """The sides of a cell. Zero stands for a quadrilateral's or a hexahedron's."""
    conformation: int = 0
    """The components of one mode."""
    modes: int = 0
    heat: bool = False
    is_unsteady: bool = False
    has_lean_rule: bool = False

    @classmethod
    def of(cls, problem: Problem) -> Size:
        mesh = problem.mesh
        sides = max(len(facet_corners(block.cell_type)) for block in mesh.blocks)
        memory = problem.conformation_components, problem.memory.modes
        others = bool(problem.heating), problem.end_time is not None, problem.has_lean_rule
        return cls(len(mesh.cells), problem.dimension, problem.degree, sides, *memory, *others)

    @property
    def block(self) -> int:
        """A cell's unknowns that are solved for together: the flow's, and one mode's."""
        fields = [VELOCITY, PRESSURE, WARMING] if self.heat else [VELOCITY, PRESSURE]
        if self.modes:
            fields.append(conformation_field(self.conformation))
        return sum(math.prod(each.shape(self.dimension, self.degree)) for each in fields)

    @property
    def unknowns(self) -> int:
        return self.cells * self.block

    @property
    def is_iterated(self) -> bool:
        """It does not depend on the machine, so that a resumed run has the same bits."""
        reuse = REUSE[self.dimension] if self.is_unsteady or self.modes else 1
        return self.unknowns > reuse * DIRECT_UNKNOWNS[self.dimension]

    @property
    def enriched(self) -> Size:
        """The size at one degree more, by which the mesh's error is estimated."""
        is_lean = self.is_iterated and self.dimension == 3
        return self._replace(degree=self.degree + 1, has_lean_rule=is_lean)

    @property
    def points(self) -> int:
        """The number of quadrature points in all cells."""
        sides = self.sides or 2 * self.dimension
        on_triangles = 2 / 3 if sides == 4 and self.dimension == 3 else 1
        share = on_triangles * (LEAN_SHARE if self.has_lean_rule else 1)
        return round(self.cells * sides * share * (self.degree + 1) ** self.dimension)

    @property
    def entries(self) -> int:
        """The number of entries in the Jacobian's blocks."""
        return self.cells * (1 + (self.sides or 2 * self.dimension)) * self.block**2

    @property
    def point_bytes(self) -> int:
        polynomials = polynomial_count(self.dimension, self.degree)
        numbers = polynomials + POINT_NUMBERS * self.dimension + MODE_NUMBERS * self.modes
        numbers += (STATE_NUMBERS + 2 * polynomials * self.dimension) * self.heat
        return 8 * numbers * self.points

    @property
    def bytes(self) -> int:
        """The peak memory, except for a direct solver's factors."""
        copies = MATRIX_COPIES + (COUPLED_COPIES if self.heat or self.modes else 0) + self.modes
        numbers = copies * self.entries + CELL_NUMBERS * self.cells * self.is_iterated
        return BASE_BYTES + self.point_bytes + round(8 * numbers)


class Cost(NamedTuple):
    bytes: int
    step_seconds: float
    """The time of one Newton iteration on the fitted machine, with this process's cores."""


def linear_solver(size: Size) -> LinearSolver:
    if not size.is_iterated:
        return DirectSolver()
    from hmmflow.flow.linear.iterative import IterativeSolver  # which loads numba and pyamg

    return IterativeSolver()


def predicted_cost(domain: Domain, size: Size | None = None) -> Cost:
    """Predict the cost of the domain's flow, or of a flow of this `size` on the same mesh."""
    size = size or Size.of(domain.problem)
    pieces = math.ceil(2 * size.dimension**2 * size.points / CHUNK_NUMBERS)
    cores = min(core_count(), pieces)
    slowness = 1 + HEAT_WORK * size.heat + MODE_WORK * size.modes
    slowness *= 1 - PARALLEL_SHARE * (1 - 1 / cores)
    seconds = POINT_SECONDS * size.points * size.dimension * slowness
    if size.is_iterated:
        return Cost(size.bytes, seconds + ENTRY_SECONDS * size.entries * slowness)
    centres = domain.quadrature.points.mean(axis=1)
    dissection = dissected(domain.topology.neighbours, centres, size.block)
    seconds += FLOP_SECONDS * dissection.operations(size.block)
    return Cost(size.bytes + 8 * dissection.factor_size(size.block), seconds)


def needs_enriched_matrix(problem: Problem) -> bool:
    """Whether the estimate of the mesh's error assembles its Jacobian, whatever the size."""
    return bool(problem.memory.modes or problem.has_states)


def enriched_bytes(domain: Domain, degree: int) -> int:
    """Predict the peak of an estimate with its own matrix. It frees a cycle, but not factors."""
    size = Size.of(domain.problem)
    is_dropped = size.is_iterated and needs_enriched_matrix(domain.problem)
    held = size.point_bytes if is_dropped else predicted_cost(domain).bytes - BASE_BYTES
    return held + predicted_cost(domain, size.enriched._replace(degree=degree)).bytes


def peak_bytes(domain: Domain) -> int:
    """Predict the peak of a whole run, with the estimate of the mesh's error if that fits."""
    degree = domain.problem.degree + 1
    if needs_enriched_matrix(domain.problem) and has_room(more := enriched_bytes(domain, degree)):
        return more
    return predicted_cost(domain).bytes


def has_room(size: int) -> bool:
    return size <= ROOM * memory_limit().size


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
