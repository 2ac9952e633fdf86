"""Two liquids, a crystal of colloids and a shear band are told from what merely looks like them."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.closure.measure.statistics import mean_estimate
from hmmflow.engine import Frame, Particles
from hmmflow.engines.lammps.frames import AtomState, velocity_profile
from hmmflow.engines.phase_watch import large_radii, void_share
from hmmflow.engines.single_phase import is_crystal, vapour_share
from hmmflow.structure.aggregation import aggregated_species, mean_contacts
from hmmflow.structure.banding import slow_band
from hmmflow.structure.crystals import bond_order, crystal_species
from hmmflow.structure.demixing import excess_powers, separated_component
from hmmflow.structure.molecules import Molecules

CELL = np.array([[12.0, 0, 0], [4, 12, 0], [0, 0, 12]])
SLABS = (np.arange(16) + 0.5) / 16 - 0.5


def mixture(counts, diameters=(1.0, 1.0), bonds=()):
    species = np.repeat([0, 1], counts)
    sizes = {"masses": np.ones(len(species)), "diameters": np.array(diameters)[species]}
    links = np.array(bonds, int).reshape(-1, 2)
    return Molecules(Particles(species=species, names=("A", "B"), bonds=links, **sizes))


def suspension(random, centres, diameter, edge, solvent):
    """An ideal solvent outside spheres at these fractions of a cube."""
    points = random.random((solvent, 3))
    for centre in centres:
        gaps = (points - centre + 0.5) % 1 - 0.5
        points = points[np.linalg.norm(gaps, axis=1) * edge > (diameter + 1) / 2]
    frame = Frame(edge * np.eye(3), np.concatenate([centres % 1, points]))
    return frame, mixture([len(centres), len(points)], (diameter, 1.0))


def test_two_slabs_have_demixed_and_a_random_mixture_or_a_bubble_has_not():
    molecules = mixture([500, 500])
    for seed in range(10):
        places = np.random.default_rng(seed).random((1000, 3))
        assert separated_component([Frame(CELL, places)], molecules) is None
        assert separated_component([Frame(CELL, places * [1, 0.5, 1])], molecules) is None
    places[:, 2] = (places[:, 2] + molecules.particles.species) / 2
    # One of this cell's four longest waves has the amplitude 2/π of a slab.
    powers = excess_powers([Frame(CELL, places)], molecules, molecules.particles.species)
    assert powers == pytest.approx(500 * (2 / np.pi) ** 2 / 4, rel=0.15)
    assert "the particles of species" in separated_component([Frame(CELL, places)], molecules)


def test_chains_in_a_solvent_have_demixed_only_if_they_gather():
    first = np.flatnonzero(np.arange(1, 601) % 20)
    molecules = mixture([600, 600], bonds=np.column_stack([first, first + 1]))
    for seed in range(10):
        random = np.random.default_rng(seed)
        walks = random.normal(0, 0.3 / 12, (30, 20, 3)).cumsum(axis=1) + random.random((30, 1, 3))
        places = np.concatenate([walks.reshape(-1, 3) % 1, random.random((600, 3))])
        assert separated_component([Frame(CELL, places)], molecules) is None
    places[:, 1] = (places[:, 1] + molecules.particles.species) / 2
    assert separated_component([Frame(CELL, places)], molecules) == "the molecules of species A"


def test_a_colloid_is_neither_a_void_nor_a_second_phase_but_a_hole_is_a_void():
    centres = np.array([[0.2, 0.2, 0.2], [0.7, 0.3, 0.4]])
    frame, molecules = suspension(np.random.default_rng(0), centres, 10, 22, 7000)
    radii, edges = large_radii(molecules.particles, frame.spacing), (22, 22, 22)
    assert separated_component([frame], molecules) is None
    assert void_share(frame.fractions, edges, 2000, radii) == 0
    assert vapour_share(frame.fractions, edges, radii) < 0.002
    radii[0] = 0
    assert void_share(frame.fractions, edges, 2000, radii) > 0.005
    assert vapour_share(frame.fractions, edges, radii) > 0.01


def test_clusters_of_colloids_have_aggregated_and_scattered_ones_have_not():
    tetrahedron = np.array([[0, 0, 0], [1, 1, 0], [1, 0, 1], [0, 1, 1]]) * 3 / 2**0.5 / 24
    corners = np.array([*itertools.product((0, 0.5), repeat=3)])
    clusters = (corners[:, None] + tetrahedron).reshape(-1, 3)
    frame, molecules = suspension(np.random.default_rng(0), clusters, 3, 24, 500)
    assert aggregated_species([frame], molecules) == ("A", 3)
    for seed in range(20):
        random = np.random.default_rng(seed)
        frame, molecules = suspension(random, random.random((32, 3)), 3, 24, 500)
        assert aggregated_species([frame], molecules) is None


@pytest.mark.parametrize("size", [2, 3])
def test_a_close_packing_has_no_more_contacts_than_hard_spheres_may(size):
    corners = np.array([*itertools.product(range(4), repeat=3)])
    lattices = {
        2: Frame(np.array([[1, 0], [0.5, 0.75**0.5]]), corners[::4, :2] / 4),
        3: Frame(np.eye(3), corners[corners.sum(axis=1) % 2 == 0] / 4),
    }
    contacts, most = mean_contacts([lattices[size]])
    assert contacts == 6 * (size - 1) < most


def test_the_colloids_alone_can_be_a_crystal():
    random, corners = np.random.default_rng(0), np.array([*itertools.product(range(4), repeat=3)])
    sites = corners[corners.sum(axis=1) % 2 == 0] / 4
    frame, molecules = suspension(random, sites + random.normal(0, 0.015, (32, 3)), 3, 12, 3000)
    assert (crystal_species([frame], molecules), is_crystal([frame])) == ("A", False)
    frame, molecules = suspension(random, random.random((32, 3)), 3, 12, 3000)
    assert crystal_species([frame], molecules) is None


def test_perfect_lattices_have_their_known_bond_order():
    corners = np.array([*itertools.product(range(4), repeat=3)])
    fcc = Frame(np.eye(3), corners[corners.sum(axis=1) % 2 == 0] / 4)
    assert bond_order(fcc) == pytest.approx(0.57452, abs=1e-5)
    triangles = Frame(np.array([[1, 0], [0.5, 0.75**0.5]]), corners[::4, :2] / 4)
    assert bond_order(triangles) == pytest.approx(1)


def band(profiles, strain=8.0, across=1.0):
    return slow_band(profiles, strain, across, lambda series: mean_estimate(series).error)


@pytest.mark.parametrize("across", [1.0, None])
def test_a_band_must_last_and_stand_out_of_the_noise(across):
    random = np.random.default_rng(0)
    noise = random.normal(size=(2, 200, 16))
    rates = np.where(np.abs(SLABS) < 0.2, 0.2, 1.48)
    profile = (rates.cumsum() - rates / 2) / 16 - 0.5
    assert band(profile + 0.05 * noise, across=across).share == pytest.approx(0.2, abs=0.05)
    assert band(profile + 0.05 * noise, 1.0, across) is None
    for scale in (0.1, 1, 10, 100):
        assert band(SLABS + scale * noise, across=across) is None


def test_a_glass_that_slips_in_one_plane_after_another_has_no_band():
    for seed in range(20):
        planes = np.random.default_rng(seed).uniform(-0.5, 0.5, (4, 40, 1)).repeat(5, axis=1)
        assert band((planes < SLABS) + planes - 0.5) is None
    assert band(np.tile((SLABS > 0.1) - 0.4, (1, 200, 1))).share == 0


@settings(max_examples=20)
@given(rate=st.floats(-2, 2), tilt=st.floats(-6, 6))
def test_the_displacements_in_lammps_give_the_profile_through_any_boundary(rate, tilt):
    random, duration = np.random.default_rng(0), 1.5
    box = np.array([[12, 0, 0], [tilt, 10, 0], [0, 0, 9]])
    begin = AtomState(box, random.random((500, 3)), np.zeros((500, 3)))
    leads = random.uniform(-1, 1, 16)
    moved, sheared = begin.fractions @ box, box.copy()
    moved[:, 0] += duration * (rate * moved[:, 1] + leads[(16 * begin.fractions[:, 1]).astype(int)])
    moved[:, 1:] += random.normal(size=(500, 2))
    sheared[1, 0] = (tilt + rate * duration * 10 + 6) % 12 - 6
    end = AtomState(sheared, moved @ np.linalg.inv(sheared) % 1, begin.velocities)
    assert velocity_profile(begin, end, rate, duration) == pytest.approx(rate * 10 * SLABS + leads)
