"""g(r), S(k) and the molecules' shapes, against sums over all pairs and exact values."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.engine import Frame, Particles
from hmmflow.store.particles import as_fractions, as_ticks
from hmmflow.structure import conformation, pairs
from hmmflow.structure.cells import compact, is_upright, upright
from hmmflow.structure.molecules import Molecules
from hmmflow.structure.scattering import WaveGrid, structure_factors
from tests.particles.readers import Read, separations

seeds, dimensions = st.integers(0, 2**32 - 1), st.sampled_from([2, 3])


def particles(count, bonds=(), masses=1.0):
    return Particles(
        species=np.zeros(count, int),
        names=("a",),
        masses=np.ones(count) * masses,
        diameters=np.ones(count),
        bonds=np.array(bonds, int).reshape(-1, 2),
    )


def any_frame(random, dimension, count=40, is_turned=True):
    """A cell that is tilted by up to three edges, and perhaps turned and mirrored."""
    cell = np.diag(random.uniform(4, 6, dimension))
    cell[1, 0] = random.uniform(-3, 3) * cell[0, 0]
    if is_turned:
        cell = cell @ np.linalg.qr(random.normal(size=cell.shape))[0]
    return Frame(cell, random.random((count, dimension)))


def distances(frame):
    return separations(Read(frame.cell, frame.positions, None, None), len(frame.cell))


@settings(max_examples=12)
@given(seeds, dimensions, st.booleans())
def test_another_cell_keeps_the_lattice_the_distances_and_the_handedness(seed, size, is_turned):
    frame = any_frame(np.random.default_rng(seed), size, 8, is_turned)
    near, turned = compact(frame), upright(frame)
    for change in (near.cell, near.positions - frame.positions):
        assert (whole := change @ np.linalg.inv(frame.cell)) == pytest.approx(np.rint(whole))
    assert np.linalg.det([near.cell, turned.cell]) == pytest.approx([frame.volume] * 2)
    assert is_upright(turned.cell) and (is_turned or is_upright(near.cell))
    assert (np.abs(np.tril(turned.cell, -1)) <= turned.cell.diagonal() * 0.500001).all()
    assert distances(turned) == pytest.approx(distances(near))


@given(st.floats(-3, 3))
@settings(max_examples=30)
def test_a_stored_position_is_within_half_a_tick(fraction):
    gap = as_fractions(as_ticks(np.array(fraction))) - fraction
    assert abs(gap - np.rint(gap)) <= 2**-33 * 1.001


@settings(max_examples=10)
@given(seeds, dimensions)
def test_the_pair_distribution_counts_every_pair_once(seed, size):
    frame = compact(any_frame(np.random.default_rng(seed), size))
    species, edges = np.arange(40) // 30, pairs.shell_edges([frame], particles(40))
    whole, partial = pairs.pair_distributions(frame, species, edges)
    shells = np.diff(edges**size) * {2: np.pi, 3: 4 * np.pi / 3}[size] / frame.volume
    apart = distances(frame)
    assert whole * shells * 40 * 39 == pytest.approx(np.histogram(apart, edges)[0])
    assert partial[1, 0] * shells * 300 == pytest.approx(np.histogram(apart[:30, 30:], edges)[0])
    assert partial[1, 1] * shells * 90 == pytest.approx(np.histogram(apart[30:, 30:], edges)[0])


def test_counting_around_some_particles_alone_is_unbiased(monkeypatch):
    monkeypatch.setattr(pairs, "_MOST_PAIRS", 2e4)
    frame = compact(any_frame(np.random.default_rng(0), 3, 2000))
    whole, _ = pairs.pair_distributions(frame, np.zeros(2000, int), np.linspace(0, 2, 2))
    assert whole == pytest.approx(1, abs=4 / np.sqrt(2e4))


@settings(max_examples=10)
@given(seeds, dimensions)
def test_the_structure_factor_is_that_of_the_sheared_cells_own_waves(seed, size):
    frame = compact(any_frame(np.random.default_rng(seed), size, is_turned=False))
    grid, species = WaveGrid.of(frame, True), np.arange(40) // 30
    whole, partial = structure_factors(frame, species, grid)
    kx, ky = np.meshgrid(grid.axis(0), grid.axis(1), indexing="ij")
    shift = kx * frame.cell[1, 0] / frame.cell[1, 1]
    ky = ky - shift + grid.steps[1] * np.rint(shift / grid.steps[1])
    waves = np.exp(1j * np.stack([kx, ky], axis=-1) @ frame.positions[:, :2].T)
    waves[tuple(grid.reach)] = np.nan
    assert whole == pytest.approx(abs(waves.sum(axis=-1)) ** 2 / 40, nan_ok=True)
    assert partial[1] == pytest.approx(abs(waves[..., 30:].sum(axis=-1)) ** 2 / 10, nan_ok=True)


def test_a_turned_lattice_scatters_at_its_bragg_angle():
    turn = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])
    frame = Frame(5 * turn, np.array(list(itertools.product(range(5), repeat=3))) / 5)
    grid = WaveGrid.of(frame, False)
    whole, _ = structure_factors(frame, np.zeros(125, int), grid)
    assert whole[tuple(grid.reach + np.array([4, 3]))] == pytest.approx(125)
    assert whole[tuple(grid.reach + np.array([4, -3]))] == pytest.approx(0, abs=1e-9)


@settings(max_examples=20)
@given(seeds, dimensions)
def test_branched_molecules_in_any_order_become_whole(seed, size):
    random = np.random.default_rng(seed)
    frame, order = compact(any_frame(random, size)), random.permutation(40)
    places, bonds = frame.positions, []
    for at in (each for each in range(40) if each % 20):
        parent = order[at - random.integers(1, min(at % 20, 2) + 1)]
        places[order[at]] = places[parent] + random.uniform(-0.2, 0.9, size)
        bonds.append((order[at], parent))
    wrapped = Frame(frame.cell, places @ np.linalg.inv(frame.cell) % 1)
    molecules = Molecules(particles(40, bonds, masses := random.uniform(1, 3, 40)))
    tensors, _ = conformation.shapes(wrapped, molecules)
    for own in order.reshape(2, 20):
        expected = np.cov(places[own].T, aweights=masses[own], bias=True)
        assert tensors[molecules.owner[own[0]]] == pytest.approx(expected)


def test_the_ends_are_those_of_the_backbone_and_a_ring_has_none():
    backbone = [(1, 0), (0, 2), (2, 3), (3, 4), (2, 5)]
    molecules = Molecules(particles(10, [*backbone, (6, 7), (7, 8), (8, 6)]))
    assert np.sort(molecules.ends).tolist() == [[1, 4], [-1, -1], [9, 9]]
    assert [each.name for each in conformation.chain_kinds(molecules)] == ["3 × a", "6 × a"]
