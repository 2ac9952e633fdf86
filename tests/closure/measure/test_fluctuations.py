"""The spectrum at rest and the noise of a transient, against an engine whose own are known."""

import numpy as np
import pytest

from hmmflow.closure.refine.costs import Request
from hmmflow.conditions import REST, Condition
from tests.closure.elastic import ElasticSampler, true_law
from tests.elastic_engine import ElasticEngine

ENGINE = ElasticEngine()


@pytest.mark.parametrize(("blocks", "replicas"), [(20_000, 2), (100, 300)])
def test_the_periodogram_has_its_expected_values_and_errors_even_of_short_replicas(
    blocks, replicas
):
    bands = ElasticSampler(ENGINE).measure(Request(REST, blocks, replicas)).fluctuations
    viscosities, times = np.transpose(ENGINE.modes)
    expected = viscosities @ bands.expected(times) + ENGINE.solvent
    deviations = (bands.values / expected - 1) * np.sqrt(bands.counts)
    assert np.abs(deviations).max() < 3.5
    assert 0.5 < np.sqrt(np.mean(deviations**2)) < 1.5


def test_both_moduli_follow_from_the_fluctuations():
    bands = ElasticSampler(ENGINE).measure(Request(REST, 40_000, 4)).fluctuations
    inside = (bands.frequencies > 0.1) & (bands.frequencies < 2)
    at, law = bands.frequencies[inside], true_law(ENGINE)
    moduli, errors = (each[inside] for each in bands.moduli())
    assert np.all(
        np.abs(moduli.real - law.storage_modulus(at)) < 3 * errors.real + 0.03 * moduli.real
    )
    assert np.all(np.abs(moduli.imag - law.loss_modulus(at)) < 3 * errors.imag + 0.03 * moduli.imag)


def test_a_few_replicas_tell_the_noise_of_a_transient():
    request = Request(Condition.start_up(1.0, 16.0, 1.0), 68, 4)
    seen = [ElasticSampler(ENGINE, seed).measure(request).transient for seed in range(60)]
    stresses = np.array([each.stress for each in seen])
    stated = np.mean([each.covariance for each in seen], axis=(0, 1))
    assert stresses.var(axis=0, ddof=1).mean() == pytest.approx(np.diag(stated).mean(), rel=0.25)
    assert stresses.mean(axis=2).var(axis=0, ddof=1).mean() == pytest.approx(
        stated.mean(), rel=0.45
    )
