"""The closure on the built-in engine: WCA spheres in 3D at density 0.8, and a melt."""

import numpy as np
import pytest

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.chains import Chains
from hmmflow.case.fluids.wca import WCA
from hmmflow.case.md import MDSettings
from tests.closure.synthetic import SerialSampler, train

REFERENCE_TIMES = {0.0: 20000, 0.0625: 20000, 0.125: 8000, 0.25: 2400, 0.6: 1200, 1.0: 800}
"""Each is more precise than a trained law. Refinement never samples 0.6."""


def sampler(seed):
    return SerialSampler(WCA(dimension=3, density=0.8).engine_for(MDSettings(), 0.02), seed=seed)


def viscosity(runs, rate, time):
    plan = runs.engine.plan(rate)
    blocks = plan.relax_blocks + round(time / runs.replicas / plan.block_time)
    return runs.measure(rate, blocks).viscosity


@pytest.mark.slow
def test_green_kubo_agrees_with_slow_shear():
    # LAMMPS by the recipe of benchmarks/lammps_peer.py, in the same box at rate 0.1, gives a
    # shear stress of 0.1654(21).
    rest = viscosity(sampler(seed=1), 0.0, 1600)
    assert rest.value == pytest.approx(1.654, abs=3 * np.hypot(rest.error, 0.021))
    assert rest.error < 0.1


@pytest.mark.exhaustive
def test_green_kubo_beats_direct_shear_at_a_rate_of_two_hundredths():
    time, volume, rate = 1600, 750, 0.02
    rests = [viscosity(sampler(seed), 0.0, time) for seed in range(1, 9)]
    variances = time * np.array([rest.error / rest.value for rest in rests]) ** 2
    print(f"\nrelative variance × time: {variances.mean():.2f}, from {np.sort(variances).round(2)}")
    assert variances.mean() < 2 / (np.mean([rest.value for rest in rests]) * volume * rate**2)


@pytest.mark.exhaustive
def test_band_covers_long_reference_runs_as_often_as_it_claims():
    long_runs = sampler(seed=1000)
    references = [viscosity(long_runs, *run) for run in REFERENCE_TIMES.items()]
    values, errors = np.array([(one.value, one.error) for one in references]).T
    # Direct shear at 0.01 would take a million time units. Rate times relaxation time is under
    # 0.001 there, so the viscosity is that at rest.
    rates = np.array(list(REFERENCE_TIMES)).clip(0.01)
    scores, times = [], []
    for seed in range(1, 13):
        result = train(ClosureSettings(tolerance=0.02, min_rate=0.01), sampler(seed))
        assert (result.outcome.reason, result.outcome.warnings) == ("tolerance", ())
        error = np.hypot(result.law.viscosity_error(rates), errors)
        scores.append((result.law.viscosity(rates) - values) / error)
        times.append(sum(sample.time for sample in result.data.measurements.values()))
    coverage, spread = np.mean(np.abs(scores) < 1.96), np.sqrt(np.mean(np.square(scores)))
    print(f"references {references}\ncoverage {coverage:.3f}, rms score {spread:.2f}, time {times}")
    # About 36 of the 72 scores are independent. These bounds are 2.5 standard errors wide.
    assert coverage >= 0.86
    assert 0.7 <= spread <= 1.3


def melt(seed):
    md = MDSettings(box={"flow": 6, "gradient": 6, "vorticity": 6}, block_time=10)
    return SerialSampler(Chains().engine_for(md, 0.08), seed=seed)


@pytest.mark.exhaustive
def test_band_of_a_melt_covers_long_independent_runs():
    """Chains of 10 beads, which thin from about rate 0.02. Refinement never samples these rates."""
    long_runs, times = melt(seed=1000), {0.0: 160_000, 0.012: 80_000, 0.035: 20_000, 0.1: 4000}
    references = [viscosity(long_runs, *run) for run in times.items()]
    values, errors = np.array([(one.value, one.error) for one in references]).T
    settings = ClosureSettings(tolerance=0.08, min_rate=0.01, offline_rate=0.125)
    laws = [train(settings, melt(seed)).law for seed in range(1, 17)]
    rates = list(times)
    of_law = [
        (law.viscosity(rates) - values) / np.hypot(law.viscosity_error(rates), errors)
        for law in laws
    ]
    rests = [viscosity(melt(seed), 0.0, 2000) for seed in range(101, 131)]
    of_rest = [(one.value - values[0]) / np.hypot(one.error, errors[0]) for one in rests]
    print(f"\nreferences {references}")
    # About half of a law's scores are independent.
    for name, scores, independent in (("law", of_law, 32), ("Green-Kubo", of_rest, 30)):
        coverage, spread = np.mean(np.abs(scores) < 1.96), np.sqrt(np.mean(np.square(scores)))
        print(f"{name}: coverage {coverage:.3f}, rms score {spread:.2f}")
        assert coverage >= 0.95 - 2.5 * np.sqrt(0.95 * 0.05 / independent)
