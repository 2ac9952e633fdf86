"""The forces within molecules, for eight molecules of one kind at a time.

Such a pack lies in memory atom by atom, with the molecules across the lanes. Every term depends on
*links*, the separations of two atoms. So a pack's links are found once, the terms add their forces
−∂U/∂link to them, and those are handed to the two ends. That keeps Newton's third law exact, and
gives the virial as Σ link ⊗ force.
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
from hmmflow.md.potentials import ENERGY_FACTOR

_LEAST_SINE = 1e-3
"""Of an angle. Nearer to straight, its plane is lost in round-off."""
_LEAST_SLACK = 0.01
"""1 − r²/R₀² of a FENE bond that is about to break."""
_ARCCOS = tuple(
    Chebyshev.interpolate(lambda x: np.arccos(x) / np.sqrt(1 - x), 8, domain=[0, 1])
    .convert(kind=Polynomial)
    .coef[::-1]
    .tolist()
)
"""arccos(x) / √(1 − x) is smooth from 0 to 1. This is it to 10⁻⁸, highest power first."""


class Terms(NamedTuple):
    """Those of one form, for all kinds of molecule."""

    starts: Integers
    """(kinds + 1,)"""
    links: Integers
    """(terms, 1 to 3), along the chain of the term's atoms."""
    signs: NDArray[np.float32]
    """−1 where a link points against that chain."""
    constants: NDArray[np.float32]
    """(terms, ...), as in `ForceField`."""


class Bonded(NamedTuple):
    potential: Any
    """The `PairPotential` of `pairs`."""
    sizes: Integers
    """(kinds,): atoms in a molecule."""
    starts: Integers
    """(kinds + 1,): of their links."""
    ends: Integers
    """(links, 2): a link points from the first of these atoms to the second."""
    springs: Terms
    fene: Terms
    pairs: Terms
    """Scaled pairs, with the potential's coefficients, the squared cutoff and the energy there."""
    angles: Terms
    torsions: Terms
    room: NDArray[np.float32]
    """(threads, links, 6, lanes): each link and its force."""


@inlined
def _triple(room: Any, link: int, first: int) -> Any:
    return (
        load(room, (link, first, 0)),
        load(room, (link, first + 1, 0)),
        load(room, (link, first + 2, 0)),
    )


@inlined
def _set_triple(room: Any, link: int, first: int, triple: Any) -> None:
    store(room, (link, first, 0), triple[0])
    store(room, (link, first + 1, 0), triple[1])
    store(room, (link, first + 2, 0), triple[2])


@inlined
def _link(room: Any, terms: Terms, term: int, which: int) -> Any:
    return scaled(_triple(room, terms.links[term, which], 0), terms.signs[term, which])


@inlined
def _pull(room: Any, terms: Terms, term: int, which: int, force: Any) -> None:
    link = terms.links[term, which]
    _set_triple(room, link, 3, plus(_triple(room, link, 3), force, terms.signs[term, which]))


@inlined
def _arccos(cosine: Any) -> Any:
    size, series = maximum(cosine, 0 - cosine), singles(0)
    for coefficient in _ARCCOS:
        series = series * size + coefficient
    acute = series * root(maximum(1 - size, 0))
    return either(cosine < 0, math.pi - acute, acute)


@inlined
def _springs(room: Any, terms: Terms, kind: int) -> Any:
    energy = singles(0)
    for term in range(terms.starts[kind], terms.starts[kind + 1]):
        r, stiffness = _link(room, terms, term, 0), terms.constants[term, 0]
        length = root(dot(r, r))
        stretch = length - terms.constants[term, 1]
        _pull(room, terms, term, 0, scaled(r, -2 * stiffness * stretch / length))
        energy += stiffness * stretch * stretch
    return energy


@inlined
def _fene(room: Any, terms: Terms, kind: int, measured: bool) -> Any:
    """The energy of all lanes if `measured`, and whether every bond is whole."""
    energy, excess = 0.0, singles(0)
    for term in range(terms.starts[kind], terms.starts[kind + 1]):
        r, stiffness = _link(room, terms, term, 0), terms.constants[term, 0]
        limit = terms.constants[term, 1] ** 2
        slack = 1 - dot(r, r) * (1 / limit)
        excess, slack = maximum(_LEAST_SLACK - slack, excess), maximum(slack, _LEAST_SLACK)
        _pull(room, terms, term, 0, scaled(r, -stiffness / slack))
        if measured:
            energy -= 0.5 * stiffness * limit * math.log(product(slack))
    return energy, largest(excess) <= 0


@inlined
def _pairs(room: Any, terms: Terms, kind: int, potential: Any, strongest: float) -> Any:
    energy = singles(0)
    for term in range(terms.starts[kind], terms.starts[kind + 1]):
        r, constants = _link(room, terms, term, 0), terms.constants[term]
        acts = dot(r, r) < constants[-2]
        s2 = only(acts, 1 / dot(r, r))
        _pull(
            room,
            terms,
            term,
            0,
            scaled(r, minimum(pair_force(potential, constants, s2), strongest)),
        )
        whole = pair_energy(potential, constants, s2, 1.0, 0.0)
        energy += only(acts, whole * (1 / ENERGY_FACTOR) - constants[-1])
    return energy


