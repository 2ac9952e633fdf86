"""With a measured stress time, slow shear gives the viscosity at rest."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.alkane import Alkane
from hmmflow.case.md import MDSettings
from hmmflow.closure.measure.green_kubo import running_integrals
from hmmflow.conditions import StatePoint
from hmmflow.engines.preparation import Preparation, Prepared
from hmmflow.md.engine import ParticleEngine
from hmmflow.md.state import cartesian
from hmmflow.md.structure import principal_axes
from tests.closure.synthetic import SerialSampler, SyntheticEngine, train
from tests.md.molecules.tools import engine_of
from tests.md.tools import system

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
    fluid = OCTANE.having(replace(found, configuration=OCTANE.backend.translation.data.fractions))
    assert engine_of(fluid).plan(1e10).stress_time == pytest.approx(2e-11)
    others = [
        engine_of(OCTANE),
        engine_of(fluid.in_scheme(1)),
        engine_of(fluid.having(replace(fluid.prepared, has_turned=False))),
        engine_of(fluid.having(replace(fluid.prepared, stress_time=2e-12))),
        fluid.engine_at(md, 0.1, StatePoint(temperature=300, density=700), False),
    ]
    assert [each.plan(1e10).stress_time for each in others] == [None] * len(others)


@dataclass(frozen=True)
class ShortChains(ParticleEngine):
    """Their stress time is measured as an alkane's is, for a hundredth of the cost."""

    stress_time: float | None = None

    def plan(self, rate):
        return replace(super().plan(rate), stress_time=self.stress_time)

    def long_axes(self, state):
        beads = state["position"].reshape(-1, self.system.chain_length, 3)
        return principal_axes(cartesian(beads - beads[:, :1], 0.0, self.system.box))[..., -1]


def prepared(seed):
    fluid = system((7, 7, 7), density=0.85, chain_length=6)
    engine, random, blocks = ShortChains(fluid), np.random.default_rng(seed), []
    preparation = Preparation(
        engine=engine,
        pressure=None,
        is_liquid=False,
        awaits_molecules=True,
    )
    state, series = preparation.start(random), {}
    while not preparation.is_done(series, len(blocks)):
        state, block = preparation.advance(state, len(blocks), random)
        blocks.append(block)
        series = {
            key: np.array([vars(b)[key] for b in blocks]) for key in ("stress", "preparation")
        }
    return replace(engine, stress_time=preparation.findings(series, state).stress_time)


@pytest.mark.exhaustive
def test_the_band_at_rest_covers_the_green_kubo_viscosity_of_a_melt():
    """Each seed has its own preparation, and so its own stress time."""
    engine = prepared(1000)
    plan, fine = (
        engine.plan(0.0),
        SerialSampler(engine, seed=1000).series(0.0, 15_000)["fine_stress"],
    )
    stress, interval = fine[:, plan.relax_blocks :].reshape(4, -1, 3, 3), 2 / fine.shape[2]
    integrals = running_integrals(stress, interval, plan.volume)
    truth = next(each for each in integrals if each.window > 35)  # over twice the Rouse time
    print(f"\n{truth}", flush=True)
    settings, scores = ClosureSettings(tolerance=0.1, min_rate=1e-6, offline_rate=0.5), []
    for seed in range(1, 61):
        law = train(settings, SerialSampler(engine := prepared(seed), 2, seed)).law
        value, error = law.viscosity(0.0), law.viscosity_error(0.0)
        scores.append(
            (value - truth.viscosity) / np.hypot(error, truth.viscosity * truth.relative_error)
        )
        print(f"{seed}: {value:.3f} ± {error:.3f}, τ = {engine.stress_time:.1f}", flush=True)
    covered, spread = np.mean(np.abs(scores) < 1.96), np.sqrt(np.mean(np.square(scores)))
    print(f"covered {covered:.0%}, rms score {spread:.2f}")
    assert 0.9 <= covered <= 0.99
