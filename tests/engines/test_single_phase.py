"""A sample that is no single liquid says so, and a liquid does not."""

import numpy as np
import pytest

import hmmflow
from hmmflow.engines.single_phase import bragg_peak, vapour_share
from hmmflow.errors import InputError
from tests.engines.lammps.models import needs_lammps
from tests.engines.sampling import lattice

SIGNS = {"gas": "hold a gas", "cavity": "is empty", "tension": "tension", "crystal": "a crystal"}
LJ = "pair_style lj/cut 2.5\npair_coeff 1 1 1 1"
ARGON = {
    "units": "real",
    "temperature": 85,
    "force_field": "pair_style lj/cut 10\npair_coeff 1 1 0.238 3.405\npair_modify tail yes",
}


def users_model(folder, spacing, mass=1.0, **keys):
    (folder / "box.data").write_bytes(lattice((7, 7, 7), spacing, mass))
    usual = {"model": "lammps", "data": str(folder / "box.data"), "units": "lj"}
    return usual | {"temperature": 0.75, "force_field": LJ} | keys


def signs(folder, client, fluid, rate, relax_time, **md):
    md = {"replicas": 1, "relax_time": relax_time, "sample_time": relax_time / 2, **md}
    case = {"fluid": fluid, "md": md, "closure": {"offline_rate": rate or 1}}
    result = hmmflow.sample(case, [rate], store=folder / "s", client=client)
    said = " ".join(result.summary["warnings"])
    return {name for name, text in SIGNS.items() if text in said}, result


def test_the_vapour_share_of_a_slab_follows_from_the_volume_of_a_spherical_cap():
    """A sphere has 0.3 of the mean density, so 0.15 of the slab's, when its centre is 0.511 radii
    outside the slab."""
    places = np.random.default_rng(1).random((27_000, 3)) * [1, 0.5, 1]
    expected = 0.5 - 2 * 0.511 * 2 / 30
    assert vapour_share(places, (30, 30, 30)) == pytest.approx(expected, abs=0.035)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_crystals_peak_is_its_debye_waller_factor_whichever_way_it_is_turned(dimension):
    cells, spread = {2: 65, 3: 15}[dimension], 0.1
    turn = np.eye(dimension)
    turn[:2, :2] = [[0.8, 0.6], [-0.6, 0.8]]  # the turned lattice still fits the box
    counts = [5 * cells, 5 * cells, cells][:dimension]
    sites = np.indices(counts).reshape(dimension, -1).T @ turn
    sites = np.unique((sites % cells).round(6) % cells, axis=0)
    assert len(sites) == cells**dimension
    random = np.random.default_rng(2)
    places = (sites + random.normal(0, spread, sites.shape)) / cells
    expected = np.exp(-((2 * np.pi * spread) ** 2))
    assert bragg_peak(places, (cells,) * dimension) == pytest.approx(expected, rel=0.1)
    assert bragg_peak(random.random(sites.shape), (cells,) * dimension) < 40 / len(sites)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["native", pytest.param("lammps", marks=needs_lammps)])
def test_a_loose_box_is_told_to_set_a_pressure_and_is_then_a_liquid(tmp_path, client, engine):
    fluid = users_model(tmp_path, 9.2 / 7, engine=engine)
    found, result = signs(tmp_path, client, fluid, 0.05, 60)
    assert found == {"cavity"}
    assert "Set fluid.pressure" in " ".join(result.summary["warnings"])
    if engine == "native":
        found, result = signs(tmp_path, client, fluid | {"pressure": 0.05}, 0.05, 20)
        assert not found
        assert 0.74 < result.summary["fluid"]["density"] < 0.79


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fluid", "rate", "expected"),
    [
        ({"model": "lj", "temperature": 0.75, "density": 0.8}, 0.1, set()),
        ({"model": "lj", "temperature": 0.75, "density": 0.66}, 0.1, {"tension"}),
        ({"model": "lj", "temperature": 0.75, "density": 0.05}, 0.01, {"gas"}),
        ({"model": "lj", "temperature": 1.3, "density": 0.35}, 0.1, set()),
        ({"model": "wca", "density": 0.05}, 0.01, set()),
        ({"model": "wca", "density": 1.0, "dimension": 2}, 0, {"crystal"}),
        ({"model": "wca", "density": 0.85, "dimension": 2}, 0, set()),
    ],
)
def test_beads_say_what_phase_they_are_in(tmp_path, client, fluid, rate, expected):
    assert signs(tmp_path, client, fluid, rate, 80)[0] == expected


@pytest.mark.slow
def test_a_box_that_stays_a_vapour_is_refused_at_a_pressure_and_named_without_one(tmp_path, client):
    fluid = users_model(tmp_path, 20, 39.948, **ARGON)
    with pytest.raises(InputError, match=r"fluid\.pressure: the box stays a vapour.* 5\.\d+ kg"):
        signs(tmp_path, client, fluid | {"pressure": 1e5}, 1e10, 10_000)
    assert signs(tmp_path, client, fluid, 1e10, 10_000)[0] == {"gas"}
    packed = users_model(tmp_path, 3.9, 39.948, pressure=1e5, **ARGON)
    found, result = signs(tmp_path, client, packed, 1e10, 10_000)
    assert not found
    assert result.summary["fluid"]["density"] == pytest.approx(1407, rel=0.015)  # real argon
