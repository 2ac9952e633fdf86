"""The periodic cell along a trajectory, in segments for which one grid of the pair list serves."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import expm

from hmmflow.conditions import shear_rate
from hmmflow.errors import SampleError
from hmmflow.md import lattices
from hmmflow.md.kernels import clusters, data, neighbours, shells, size_classes
from hmmflow.md.kernels.cell import Cell
from hmmflow.md.kernels.coefficients import tabulated
from hmmflow.md.kernels.lattice import Lattice
from hmmflow.md.kernels.rows import ROW
from hmmflow.md.kernels.sheared import ShearedBox
from hmmflow.md.layout import Layout
from hmmflow.md.limits import SEGMENT_STRAIN
from hmmflow.md.schedule import Stepping
from hmmflow.md.system import ParticleSystem
from hmmflow.records import Array

_PAIR_STEPS_A_CALL = 2e8
"""This many pairs times steps keep a call of the kernel to about a second."""
_FLAT_SKIN, _CLUSTER_SKIN, _WIDEST_SKIN = 1.3, 0.9, 1.2
"""The factors on the skin of a flat list and of a list of clusters, and its limit in σ. The second
is smaller, since that list is cheaply filtered from an outer one. They change only the speed, and
are choices by judgement."""
_OUTER_SKINS = 6
"""With a single shell, the list of clusters has this many times the shell's skin, by judgement."""
_SKIN_DEVIATIONS = 2.0
"""With several shells, a skin is this many standard deviations of a pair's free flight during the
list's life. For Gaussian flights the missed pairs then hold 0.02 MPa of an alkane's pressure."""
_LEAST_SKIN = 1e-3
"""The next shell out puts all closer pairs at its inner radius, which must lie within the list."""


Grid: TypeAlias = neighbours.Neighbours | shells.Shells | size_classes.SizeClasses


class Segment(NamedTuple):
    """The steps up to `last_step`, which one call of the kernel runs."""

    cell: Cell
    grid: Grid
    last_step: int


def _stride(grid: Grid, longest: float) -> int:
    pairs = grid.clusters.partners.size if isinstance(grid, shells.Shells) else grid.pairs.shape[1]
    return math.ceil(min(_PAIR_STEPS_A_CALL / pairs, longest))


def _skin(system: ParticleSystem, layout: Layout) -> float:
    """Return the skin that balances a longer list against more builds. It changes no force."""
    motion = layout.motion
    closing = 8 * math.sqrt(system.temperature) + 0.5 * abs(motion.rate) * system.reach
    factor = _CLUSTER_SKIN if layout.members else _FLAT_SKIN
    skin = factor * math.sqrt(closing * motion.time_step / min(system.density, 1))
    return min(skin, _WIDEST_SKIN)


def _inner_radii(system: ParticleSystem, layout: Layout, stepping: Stepping) -> list[float]:
    """Return the radii of the inner shells' lists. Each lasts until the next shell out is due."""
    motion, radii, period = layout.motion, [], 1
    hot = system.temperature + system.thermostat.heating(system, motion.rate)
    speed = math.sqrt(2 * hot) * layout.particles.inverse_sqrt_mass.max()
    for edge, next_period in stepping.shells:
        closing = _SKIN_DEVIATIONS * speed + 0.5 * abs(motion.rate) * edge
        radii.append(edge + max(closing * (next_period - period) * motion.time_step, _LEAST_SKIN))
        period = next_period
    return radii


def _shells(
    system: ParticleSystem,
    layout: Layout,
    stepping: Stepping,
    widths: tuple[float, ...],
    half_widths: tuple[float, float],
) -> shells.Shells:
    """Allocate the lists of the shells.

    `half_widths` are half the brick's least edge, and half the least width between the cell's
    faces.
    """
    may_be_near = stepping.shells or system.pair_table  # older samples keep their round-off
    half_width, near_radius = half_widths[0], half_widths[1] if may_be_near else 0.0
    assert layout.members
    cutoffs = [*(shell.inner_radius for shell in stepping.shells), system.cutoff]
    periods = [1, *(shell.period for shell in stepping.shells)]
    contact = system.thermostat.reach
    if stepping.shells:
        outer = system.cutoff
        radii = [*np.minimum(_inner_radii(system, layout, stepping), cutoffs[1:]), outer]
        contact = contact and radii[0]
    else:
        radii = [min(system.reach + _skin(system, layout), half_width)]
        outer = min(system.reach + _OUTER_SKINS * (radii[0] - system.reach), half_width)
        contact = contact and contact + radii[0] - system.reach
    sizes = widths, (half_width, near_radius), (outer, contact)
    found = clusters.allocate(layout.members, *sizes, system.density, layout.threads)
    rows = list(zip(cutoffs, radii, periods, strict=True))
    lists = shells.allocate(found, rows, system.reach, system.density, layout.threads)
    if system.pair_table is None:
        return lists
    own = np.maximum(system.pair_table.cutoffs, system.thermostat.reach) + radii[0] - system.reach
    return lists._replace(own_radii=tabulated(own[None, None] ** 2))


