"""The forces within molecules, for a batch of eight molecules of one species at a time.

A batch lies in memory atom by atom, with the molecules across the lanes. Every term depends on
*links*, which are the separations of two atoms. So a batch's links are computed once, the terms add
their forces −∂U/∂link to them, and those are handed to the two ends. That keeps Newton's third law
exact, and gives the virial as Σ link ⊗ force.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from hmmflow.compiler import inlined, part
from hmmflow.md.kernels.cell import Cell, separation
from hmmflow.md.kernels.data import Integers, Particles
from hmmflow.md.kernels.forces import add_lanes, plus_outer
from hmmflow.md.kernels.potentials import pair_energy, pair_force
from hmmflow.md.kernels.rows import ROW, add_to_rows, load_rows
from hmmflow.md.kernels.simd import (
    LANES,
    either,
    integers,
    largest,
    load,
    maximum,
    minimum,
    only,
    product,
    root,
    singles,
    store,
    total,
)
from hmmflow.md.kernels.vectors import combined, dot, plus, scaled
from hmmflow.md.potentials.base import ENERGY_FACTOR

_LEAST_SINE = 1e-3
"""The floor on an angle's sine. Nearer to straight, the angle's plane is lost in round-off."""
_LEAST_MARGIN = 0.01
"""A FENE bond counts as broken when 1 − r²/R₀² falls below this."""
_ARCCOS = tuple(
    Chebyshev.interpolate(lambda x: np.arccos(x) / np.sqrt(1 - x), 8, domain=[0, 1])
    .convert(kind=Polynomial)
    .coef[::-1]
    .tolist()
)
"""The polynomial, highest power first, that gives arccos(x)/√(1 − x) to 10⁻⁸ from 0 to 1."""


class TermTable(NamedTuple):
    """The terms of one form, for all species of molecule."""

    starts: Integers
    """(species + 1,): the first term of each species."""
    link_indices: Integers
    """(terms, 1 to 3): the links along the chain of the term's atoms."""
    signs: NDArray[np.float32]
    """−1 where a link points against that chain."""
    constants: NDArray[np.float32]
    """(terms, ...), as in `ForceField`."""


class Bonded(NamedTuple):
    """All terms within the molecules, with the links that they depend on."""

    potential: Any
    """The `PairPotential` of `pairs`."""
    sizes: Integers
    """(species,): the atoms in a molecule."""
    starts: Integers
    """(species + 1,): the first link of each species."""
    ends: Integers
    """(links, 2): a link points from the first of these atoms to the second."""
    springs: TermTable
    fene: TermTable
    pairs: TermTable
    """Scaled pairs, with the potential's coefficients, the squared cutoff and the energy there."""
    angles: TermTable
    torsions: TermTable
    workspace: NDArray[np.float32]
    """(threads, links, 6, lanes): each link and its force."""


@inlined
def _triple(links: Any, link: int, first: int) -> Any:
    x, y = load(links, (link, first, 0)), load(links, (link, first + 1, 0))
    return x, y, load(links, (link, first + 2, 0))


@inlined
def _set_triple(links: Any, link: int, first: int, triple: Any) -> None:
    store(links, (link, first, 0), triple[0])
    store(links, (link, first + 1, 0), triple[1])
    store(links, (link, first + 2, 0), triple[2])


@inlined
def _link(links: Any, terms: TermTable, term: int, which: int) -> Any:
    return scaled(_triple(links, terms.link_indices[term, which], 0), terms.signs[term, which])


@inlined
def _add_force(links: Any, terms: TermTable, term: int, which: int, force: Any) -> None:
    link = terms.link_indices[term, which]
    _set_triple(links, link, 3, plus(_triple(links, link, 3), force, terms.signs[term, which]))


@inlined
def _arccos(cosine: Any) -> Any:
    size, series = maximum(cosine, 0 - cosine), singles(0)
    for coefficient in _ARCCOS:
        series = series * size + coefficient
    acute = series * root(maximum(1 - size, 0))
    return either(cosine < 0, math.pi - acute, acute)


@inlined
def _springs(links: Any, terms: TermTable, kind: int) -> Any:
    energy = singles(0)
    for term in range(terms.starts[kind], terms.starts[kind + 1]):
        r, stiffness = _link(links, terms, term, 0), terms.constants[term, 0]
        length = root(dot(r, r))
        stretch = length - terms.constants[term, 1]
        _add_force(links, terms, term, 0, scaled(r, -2 * stiffness * stretch / length))
        energy += stiffness * stretch * stretch
    return energy


@inlined
def _fene(links: Any, terms: TermTable, kind: int, measured: bool) -> Any:
    """Return the energy of all lanes if `measured`, and whether every bond is intact."""
    energy, excess = 0.0, singles(0)
    for term in range(terms.starts[kind], terms.starts[kind + 1]):
        r, stiffness = _link(links, terms, term, 0), terms.constants[term, 0]
        limit = terms.constants[term, 1] ** 2
        margin = 1 - dot(r, r) * (1 / limit)
        excess, margin = maximum(_LEAST_MARGIN - margin, excess), maximum(margin, _LEAST_MARGIN)
        _add_force(links, terms, term, 0, scaled(r, -stiffness / margin))
        if measured:
            energy -= 0.5 * stiffness * limit * math.log(product(margin))
    return energy, largest(excess) <= 0


@inlined
def _pairs(links: Any, terms: TermTable, kind: int, potential: Any, force_limit: float) -> Any:
    energy = singles(0)
    for term in range(terms.starts[kind], terms.starts[kind + 1]):
        r, constants = _link(links, terms, term, 0), terms.constants[term]
        acts = dot(r, r) < constants[-2]
        s2 = only(acts, 1 / dot(r, r))
        force = minimum(pair_force(potential, constants, s2), force_limit)
        _add_force(links, terms, term, 0, scaled(r, force))
        whole = pair_energy(potential, constants, s2, 1.0, 0.0)
        energy += only(acts, whole * (1 / ENERGY_FACTOR) - constants[-1])
    return energy


