from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial import chebyshev
from scipy.stats import multivariate_normal

from hmmflow.closure.fit.chebyshev import solve_tikhonov, tikhonov_penalty
from hmmflow.closure.fit.ensemble import FitOptions
from hmmflow.closure.fit.pod import decompose, principal_matrix
from hmmflow.closure.fit.principal import principal_stress
from hmmflow.closure.fit.samples import fit_law
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import measure
from hmmflow.conditions import Condition
from hmmflow.errors import HmmflowError
from tests.closure.synthetic import REST_PRESSURE, SerialSampler, SyntheticEngine, by_rate, wca_like

RATES = (0.0, 0.125, 0.25, 0.5, 0.75, 1.0)
CHECKED = np.linspace(0.1, 1, 10)


def sampled(engine=None, rates=RATES, blocks=41, replicas=4):
    sampler = SerialSampler(engine or SyntheticEngine(), replicas)
    return Data(by_rate({rate: sampler.measure(rate, blocks) for rate in rates}))


def fitted(data, **options):
    return fit_law(data, 0.1, FitOptions(**options))


def test_stacked_solve_equals_the_normal_equations_and_the_gaussian_evidence():
    random = np.random.default_rng(0)
    size, points = 2 + 5, 9
    basis, values = random.normal(size=(points, size)), random.normal(size=points)
    errors, slopes = random.uniform(0.5, 2, points), np.array([0.1, 3.0])
    fits = solve_tikhonov(basis[None], values, errors[None], tikhonov_penalty(2, 4, 0.7, slopes))
    derivative = np.pad(chebyshev.chebder(np.eye(5))[1:], ((0, 0), (2, 0)))
    weighted = basis.T / errors**2
    for index, slope in enumerate(slopes):
        penalty = 0.7**2 * np.eye(size) + slope**2 * derivative.T @ derivative
        np.testing.assert_allclose(
            np.linalg.solve(fits.triangle[0, 0, index], fits.projection[0, 0, index]),
            np.linalg.solve(weighted @ basis + penalty, weighted @ values),
        )
        covariance = basis @ np.linalg.inv(penalty) @ basis.T + np.diag(errors**2)
        evidence = multivariate_normal(cov=covariance).logpdf(values)
        assert fits.log_evidence[0, 0, index] == pytest.approx(
            evidence + points / 2 * np.log(2 * np.pi)
        )


def test_pod_separates_the_shared_curve_from_the_noise():
    samples = list(sampled(rates=RATES[1:], replicas=10).measurements.values())
    matrix = principal_matrix(samples, -REST_PRESSURE)
    rates = np.array(RATES[1:])
    truth = np.concatenate([-0.4 * rates**2 + sign * wca_like(rates) * rates for sign in (-1, 1)])
    pod = decompose(matrix)
    assert pod.singular_values[0] > 100 * pod.singular_values[1]
    assert pod.projection_error == pytest.approx(
        np.linalg.norm(matrix - pod.first_mode) / np.linalg.norm(matrix)
    )
    noise = [np.linalg.norm(values - truth[:, None]) for values in (pod.first_mode, matrix)]
    assert noise[0] < 0.6 * noise[1]


@pytest.mark.parametrize("form", ["auto", "split", "joint"])
def test_each_form_recovers_both_principal_stresses(form):
    law = fitted(sampled(), form=form)
    assert np.all(
        abs(law.viscosity(CHECKED) - wca_like(CHECKED)) < 3 * law.viscosity_error(CHECKED)
    )
    np.testing.assert_allclose(law.normal_stress(CHECKED), -0.4 * CHECKED**2, atol=0.01)
    assert principal_stress(law, 0.0) == 0
    assert form == "auto" or law.best_fit.joint == (form == "joint")
    assert law.rates == RATES


def test_only_a_split_fit_has_a_kink_at_rest():
    data = sampled(SyntheticEngine(lambda rate: 2 / (1 + rate), volume=1e6))
    slopes = {
        form: np.diff(fitted(data, form=form).viscosity([0, 1e-4]))[0] / 1e-4
        for form in ("split", "joint")
    }
    assert slopes["split"] == pytest.approx(-2, rel=0.2)
    assert abs(slopes["joint"]) < 0.2


def test_what_the_user_fixes_is_used():
    data = sampled()
    best = fitted(data, degree=2, size_penalty=0.5, slope_penalty=0.0).best_fit
    assert (best.degree, best.size_penalty, best.slope_penalty) == (2, 0.5, 0.0)
    assert np.ptp(fitted(data, size_penalty=1e5).viscosity(CHECKED)) < 1e-3 * 1.6
    loose, stiff = (fitted(data, degree=12, slope_penalty=value) for value in (0.1, 1e3))
    assert loose.viscosity_error(0.9) > 3 * stiff.viscosity_error(0.9)


def test_law_continues_at_its_last_viscosity():
    law = fitted(sampled())
    np.testing.assert_array_equal(law.viscosity([1.5, -40]), law.viscosity(1.0))
    assert law.tangent(2.0) == law.viscosity(1.0)


def test_law_ends_before_a_falling_stress():
    peaked = SyntheticEngine(lambda rate: 2 / (1 + (rate / 0.5) ** 2))
    law = fitted(sampled(peaked))
    assert (law.valid_rate, law.end) == (0.5, "peak")
    assert law.tangent(np.linspace(0, 1, 999)).min() > 0


def test_law_ends_before_strings_even_if_the_stress_still_rises():
    law = fitted(sampled(SyntheticEngine(strings_above=0.6), rates=(0.0, 0.25, 0.5, 1.0)))
    assert (law.valid_rate, law.end) == (0.5, "strings")


def test_samples_that_are_mostly_noise_do_no_harm():
    law = fitted(sampled(rates=(*RATES, *np.geomspace(1e-5, 0.02, 90).tolist()), blocks=9))
    assert law.points.values.min() < 0
    rates = np.geomspace(1e-3, 1, 10)
    assert np.all(abs(law.viscosity(rates) - wca_like(rates)) < 3 * law.viscosity_error(rates))


def test_an_engine_without_noise_gives_its_law():
    engine = SyntheticEngine()
    exact = SerialSampler(replace(engine, volume=np.inf))
    law = fitted(
        Data(by_rate({r: measure(Condition(r), engine.plan(r), exact.series(r, 9)) for r in RATES}))
    )
    assert 0.0 not in law.rates
    np.testing.assert_allclose(law.viscosity(CHECKED), wca_like(CHECKED), rtol=2e-3)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (
            Data(failures=by_rate({0.5: "a bond broke", 1.0: "too hot"})),
            "rate 0.5 failed: a bond broke",
        ),
        (sampled(SyntheticEngine(strings_above=0), blocks=3), "rate 0.125 the fluid ordered"),
        (Data(), "nothing was sheared"),
    ],
)
def test_no_law_names_its_cause(data, cause):
    with pytest.raises(HmmflowError, match=cause):
        fitted(data)