@dataclass
class Shear:
    """Steady shear, in the system's own box."""

    rate: float

    def segments(
        self, system: ParticleSystem, layout: Layout, stepping: Stepping, most: float
    ) -> Iterator[Segment]:
        """Yield segments of at `most` so many steps."""
        flow, gradient, vorticity, *_ = (edge / data.TICKS for edge in (*system.box, 1.0))
        along, up, *across = system.box
        narrowest = min(along / math.hypot(1, along / up / 2), up, *across)  # at the greatest tilt
        grid: Grid
        if layout.members:
            grid = _shells(system, layout, stepping, system.box, (up / 2, narrowest / 2))
        elif layout.classes:
            radius = min(system.reach + _skin(system, layout), up / 2)
            grid = layout.classes.lists(layout.particles, system.box, system.volume, radius, True)
        else:
            skin = _skin(system, layout)
            grid = neighbours.allocate(system.box, layout.particles, system.reach, skin)
        cell, stride = ShearedBox(flow, gradient, vorticity, 0.0), _stride(grid, most)
        for last in range(stride - 1, stepping.steps + stride, stride):
            yield Segment(cell, grid, min(last, stepping.steps))


@dataclass
class Straining:
    """Any constant velocity gradient. The cell's `edges` move along with the segments."""

    gradient: Array
    """(3, 3)"""
    edges: Array
    """(d, d): the edges as columns."""

    @property
    def rate(self) -> float:
        """Twice the fastest compression, which in simple shear is the shear rate."""
        return -float(np.linalg.eigvalsh(self.gradient + self.gradient.T)[0])

    def segments(
        self, system: ParticleSystem, layout: Layout, stepping: Stepping, most: float
    ) -> Iterator[Segment]:
        size, strain = system.dimension, self.gradient * stepping.time_step
        stretch = expm(strain)
        affine = self.gradient, strain / 2, np.linalg.inv(np.eye(3) + strain / 2), stretch
        pace = float(shear_rate(self.gradient)) * stepping.time_step
        most, step = min(most, 2 * SEGMENT_STRAIN / pace) if pace else most, 0
        while step < stepping.steps:
            self._reduce(layout.particles)
            segments = math.ceil((stepping.steps - step) / most)
            steps = math.ceil((stepping.steps - step) / segments)
            last_edges = np.linalg.matrix_power(stretch, steps)[:size, :size] @ self.edges
            grid = _grid(system, layout, stepping, np.stack([self.edges, last_edges]))
            steps = _stride(grid, steps)
            edges = np.eye(3)
            edges[:size, :size] = self.edges
            step += steps
            yield Segment(Lattice.of(edges, affine, size == 2), grid, step)
            self.edges = np.linalg.matrix_power(stretch, steps)[:size, :size] @ self.edges

    def _reduce(self, particles: data.Particles) -> None:
        """Change to the shortest edges of the lattice. That is an integer matrix, and moves
        nothing."""
        shorter, size = lattices.reduced(self.edges), len(self.edges)
        change = np.rint(np.linalg.solve(shorter, self.edges)).astype(np.int32)
        fractions = particles.position.reshape(-1, ROW)[:, :size]
        fractions[:], self.edges = fractions @ change.T, shorter


def _grid(system: ParticleSystem, layout: Layout, stepping: Stepping, ends: Array) -> Grid:
    """Allocate the lists for a cell that moves from one to the other of these (2, d, d) edges."""
    margin = 1 - SEGMENT_STRAIN**2  # for the way between
    bricks = margin * lattices.brick(ends).min(axis=0)
    if bricks.min() < 2 * system.longest_interaction:
        raise SampleError(
            f"The flow has thinned the periodic cell to {bricks.min():.3g}. Make the box larger."
        )
    widths = margin / np.linalg.norm(np.linalg.inv(ends), axis=-1).max(axis=0)
    box = (bricks[0], *widths[1:])
    if layout.members:
        return _shells(system, layout, stepping, box, (bricks.min() / 2, widths.min() / 2))
    radius = float(min(system.reach + _skin(system, layout), bricks.min() / 2, widths[1:].min()))
    if layout.classes:
        return layout.classes.lists(layout.particles, box, system.volume, radius, False)
    return neighbours.allocate_pencils(box, system.density, layout.particles, system.reach, radius)
