"""The recipe for a new pair potential: one file, and one line in `PAIR_STYLES`."""

from dataclasses import replace
from pkgutil import resolve_name

import numpy as np
import pytest

import hmmflow
from hmmflow.engines.lammps.translation import translate
from hmmflow.md.potentials import PAIR_STYLES
from hmmflow.md.schedule import Stepping
from hmmflow.md.state import Snapshot, cartesian, fixed_point
from hmmflow.md.system import ParticleSystem
from hmmflow.md.trajectory import integrate
from tests.cases import write_case
from tests.engines.lammps.models import fluid, needs_lammps
from tests.md.molecules.morse import Morse
from tests.md.molecules.reference import pair_sums
from tests.md.molecules.test_forces import BENT, HARMONIC, TWISTED, mixture
from tests.md.molecules.tools import assert_same_forces, engine_of, with_last_forces
from tests.md.tools import evolved

MORSE = "tests.md.molecules.morse:Morse"
DATA = mixture(3).partition(b"\nPair Coeffs")[0]
PAIRS = (
    "pair_style morse 3.0\npair_coeff * * 0.8 6 1.05\npair_coeff 1 2 0.5 5 1.1\n"
    "pair_coeff 3 3 1.1 7 0.95\npair_modify shift yes\n"
)
NO_BONDS = (
    "bond_style harmonic\nbond_coeff * 0 1\nangle_style harmonic\nangle_coeff * 0 110\n"
    "dihedral_style opls\ndihedral_coeff * 0 0 0 0\n"
)
MOLECULES = f"{PAIRS}{HARMONIC}{BENT}{TWISTED}special_bonds lj 0 0.3 0.5\n"


@pytest.fixture(autouse=True)
def the_one_line(monkeypatch):
    monkeypatch.setitem(PAIR_STYLES, "morse", MORSE)
    translate.cache_clear()
    yield
    translate.cache_clear()


def morse(depth, stiffness, rest, r):
    return depth * ((1 - np.exp(stiffness * (rest - r))) ** 2 - 1)


@pytest.mark.parametrize("path", [*PAIR_STYLES.values(), MORSE])
def test_the_formulas_of_a_potential_agree_with_each_other(path):
    potential, r, step = resolve_name(path)(), np.linspace(0.9, 3, 20), 1e-4
    count = len(potential.parameter_units)
    c = potential.coefficients(np.linspace(0.9, 1.2, count))
    below, here, above = (potential.energy(c, (r + k * step) ** -2) for k in (-1, 0, 1))
    slope, curvature = (above - below) / (2 * step), (above - 2 * here + below) / step**2
    assert potential.force(c, r**-2) == pytest.approx(-slope / r, rel=1e-4, abs=1e-5)
    laplacian = pytest.approx(curvature + 2 * slope / r, rel=1e-4, abs=1e-5)
    assert potential.laplacian(c, r**-2, 3) == laplacian
    with np.errstate(divide="ignore"):
        far = c, np.zeros(1)
        assert potential.energy(*far) == potential.force(*far) == potential.laplacian(*far, 3) == 0


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        (MOLECULES + "pair_modify shift no tail yes", "`pair_modify tail yes`"),
        (MOLECULES.replace("* * 0.8", "2 2 0.8"), "without its mass or its `pair_coeff`"),
        (MOLECULES + "pair_coeff 1 1 1 1", "`pair_coeff 1 1 1 1`"),
        (f"{PAIRS}{BENT}{TWISTED}bond_style fene\nbond_coeff * 30 1.5 1 1", "FENE bonds"),
    ],
)
def test_what_a_potential_leaves_undefined_goes_to_lammps(lines, reason):
    assert fluid(MOLECULES, DATA, engine="auto").is_native
    assert reason in fluid(lines, DATA, engine="auto").notes()[0]


