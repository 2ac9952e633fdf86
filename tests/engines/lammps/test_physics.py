"""LAMMPS samples against the built-in engine, and against each other across units."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest

from hmmflow.case.fluids.lammps import Lammps
from hmmflow.case.fluids.lj import LennardJones
from hmmflow.case.fluids.wca import WCA
from hmmflow.case.input_file import InputFile
from tests.engines.lammps.models import needs_lammps
from tests.engines.sampling import (
    agree,
    engine_of,
    lattice,
    mean_and_error,
    pressure,
    sampled,
    shear_stress,
)

pytestmark = needs_lammps

# Argon, in SI
BOLTZMANN, AVOGADRO = 1.380649e-23, 6.02214076e23
SIGMA, EPSILON, MASS = 3.405e-10, 119.8 * BOLTZMANN, 39.948e-3 / AVOGADRO
TAU, STRESS = SIGMA * np.sqrt(MASS / EPSILON), EPSILON / SIGMA**3
IN_LAMMPS = {  # σ, ε, m, τ and ε / k_B
    "lj": (1, 1, 1, 1, 1),
    "real": (3.405, EPSILON * AVOGADRO / 4184, 39.948, TAU / 1e-15, 119.8),
    "metal": (3.405, EPSILON / 1.602176634e-19, 39.948, TAU / 1e-12, 119.8),
}


def lennard_jones(units, cells, density, temperature, cutoff, shift=False):
    sigma, epsilon, mass, _, kelvin = IN_LAMMPS[units]
    data = lattice(cells, sigma * density ** (-1 / len(cells)), mass)
    return Lammps(
        engine="lammps",
        units=units,
        dimension=len(cells),
        data=InputFile("liquid.data", data),
        temperature=temperature * kelvin,
        force_field=[
            f"pair_style lj/cut {cutoff * sigma}",
            f"pair_coeff * * {epsilon} {sigma}",
            f"pair_modify shift {'yes' if shift else 'no'}",
            f"neighbor {0.3 * sigma} bin",
        ],
    )


def sampled_in(units, fluid, rate, **reduced_times):
    times = {key: time * IN_LAMMPS[units][3] for key, time in reduced_times.items()}
    rate = rate if units == "lj" else rate / TAU
    return sampled(engine_of(fluid, offline_rate=rate, **times), rate)


def box_of(cells, density):
    edges = np.array(cells) * density ** (-1 / len(cells))
    return dict(zip(("flow", "gradient", "vorticity"), edges, strict=False))


@pytest.mark.parametrize("units", ["real", "metal"])
def test_one_trajectory_in_atomic_units_is_the_reduced_one_in_si(units):
    times = {"time_step": 0.004, "block_time": 0.06, "relax_time": 0, "sample_time": 0.3}
    reduced, atomic = (lennard_jones(u, (5, 5, 5), 0.8, 1.0, 2.5) for u in ("lj", units))
    expected = sampled_in("lj", reduced, 1, **times)[-1]
    block = sampled_in(units, atomic, 1, **times)[-1]
    np.testing.assert_allclose(block.stress / STRESS, expected.stress, atol=1e-3)
    assert block.energy / EPSILON == pytest.approx(expected.energy, rel=1e-3)
    assert block.temperature == pytest.approx(119.8)
    assert atomic.is_si and not reduced.is_si
    assert atomic.flow_density == pytest.approx(0.8 * MASS / SIGMA**3)
    plan = engine_of(atomic, 1e11, time_step=IN_LAMMPS[units][3] / 500).plan(0)
    in_reduced = (plan.time_step / TAU, plan.volume / SIGMA**3, plan.thermal_energy / EPSILON)
    assert in_reduced == pytest.approx((1 / 500, 125 / 0.8, 1))


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "rate"), [((7, 7, 7), 1.0), ((18, 18), 1.0)])
def test_wca_agrees_with_the_built_in_engine(cells, rate):
    times = {"time_step": 0.0025, "relax_time": 10, "sample_time": 160}
    ours = WCA(dimension=len(cells), density=0.8, temperature=1)
    expected = sampled(engine_of(ours, box=box_of(cells, 0.8), **times), rate)
    fluid = lennard_jones("lj", cells, 0.8, 1.0, 2 ** (1 / 6), shift=True)
    blocks = sampled_in("lj", fluid, rate, **times)
    assert shear_stress(blocks)[1] < 0.008 * shear_stress(blocks)[0]
    assert agree(shear_stress(blocks), shear_stress(expected))
    assert agree(pressure(blocks), pressure(expected))
    assert agree(*(mean_and_error([b.energy for b in each]) for each in (blocks, expected)))


@pytest.mark.slow
def test_argon_in_real_units_agrees_with_the_built_in_lj_fluid():
    cells, times = (7, 7, 7), {"time_step": 0.004, "relax_time": 10, "sample_time": 100}
    ours = LennardJones(dimension=3, density=0.8442, temperature=0.722)
    expected = sampled(engine_of(ours, box=box_of(cells, 0.8442), **times), 0.5)
    argon = lennard_jones("real", cells, 0.8442, 0.722, 2.5)
    blocks = sampled_in("real", argon, 0.5, block_time=2, **times)
    for measure in (shear_stress, pressure):
        assert agree(np.divide(measure(blocks), STRESS), measure(expected))
    assert shear_stress(blocks)[1] < 0.012 * shear_stress(blocks)[0]


@pytest.mark.slow
def test_liquid_copper_from_an_eam_file_has_one_viscosity_in_either_direction_of_shear():
    package = Path(importlib.util.find_spec("lammps").origin).parent
    potential = package / "share" / "lammps" / "potentials" / "Cu_u3.eam"
    if not potential.exists():
        pytest.skip("this LAMMPS comes without potential files")
    copper = Lammps(
        engine="lammps",
        units="metal",
        data=InputFile("copper.data", lattice((6, 6, 6), 2.37)),  # the potential sets the mass
        force_field="pair_style eam\npair_coeff * * Cu_u3.eam",
        files=[potential],
        temperature=1500,
    )
    engine = engine_of(copper, 3e11, time_step=0.004, relax_time=4, sample_time=20)
    assert copper.flow_density == pytest.approx(7927, rel=1e-3)
    forward, backward = (
        shear_stress(sampled(engine, rate, seed)) for rate, seed in ((3e11, 1), (-3e11, 2))
    )
    assert forward[0] > 10 * forward[1]
    assert agree(forward, (-backward[0], backward[1]))