@inlined
def _angles(links: Any, terms: TermTable, kind: int) -> Any:
    """Add the angles' forces. With links a and b along the chain, cos θ = −a·b / (|a| |b|)."""
    energy = singles(0)
    for term in range(terms.starts[kind], terms.starts[kind + 1]):
        a, b, k = _link(links, terms, term, 0), _link(links, terms, term, 1), terms.constants[term]
        over_aa, over_bb = 1 / dot(a, a), 1 / dot(b, b)
        over_ab = root(over_aa * over_bb)
        cosine = (0 - dot(a, b)) * over_ab
        bend = _arccos(cosine) - k[1]
        sine = root(maximum(1 - cosine * cosine, _LEAST_SINE**2))
        slope = k[3] + 2 * k[4] * cosine - 2 * k[0] * bend / sine  # dU/dcos θ
        _add_force(links, terms, term, 0, combined(a, slope * cosine * over_aa, b, slope * over_ab))
        _add_force(links, terms, term, 1, combined(b, slope * cosine * over_bb, a, slope * over_ab))
        energy += k[0] * bend * bend + k[2] + cosine * (k[3] + k[4] * cosine)
    return energy


@inlined
def _torsions(links: Any, terms: TermTable, kind: int) -> Any:
    """Add the torsions' forces, and return their energy.

    With links a, b and c, cos φ = m·n / (|m| |n|) for the normals m = a × b and n = b × c. All
    three factors are polynomials in the links' scalar products, which gives the gradient.
    """
    energy = singles(0)
    for term in range(terms.starts[kind], terms.starts[kind + 1]):
        a, b = _link(links, terms, term, 0), _link(links, terms, term, 1)
        c, k = _link(links, terms, term, 2), terms.constants[term]
        aa, ab, ac, bb, bc, cc = dot(a, a), dot(a, b), dot(a, c), dot(b, b), dot(b, c), dot(c, c)
        over_mm = 1 / maximum(aa * bb - ab * ab, _LEAST_SINE**2 * aa * bb)
        over_nn = 1 / maximum(bb * cc - bc * bc, _LEAST_SINE**2 * bb * cc)
        over_mn = root(over_mm * over_nn)
        x = (ab * bc - ac * bb) * over_mn
        slope = k[1] + x * (2 * k[2] + x * (3 * k[3] + x * (4 * k[4])))
        both, first, last = slope * over_mn, slope * x * over_mm, slope * x * over_nn
        on_a, on_c = first * ab + both * bc, last * bc + both * ab
        _add_force(links, terms, term, 0, plus(combined(a, first * bb, c, both * bb), b, 0 - on_a))
        _add_force(links, terms, term, 2, plus(combined(c, last * bb, a, both * bb), b, 0 - on_c))
        along = 2 * both * ac + first * aa + last * cc
        _add_force(links, terms, term, 1, plus(combined(a, 0 - on_a, c, 0 - on_c), b, along))
        energy += k[0] + x * (k[1] + x * (k[2] + x * (k[3] + x * k[4])))
    return energy


@part
def add_forces(
    particles: Particles,
    bonded: Bonded,
    kind: int,
    cell: Cell,
    scales: tuple[float, float, float],
    measured: bool,
    sums: Any,
    rank: int,
) -> bool:
    """Add the bonded forces to whole batches of one species. Return False if a bond has broken.

    `scales` are the unit of force, the limit on a pair force, and the weight of the virial in the
    sums. The energy is added to the sums only if `measured`.
    """
    (unit, force_limit, weight), links, zero = scales, bonded.workspace[rank], singles(0)
    ends = bonded.ends[bonded.starts[kind] : bonded.starts[kind + 1]]
    virial, bonds_intact = (zero, zero, zero, zero, zero, zero), True
    for batch in range(0, particles.number if len(ends) else 0, LANES * bonded.sizes[kind]):
        is_real = singles(load(particles.inverse_sqrt_mass, batch)) > 0
        for link in range(len(ends)):
            tail = load_rows(particles.position, ROW * (batch + LANES * ends[link, 0]))
            head = load_rows(particles.position, ROW * (batch + LANES * ends[link, 1]))
            r = separation(cell, (head[0] - tail[0], head[1] - tail[1], head[2] - tail[2]))
            _set_triple(links, link, 0, r)
            _set_triple(links, link, 3, (zero, zero, zero))
        energy = _springs(links, bonded.springs, kind)
        energy += _pairs(links, bonded.pairs, kind, bonded.potential, force_limit)
        energy += _angles(links, bonded.angles, kind) + _torsions(links, bonded.torsions, kind)
        stretched, holds = _fene(links, bonded.fene, kind, measured)
        bonds_intact &= holds
        if measured:
            sums.energy += total(only(is_real, energy)) + stretched
        for link in range(len(ends)):
            x, y, z = _triple(links, link, 3)
            f = only(is_real, x), only(is_real, y), only(is_real, z)
            virial, f = plus_outer(virial, _triple(links, link, 0), f), scaled(f, 1 / unit)
            whole = integers(f[0]), integers(f[1]), integers(f[2])
            add_to_rows(particles.force, ROW * (batch + LANES * ends[link, 1]), whole)
            add_to_rows(particles.force, ROW * (batch + LANES * ends[link, 0]), scaled(whole, -1))
    add_lanes(sums.flux, virial, weight)
    return bonds_intact
