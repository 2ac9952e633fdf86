"""Spectra and non-linear parameters from data of known fluids."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.closure.fit.families import FAMILIES
from hmmflow.closure.fit.rheometry import ShearData, fit_memory
from hmmflow.closure.fit.spectrum import LinearData, Spectrum, fit_spectrum
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw

FREQUENCIES = np.geomspace(0.003, 1000, 45)
TIMES = np.array([30.0, 3.0, 0.4, 0.04, 0.004])
VISCOSITIES = np.array([3000.0, 2400.0, 1200.0, 400.0, 80.0])
RATES = np.geomspace(0.01, 100, 21)


def complex_modulus(frequencies, viscosities=VISCOSITIES, times=TIMES):
    product = np.outer(frequencies, times)
    return (product**2 + 1j * product) / (1 + product**2) @ (viscosities / times)


def noisy(values, share, random):
    def scattered(part):
        return part * (1 + share * random.standard_normal(len(part)))

    return (
        scattered(values.real) + 1j * scattered(values.imag)
        if np.iscomplexobj(values)
        else scattered(values)
    )


def noisy_moduli(seed, share=0.03):
    values = noisy(complex_modulus(FREQUENCIES), share, np.random.default_rng(seed))
    return LinearData(FREQUENCIES, values)


@settings(max_examples=8)
@given(st.floats(-8, 8), st.floats(-4, 2), st.floats(-3, 0))
def test_one_mode_and_a_solvent_come_back_in_any_units(log_viscosity, log_time, log_share):
    viscosity, time, solvent = 10.0 ** np.array(
        [log_viscosity, log_time, log_viscosity + log_share]
    )
    frequencies = np.geomspace(0.1, 100, 13) / time
    values = complex_modulus(frequencies, np.array([viscosity]), np.array([time]))
    found = fit_spectrum(LinearData(frequencies, values + 1j * frequencies * solvent))
    assert np.exp(found.packed()) == pytest.approx([viscosity, time, solvent], rel=1e-4)


@pytest.mark.parametrize("is_dynamic", [True, False])
def test_the_jacobian_is_the_residuals_derivative(is_dynamic):
    data = noisy_moduli(0) if is_dynamic else LinearData(FREQUENCIES, np.exp(-FREQUENCIES))
    logs = Spectrum(VISCOSITIES, TIMES, 5.0).packed()
    above, below = (
        np.array([data.problem.residuals(logs + step)[0] for step in size * np.eye(11)])
        for size in (1e-6, -1e-6)
    )
    assert data.problem.residuals(logs)[1] == pytest.approx((above - below).T / 2e-6, abs=1e-6)


def test_five_noisy_modes_give_back_their_moduli_within_the_noise():
    law, truth = fit_memory(noisy_moduli(0), None, None, None).law, complex_modulus(FREQUENCIES)
    misfits = [
        law.storage_modulus(FREQUENCIES) / truth.real,
        law.loss_modulus(FREQUENCIES) / truth.imag,
    ]
    print(f"\n{len(law.modes)} modes; off by {np.sqrt(np.mean(np.log(misfits) ** 2)):.1%} rms")
    assert len(law.modes) == 5
    assert np.sqrt(np.mean(np.log(misfits) ** 2)) < 0.03 / 2
    assert np.abs(np.log(misfits)).max() < 2 * 0.03


def test_a_relaxation_modulus_with_a_noisy_tail_gives_the_viscosity():
    times, random = np.geomspace(1e-3, 300, 120), np.random.default_rng(0)
    decay = np.exp(-times[:, None] / TIMES) @ (VISCOSITIES / TIMES)
    data = LinearData(times, noisy(decay, 0.02, random) + 0.3 * random.standard_normal(120))
    law = fit_memory(data, None, None, None).law
    assert abs(law.viscosity(0.0) - VISCOSITIES.sum()) < 3 * law.viscosity_error(0.0) < 400


def giesekus_in_shear(rates, mobility):
    """The closed form of Giesekus (1982), for each of the five modes: the stress and N₁."""
    weissenberg = np.outer(rates, TIMES)
    square = 8 * mobility * (1 - mobility) * weissenberg**2
    chi = np.sqrt(2 / (1 + np.sqrt(1 + 2 * square)))
    f = (1 - chi) / (1 + (1 - 2 * mobility) * chi)
    stress = rates * ((1 - f) ** 2 / (1 + (1 - 2 * mobility) * f) @ VISCOSITIES)
    return stress, 2 * f * (1 - mobility * f) / (mobility * (1 - f)) @ (VISCOSITIES / TIMES)


def giesekus_data(seed):
    random, (stress, normal) = np.random.default_rng([seed, 1]), giesekus_in_shear(RATES, 0.25)
    return ShearData(RATES, noisy(stress, 0.02, random), RATES, noisy(normal, 0.04, random))


@pytest.mark.slow
def test_a_giesekus_fluid_is_told_from_its_flow_curve_and_normal_stress():
    fit = fit_memory(noisy_moduli(0), giesekus_data(0), None, None)
    assert fit.title == "Giesekus"
    errors = np.array([each.modes for each in fit.law.perturbations])[..., 2].T
    for mode, error in zip(fit.law.modes[:3], np.linalg.norm(errors, axis=1), strict=False):
        assert abs(mode.parameter - 0.25) < 3 * error < 0.25
    stress, normal = giesekus_in_shear(RATES, 0.25)
    assert fit.law.shear_stress(RATES) == pytest.approx(stress, rel=0.04)
    assert fit.law.first_normal_difference(RATES) == pytest.approx(normal, rel=0.08)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_a_familys_table_is_its_modes_steady_shear(family):
    strength, rates = 0.37 * family.model.strongest, np.geomspace(1e-4, 1e5, 12)
    law = ViscoelasticLaw((family.mode(1.0, 1.0, strength),))
    viscosity, normal = family.thinning(rates, np.log(strength))
    assert viscosity == pytest.approx(law.viscosity(rates), rel=2e-3)
    assert 2 * rates**2 * normal == pytest.approx(law.first_normal_difference(rates), rel=2e-3)


@pytest.mark.exhaustive
def test_the_errors_of_a_fitted_law_cover_the_truth():
    moduli, (stress, _) = complex_modulus(FREQUENCIES), giesekus_in_shear(RATES, 0.25)
    truth, covered = np.concatenate([moduli.real, moduli.imag, stress]), []

    def predicted(law):
        parts = law.storage_modulus(FREQUENCIES), law.loss_modulus(FREQUENCIES)
        return np.concatenate([*parts, law.shear_stress(RATES)])

    for seed in range(20):
        law = fit_memory(noisy_moduli(seed), giesekus_data(seed), None, "giesekus").law
        errors = np.linalg.norm(law.errors_of(predicted), axis=1)
        covered.append(np.abs(predicted(law) - truth) < 1.96 * errors)
    print(
        f"\n| Five Giesekus modes from noisy moduli, stress and N₁ | 20 | {np.mean(covered):.0%} |"
    )
    assert 0.9 <= np.mean(covered) <= 0.99