@inlined
def _angles(room: Any, terms: Terms, kind: int) -> Any:
    """With links a and b along the chain, cos θ = −a·b / (|a| |b|)."""
    energy = singles(0)
    for term in range(terms.starts[kind], terms.starts[kind + 1]):
        a, b, k = _link(room, terms, term, 0), _link(room, terms, term, 1), terms.constants[term]
        over_aa, over_bb = 1 / dot(a, a), 1 / dot(b, b)
        over_ab = root(over_aa * over_bb)
        cosine = (0 - dot(a, b)) * over_ab
        bend = _arccos(cosine) - k[1]
        sine = root(maximum(1 - cosine * cosine, _LEAST_SINE**2))
        slope = k[3] + 2 * k[4] * cosine - 2 * k[0] * bend / sine  # dU/dcos θ
        _pull(room, terms, term, 0, combined(a, slope * cosine * over_aa, b, slope * over_ab))
        _pull(room, terms, term, 1, combined(b, slope * cosine * over_bb, a, slope * over_ab))
        energy += k[0] * bend * bend + k[2] + cosine * (k[3] + k[4] * cosine)
    return energy


@inlined
def _torsions(room: Any, terms: Terms, kind: int) -> Any:
    """With links a, b and c, cos φ = m·n / (|m| |n|) for the normals m = a × b and n = b × c.

    All three are polynomials in the links' scalar products, which gives the gradient.
    """
    energy = singles(0)
    for term in range(terms.starts[kind], terms.starts[kind + 1]):
        a, b = _link(room, terms, term, 0), _link(room, terms, term, 1)
        c, k = _link(room, terms, term, 2), terms.constants[term]
        aa, ab, ac, bb, bc, cc = dot(a, a), dot(a, b), dot(a, c), dot(b, b), dot(b, c), dot(c, c)
        over_mm = 1 / maximum(aa * bb - ab * ab, _LEAST_SINE**2 * aa * bb)
        over_nn = 1 / maximum(bb * cc - bc * bc, _LEAST_SINE**2 * bb * cc)
        over_mn = root(over_mm * over_nn)
        x = (ab * bc - ac * bb) * over_mn
        slope = k[1] + x * (2 * k[2] + x * (3 * k[3] + x * (4 * k[4])))
        both, first, last = slope * over_mn, slope * x * over_mm, slope * x * over_nn
        on_a, on_c = first * ab + both * bc, last * bc + both * ab
        _pull(room, terms, term, 0, plus(combined(a, first * bb, c, both * bb), b, 0 - on_a))
        _pull(room, terms, term, 2, plus(combined(c, last * bb, a, both * bb), b, 0 - on_c))
        along = 2 * both * ac + first * aa + last * cc
        _pull(room, terms, term, 1, plus(combined(a, 0 - on_a, c, 0 - on_c), b, along))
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
    """Add the forces to particles that are whole packs of one kind. False if a bond has broken.

    `scales` are the unit of force, the strongest pair force, and the weight with which the virial
    goes into the sums. The energy does if `measured`.
    """
    (unit, strongest, weight), room, zero = scales, bonded.room[rank], singles(0)
    ends = bonded.ends[bonded.starts[kind] : bonded.starts[kind + 1]]
    virial, is_whole = (zero, zero, zero, zero, zero, zero), True
    for pack in range(0, particles.number if len(ends) else 0, LANES * bonded.sizes[kind]):
        is_real = singles(load(particles.lightness, pack)) > 0
        for link in range(len(ends)):
            tail = load_rows(particles.position, ROW * (pack + LANES * ends[link, 0]))
            head = load_rows(particles.position, ROW * (pack + LANES * ends[link, 1]))
            r = separation(cell, (head[0] - tail[0], head[1] - tail[1], head[2] - tail[2]))
            _set_triple(room, link, 0, r)
            _set_triple(room, link, 3, (zero, zero, zero))
        energy = _springs(room, bonded.springs, kind)
        energy += _pairs(room, bonded.pairs, kind, bonded.potential, strongest)
        energy += _angles(room, bonded.angles, kind) + _torsions(room, bonded.torsions, kind)
        stretched, holds = _fene(room, bonded.fene, kind, measured)
        is_whole &= holds
        if measured:
            sums.energy += total(only(is_real, energy)) + stretched
        for link in range(len(ends)):
            x, y, z = _triple(room, link, 3)
            f = only(is_real, x), only(is_real, y), only(is_real, z)
            virial, f = plus_outer(virial, _triple(room, link, 0), f), scaled(f, 1 / unit)
            whole = integers(f[0]), integers(f[1]), integers(f[2])
            add_to_rows(particles.force, ROW * (pack + LANES * ends[link, 1]), whole)
            add_to_rows(particles.force, ROW * (pack + LANES * ends[link, 0]), scaled(whole, -1))
    add_lanes(sums.flux, virial, weight)
    return is_whole
