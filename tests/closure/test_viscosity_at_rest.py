"""With a measured stress time, slow shear gives the viscosity at rest."""

from dataclasses import replace

import numpy as np
import pytest

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.alkane import Alkane
from hmmflow.case.md import MDSettings
from hmmflow.conditions import StatePoint
from hmmflow.engines.preparation import Prepared
from tests.closure.synthetic import SerialSampler, SyntheticEngine, train
from tests.md.molecules.tools import engine_of

OCTANE = Alkane(smiles="C" * 8, temperature=273, density=722, molecules=32, cutoff=9)


def like_hexadecane(viscosity, seed):
    """In ps and mPa s. The stress time is that of the molecules' axes, measured to 25%."""
    return SyntheticEngine(
        viscosity=viscosity,
        modes=((0.16, 0.03), (0.17, 0.5), (0.22, 2.5), (0.2, 15), (0.25, 80)),
        volume=9640,
        block_time=20,
        slices=10,
        relax_blocks=11,
        sample_blocks=11,
        stress_time=55 * np.exp(0.25 * np.random.default_rng(seed).normal()),
    )


def eyring(rate):
    """No member of the fit's family, and not among the curves on which its plateau was set."""
    x = np.maximum(130 * rate, 1e-9)
    return 0.15 + 0.95 * np.arcsinh(x) / x


def trained(engine, seed):
    settings = ClosureSettings(tolerance=0.1, min_rate=1e-6, offline_rate=0.2)
    return train(settings, SerialSampler(engine, 2, seed))


def test_a_measured_stress_time_spares_most_of_the_md():
    engine = like_hexadecane(eyring, 0)
    known, blind = (trained(each, 0) for each in (engine, replace(engine, stress_time=None)))
    assert known.outcome.reason == "tolerance" and known.cost < blind.cost / 3
    assert known.law.viscosity(0.0) == pytest.approx(1.1, abs=3 * known.law.viscosity_error(0.0))


@pytest.mark.exhaustive
def test_the_band_at_rest_covers_a_synthetic_oil():
    laws = [trained(like_hexadecane(eyring, seed), seed).law for seed in range(100)]
    covered = np.mean([abs(w.viscosity(0.0) - 1.1) < 1.96 * w.viscosity_error(0.0) for w in laws])
    print(f"\ncovered {covered:.0%}")
    assert 0.9 <= covered <= 0.99


def test_only_a_time_that_was_measured_at_this_state_reaches_the_plan():
    found, md = Prepared(stress_time=2e-11, has_turned=True), MDSettings()
    fluid = OCTANE.having(replace(found, configuration=OCTANE._translation.data.fractions))
    assert engine_of(fluid).plan(1e10).stress_time == pytest.approx(2e-11)
    others = [
        engine_of(OCTANE),
        engine_of(fluid.in_scheme(1)),
        engine_of(fluid.having(replace(fluid.prepared, has_turned=False))),
        engine_of(fluid.having(replace(fluid.prepared, stress_time=2e-12))),
        fluid.engine_at(md, 0.1, StatePoint(temperature=300, density=700), False),
    ]
    assert [each.plan(1e10).stress_time for each in others] == [None] * len(others)


def prepared(fluid, seed):
    preparation, random = fluid.preparation(MDSettings()), np.random.default_rng(seed)
    state, series = preparation.start(random), {"stress": [], "preparation": []}
    while not preparation.is_done(
        arrays := {k: np.array(v) for k, v in series.items()}, len(series["stress"])
    ):
        state, block = preparation.advance(state, len(series["stress"]), random)
        series = {name: [*values, getattr(block, name)] for name, values in series.items()}
    return fluid.having(preparation.findings(arrays, state))


@pytest.mark.exhaustive
def test_the_band_at_rest_covers_the_green_kubo_viscosity_of_octane():
    """Each seed has its own preparation, and so its own stress time."""
    long_run = SerialSampler(engine_of(prepared(OCTANE, 1000)), seed=1000)
    truth, scores = long_run.measure(0.0, 10_000).viscosity, []
    print(f"\n{truth}", flush=True)
    for seed in range(1, 41):
        fluid = prepared(OCTANE, seed)
        assert engine_of(fluid).plan(0.0).stress_time
        settings = ClosureSettings(tolerance=0.1, min_rate=1e6, offline_rate=fluid.first_rate())
        law = train(settings, SerialSampler(engine_of(fluid), 2, seed)).law
        error = np.hypot(law.viscosity_error(0.0), truth.error)
        scores.append(float((law.viscosity(0.0) - truth.value) / error))
        print(f"{seed}: {law.viscosity(0.0):.3g}, {scores[-1]:+.2f} errors off", flush=True)
    covered = np.mean(np.abs(scores) < 1.96)
    print(f"covered {covered:.0%}, rms score {np.sqrt(np.mean(np.square(scores))):.2f}")
    assert 0.9 <= covered <= 0.99 and 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3
