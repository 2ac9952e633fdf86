import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmflow.closure.fit.table import fit_table
from hmmflow.closure.laws.summary import summarize
from hmmflow.errors import InputError

RATES = np.geomspace(1e-3, 100, 41)
DENSE = np.geomspace(1e-3, 100, 400)


def carreau(rate):
    return 100 * rate * (1 + (10 * rate) ** 2) ** -0.35


def cross(rate):
    return rate * (0.5 + 100 / (1 + (10 * rate) ** 0.7))


def noisy(stresses, noise, seed=0):
    return stresses * (1 + noise * np.random.default_rng(seed).normal(size=len(stresses)))


def assert_solvable(law):
    rates = np.append(0, np.geomspace(1e-4 * law.rates[0], 10 * law.valid_rate, 3000))
    assert np.all(np.diff(law.shear_stress(rates)) > 0)
    assert np.all(law.tangent(rates) > 0.0009 * law.viscosity(rates))
    assert np.isfinite(law.viscosity_error(rates)).all()


@pytest.mark.parametrize("curve", [carreau, cross])
def test_exact_table_is_interpolated_over_five_decades(curve):
    law = fit_table(RATES[::2], curve(RATES[::2]))
    np.testing.assert_allclose(law.shear_stress(DENSE), curve(DENSE), rtol=1e-3)


def test_noisy_carreau_table_gives_its_parameters():
    law = fit_table(RATES, noisy(carreau(RATES), 0.01))
    np.testing.assert_allclose(law.shear_stress(DENSE), carreau(DENSE), rtol=0.02)
    assert law.best_fit.scatter == pytest.approx(0.01, rel=0.4)
    summary = summarize(law)
    rest = summary.zero_shear_viscosity
    assert rest.value == pytest.approx(100, abs=3 * rest.error)
    assert summary.thinning_rate == pytest.approx(0.0593, rel=0.1)
    assert summary.power_law_index == pytest.approx(0.3, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("stated", [None, 0.02, 0.005])
def test_band_covers_the_curve_whatever_errors_are_stated(stated):
    covered = []
    for seed in range(20):
        for curve in (carreau, cross):
            errors = stated and stated * curve(RATES)
            law = fit_table(RATES, noisy(curve(RATES), 0.02, seed), errors)
            misfit = law.viscosity(DENSE) - curve(DENSE) / DENSE
            covered.append(abs(misfit) < 1.96 * law.viscosity_error(DENSE))
    assert 0.90 <= np.mean(covered) <= 0.99


def test_order_sign_and_useless_rows_do_not_matter():
    rates = np.repeat(RATES[::4], 2)
    stresses = noisy(carreau(rates), 0.01)
    clean = fit_table(rates, stresses)
    messy = fit_table([0, 3, *-rates[::-1]], [0.1, np.nan, *-stresses[::-1]])
    np.testing.assert_array_equal(messy.viscosity(DENSE), clean.viscosity(DENSE))


def test_units_do_not_matter():
    stresses = noisy(carreau(RATES), 0.01)
    reduced, si = fit_table(RATES, stresses), fit_table(1e10 * RATES, 1e7 * stresses)
    np.testing.assert_allclose(si.viscosity(1e10 * DENSE), 1e-3 * reduced.viscosity(DENSE), 1e-6)


def test_few_points_give_the_simplest_law():
    assert fit_table([2], [6]).viscosity([0, 2, 9]) == pytest.approx(3, rel=1e-3)
    law = fit_table([1, 10, 100], [1, 10**0.5, 10])
    assert law.shear_stress(30) == pytest.approx(30**0.5, rel=0.005)
    assert summarize(law).zero_shear_viscosity is None


def test_thousands_of_rows_average_their_noise():
    rates = np.linspace(0.01, 10, 3000)
    law = fit_table(rates, noisy(carreau(rates), 0.03))
    np.testing.assert_allclose(law.shear_stress(rates[100:]), carreau(rates[100:]), rtol=0.005)


def test_yield_plateau_is_followed_with_a_rising_stress():
    law = fit_table(RATES, noisy(20 + 2 * RATES**0.6, 0.01))
    np.testing.assert_allclose(law.shear_stress(DENSE), 20 + 2 * DENSE**0.6, rtol=0.04)
    assert_solvable(law)
    assert law.viscosity(0) < 3 * law.viscosity(RATES[0])


def test_falling_stress_is_bridged_and_the_band_says_so():
    rates = RATES[8:]
    stresses = 5 * rates / (0.1 + rates**1.6) + 0.3 * rates
    law = fit_table(rates, stresses)
    assert_solvable(law)
    misfit = abs(law.viscosity(rates) - stresses / rates) / law.viscosity_error(rates)
    assert np.mean(misfit < 1.96) >= 0.9


def test_one_glitch_does_not_bend_the_curve():
    stresses = noisy(carreau(RATES), 0.01)
    stresses[25] *= 3
    np.testing.assert_allclose(fit_table(RATES, stresses).shear_stress(DENSE), carreau(DENSE), 0.02)


def test_tangent_is_continuous_inside_the_range():
    law = fit_table(RATES, noisy(20 + 2 * RATES**0.6, 0.05))
    jumps = [
        np.abs(np.diff(law.tangent(rates) / law.viscosity(rates))).max()
        for rates in (np.geomspace(1e-6, 100, count) for count in (4000, 40000))
    ]
    assert jumps[1] < 0.15 * jumps[0]


@settings(max_examples=25, deadline=None)
@given(st.lists(st.tuples(st.floats(-4, 4), st.floats(-3, 3)), min_size=1, max_size=12))
def test_any_table_gives_a_solvable_law(rows):
    assert_solvable(fit_table(*10 ** np.array(rows).T))


def test_table_without_a_usable_row_is_refused():
    with pytest.raises(InputError, match="no row"):
        fit_table([0, 1], [1, -1])
