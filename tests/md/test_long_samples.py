"""Samples as long as production's keep their momentum, their temperature and their pressure."""

import numpy as np
import pytest

from hmmflow.md.engine import ParticleEngine
from hmmflow.md.momentum import LARGEST_SHARE, drift_share
from hmmflow.md.schedule import Schedule
from hmmflow.md.thermostats import THERMOSTATS
from tests.md.tools import Run, system


def pushed(state, share):
    """The state with about this share of its kinetic energy in the centre of mass."""
    return {**state, "momentum": state["momentum"] + np.sqrt(share)}


@pytest.mark.parametrize("rate", [0.0, 0.02])
@pytest.mark.parametrize("kind", THERMOSTATS.values(), ids=THERMOSTATS)
def test_a_net_momentum_is_removed_before_it_shows(kind, rate):
    fluid = system((6, 6, 5), thermostat=kind())
    state = pushed(Run(fluid, rate, time=2).end._asdict(), 2 * LARGEST_SHARE)
    assert drift_share(state["momentum"]) > LARGEST_SHARE
    after, _ = ParticleEngine(fluid).advance(state, rate, np.random.default_rng(1))
    assert drift_share(after["momentum"]) < 1e-25


def test_a_harmless_net_momentum_is_left_alone():
    fluid = system((6, 6, 5))
    state = pushed(Run(fluid, 0.0, time=2).end._asdict(), LARGEST_SHARE / 2)
    after, _ = ParticleEngine(fluid).advance(state, 0.0, np.random.default_rng(1))
    assert drift_share(after["momentum"]) == pytest.approx(LARGEST_SHARE / 2, rel=0.1)


def test_a_long_block_is_checked_on_its_way():
    fluid = system((5, 5, 4))
    engine = ParticleEngine(fluid, Schedule(block_time=400))
    state = pushed(Run(fluid, 0.0, time=2).end._asdict(), 0.1)
    _, block = engine.advance(state, 0.0, np.random.default_rng(1))
    # Left in, the drift would carry a stress of ρ v² = 0.08 or more throughout.
    assert np.abs(block.fine_stress[200:].mean(axis=0)[(0, 0, 1), (1, 2, 2)]).max() < 0.04
