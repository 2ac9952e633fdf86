import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from hmmflow.closure.measure.checks import drifts, spanning_warning
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import measure
from hmmflow.closure.measure.statistics import mean_estimate
from hmmflow.conditions import Condition
from tests.closure.synthetic import REST_PRESSURE, SerialSampler, SyntheticEngine, by_rate, wca_like

ENGINE = SyntheticEngine()
ROUSE = tuple((0.75 / p**2 / 1.4636, 30 / p**2) for p in range(1, 6))
MELT = SyntheticEngine(lambda rate: 8.0, modes=((0.25, 0.08), *ROUSE), block_time=10, slices=20)


def correlated(memory, shape, seed=0):
    """AR(1) series of unit variance along the last axis."""
    kicks = np.random.default_rng(seed).normal(size=shape)
    kicks[..., 1:] *= math.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], kicks)


def scores(estimates, truth):
    return np.array([(estimate.value - truth) / estimate.error for estimate in estimates])


@pytest.mark.parametrize(
    ("memory", "replicas", "blocks"),
    [(0, 4, 20), (0, 1, 12), (0, 4, 1), (0.5, 4, 20), (0.9, 4, 100), (0.8, 1, 400), (0.999, 4, 30)],
)
def test_errors_cover_the_mean_of_correlated_series(memory, replicas, blocks):
    estimates = map(mean_estimate, correlated(memory, (600, replicas, blocks)))
    assert 0.90 <= np.mean(np.abs(scores(estimates, 0)) < 1.96) <= 0.98


@pytest.mark.parametrize(
    ("engine", "blocks"),
    [
        (ENGINE, 9),
        (ENGINE, 60),
        (SyntheticEngine(dimension=2, modes=((0.7, 0.1), (0.3, 1.0))), 100),
        (MELT, 25),
        (MELT, 200),
    ],
)
def test_green_kubo_error_covers_the_viscosity(engine, blocks):
    estimates = [SerialSampler(engine, seed=s).measure(0.0, blocks).viscosity for s in range(40)]
    # 34 of 40 is the 1% point of a 95% interval.
    assert np.sum(np.abs(scores(estimates, engine.viscosity(0))) < 1.96) >= 34
    assert np.median([e.error for e in estimates]) < 2.5 * np.std([e.value for e in estimates])


def test_green_kubo_works_from_block_means_alone():
    series = SerialSampler(ENGINE).series(0.0, 400)
    del series["fine_stress"]
    viscosity = measure(Condition(0.0), ENGINE.plan(0), series).viscosity
    assert viscosity.value == pytest.approx(1.66, abs=3 * viscosity.error)
    assert viscosity.error < 0.1


def test_decay_time_is_that_of_the_stress():
    slow = SyntheticEngine(modes=((1.0, 1.0),))
    assert SerialSampler(slow).measure(0.0, 400).relaxation_time == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize("rate", [0.5, -0.5])
def test_averages_have_the_signs_of_the_convention(rate):
    result = SerialSampler(ENGINE).measure(rate, 41)
    assert result.time == 4 * 40 * 5
    assert result.shear_stress.value * rate > 0
    assert result.viscosity.value == pytest.approx(wca_like(rate), abs=3 * result.viscosity.error)
    assert result.viscosity.error == pytest.approx(math.sqrt(2 * 1.61 / 750 / 800) / 0.5, rel=0.25)
    assert result.pressure.value == pytest.approx(REST_PRESSURE + 0.1, abs=0.01)
    assert result.warnings == ()


@given(
    rate=st.sampled_from([0.0, 0.3, -2.0]),
    replicas=st.integers(1, 3),
    blocks=st.integers(1, 9),
    slices=st.integers(1, 3),
    dimension=st.integers(2, 3),
)
def test_any_short_series_has_finite_errors(rate, replicas, blocks, slices, dimension):
    engine = SyntheticEngine(slices=slices, dimension=dimension)
    result = SerialSampler(engine, replicas).measure(rate, blocks)
    for estimate in (result.shear_stress, result.viscosity, result.pressure):
        assert math.isfinite(estimate.value)
        assert 0 <= estimate.error < math.inf


def test_relaxation_is_left_out_and_an_unfinished_one_is_named():
    series = SerialSampler(ENGINE).series(0.5, 60)
    series["stress"][..., [0, 1], [1, 0]] += np.exp(-np.arange(60) / 3)[:, None]
    (warning,) = measure(Condition(0.5), ENGINE.plan(0.5), series).warnings
    assert "rate 0.5" in warning
    assert "md.relax_time" in warning
    relaxed = measure(Condition(0.5), replace(ENGINE.plan(0.5), relax_blocks=25), series)
    assert relaxed.warnings == ()
    assert relaxed.viscosity.value == pytest.approx(wca_like(0.5), abs=3 * relaxed.viscosity.error)


def test_a_drift_that_never_ends_is_found():
    assert drifts(np.linspace(0, 10, 40) + correlated(0, (1, 40)))


@pytest.mark.parametrize(
    ("memory", "shape"), [(0, (4, 20)), (0, (1, 8)), (0.7, (4, 20)), (0.95, (4, 120))]
)
def test_steady_series_seldom_seem_to_drift(memory, shape):
    assert np.mean([drifts(series) for series in correlated(memory, (1000, *shape))]) <= 0.003


def test_strings_and_spanning_chains_are_named():
    series = SerialSampler(replace(ENGINE, strings_above=3)).series(4.0, 9)
    result = measure(Condition(4.0), ENGINE.plan(4), series | {"spanning": np.full((4, 9), 0.2)})
    assert result.ordered
    [strings] = result.warnings
    assert "rate 4 the fluid ordered into strings" in strings
    assert "Drive the flow more gently" in strings
    assert "20% of the chains" in spanning_warning(result.condition, result.spanning)


def test_a_failure_drops_the_earlier_measurement():
    sampler = SerialSampler(ENGINE)
    data = Data(by_rate({rate: sampler.measure(rate, 9) for rate in (1.0, 0.5)}))
    merged = data.merged(Data(failures=by_rate({1.0: "blew up"}))).merged(data)
    assert list(merged.measurements) == [Condition(0.5)]
    assert merged.failures == {Condition(1.0): "blew up"}