@pytest.mark.slow
def test_a_new_potential_has_the_forces_and_the_virial_of_a_plain_sum():
    engine = engine_of(fluid(MOLECULES, DATA, engine="native"))
    begin = Snapshot(**evolved(engine, 0.2, 1)[0])
    system = engine_of(fluid(PAIRS + NO_BONDS, DATA, engine="native")).system
    warming = np.sqrt(3 * (system.particles - 1) / np.square(begin.momentum).sum())
    begin = begin._replace(momentum=warming * begin.momentum)  # so the thermostat changes nothing
    shells = engine.schedule.stepping(engine.system, 0.0).shells
    assert shells
    still = Stepping(time_step=1e-13, steps=16, interval=4, shells=shells)
    found, forces = with_last_forces(system, begin, 0.0, still)
    impulses = pair_sums(system, begin, shells, potential=morse)[0]
    np.testing.assert_allclose(forces, impulses, atol=2e-3, rtol=1e-5)
    _, virial, energy = pair_sums(system, begin, potential=morse)
    flux, size = found.end.momentum.T @ found.end.momentum, 1e-5 * system.particles
    np.testing.assert_allclose(
        -found.stress[0] * system.volume - flux, virial, atol=size, rtol=1e-5
    )
    assert found.energy * system.particles - np.trace(flux) / 2 == pytest.approx(energy, abs=size)


@pytest.mark.slow
@needs_lammps
def test_a_new_potential_has_the_forces_of_lammps_in_scaled_pairs_too():
    assert_same_forces(fluid(MOLECULES, DATA, engine="native"), 0.2)


@pytest.mark.slow
def test_a_case_selects_a_new_potential_by_its_pair_style(tmp_path, client):
    (tmp_path / "mixture.data").write_bytes(DATA)
    model = {"model": "lammps", "units": "lj", "data": "mixture.data", "temperature": 1}
    md = {"replicas": 1, "relax_time": 2, "sample_time": 20}
    write_case(tmp_path / "case.toml", {"fluid": model | {"force_field": MOLECULES}, "md": md})
    result = hmmflow.sample(tmp_path / "case.toml", [0.5], store=tmp_path / "s.zarr", client=client)
    assert (result.summary["md"]["engine"], result.summary["md"]["tasks"]) == ("native", 1)


class MorseBeads(ParticleSystem):
    potential, coefficients = Morse(), np.reshape([1.0, 6.0, 1.1], (3, 1, 1))


@pytest.mark.exhaustive
def test_the_flat_list_and_the_heat_flux_take_a_new_potential():
    random = np.random.default_rng(0)
    system = MorseBeads(box=(9.0, 9.0), particles=64, temperature=1.0, cutoff=2.5)
    sites = np.indices((8, 8)).reshape(2, -1).T + 0.1 * random.random((64, 2))
    momentum = random.standard_normal((64, 2))
    begin = Snapshot(fixed_point(sites, (8, 8)), momentum - momentum.mean(0), *np.zeros((2, 1)))
    stepping = Stepping(time_step=0.004, steps=200, slices=200)
    found = integrate(system, begin, 0.0, replace(stepping, steps=400), random, measures_heat=True)
    end = integrate(system, found.end, 0.0, stepping, random)

    def sums(snapshot):
        gaps = cartesian(snapshot.position[:, None] - snapshot.position, 0.0, system.box)
        r = np.linalg.norm(gaps, axis=-1) + 9 * np.eye(64)
        energy = (r < 2.5) * (morse(1, 6, 1.1, r) - morse(1, 6, 1.1, 2.5))
        forces = gaps * ((r < 2.5) * -morse(1, 6, 1.1, r + 1e-20j).imag / 1e-20 / r)[..., None]
        return gaps, forces, (np.square(snapshot.momentum).sum(axis=1) + energy.sum(axis=1)) / 2

    (gaps, forces, _), velocity = sums(end.end), end.end.momentum
    flux = np.einsum("ija,ijb->ab", gaps, forces) / 2 + velocity.T @ velocity
    np.testing.assert_allclose(-end.stress[-1] * system.volume, flux, atol=2e-3)
    (gaps, forces, energies), velocity = sums(found.end), found.end.momentum
    heat = energies @ velocity + np.einsum("ija,ijb,ib->a", gaps, forces, velocity) / 2
    assert found.heat_flux[-1] * system.volume == pytest.approx(heat, abs=1e-3)
