"""The heat flux, against the motion of the energy itself and against outside values."""

import numpy as np
import pytest

from hmmflow.closure.measure.green_kubo import conductivity
from hmmflow.md.engine import ParticleEngine
from hmmflow.md.schedule import Stepping
from hmmflow.md.state import Snapshot, cartesian
from hmmflow.md.system import ParticleSystem
from hmmflow.md.trajectory import integrate


def summed_flux(system, snapshot):
    """Irving and Kirkwood's, over all pairs."""
    position, velocity = snapshot.position, snapshot.momentum
    gaps = cartesian(position[:, None] - position, 0.0, system.box)
    squares = np.square(gaps).sum(axis=-1) + 1e3 * np.eye(len(gaps))
    inside, cut = squares < system.cutoff**2, system.cutoff**-6
    energy = inside * 4 * (squares**-6 - squares**-3 - cut**2 + cut)
    force = inside * (48 * squares**-7 - 24 * squares**-4)
    index = np.arange(len(gaps))
    chains = index // system.chain_length
    bonded = (abs(index[:, None] - index) == 1) & (chains[:, None] == chains)
    slack = 1 - bonded * squares / 2.25
    energy, force = energy - 33.75 * np.log(slack), force - 30 * bonded / slack
    each = (np.square(velocity).sum(axis=1) + energy.sum(axis=1)) / 2
    power = force * np.einsum("ijd,id->ij", gaps, velocity) / 2
    return (each @ velocity + np.einsum("ij,ijd->d", power, gaps)) / system.volume


@pytest.mark.parametrize("keys", [{}, {"chain_length": 5}, {"box": (11.0, 11.0), "particles": 90}])
def test_it_is_the_sum_over_all_pairs(keys):
    system = ParticleSystem(**{"box": (5.2, 5.2, 5.6), "particles": 120, "temperature": 1.2} | keys)
    random = np.random.default_rng(0)
    begin = Snapshot(**ParticleEngine(system).start(0.0, random))
    stepping = Stepping(time_step=0.004, steps=400, slices=200, interval=1)
    stretch = integrate(system, begin, 0.0, stepping, random, measures_heat=True)
    assert stretch.heat_flux[-1] == pytest.approx(summed_flux(system, stretch.end), abs=1e-5)


@pytest.mark.parametrize("overshoot", [0.0, 0.7])
def test_the_integral_covers_a_flux_that_decays_or_overshoots(overshoot):
    """An autoregression, less a share of its own past: ∫ C = (1 − overshoot)² / (2 (1 − φ)²)."""
    from scipy.signal import lfilter

    random, scores = np.random.default_rng(1), []
    for _ in range(60):
        flux = lfilter([1], [1, -0.5], random.normal(size=(4, 2000, 3)), axis=1)
        flux -= overshoot * lfilter([0, 0.2], [1, -0.8], flux, axis=1)
        found = conductivity(flux, 1.0, 1.0)
        scores.append((found.value - 2 * (1 - overshoot) ** 2) / found.error)
    assert np.mean(np.abs(scores) < 1.96) >= 0.88 and np.std(scores) > 0.5
