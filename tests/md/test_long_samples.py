"""Samples as long as production's keep their momentum, their temperature and their pressure."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hmmflow
from hmmflow.md.engine import ParticleEngine
from hmmflow.md.health import LARGEST_SHARE, broken_equipartition, drift_share
from hmmflow.md.schedule import Schedule
from hmmflow.md.thermostats import THERMOSTATS
from tests.md.tools import Run, mean_and_error, system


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


@given(st.integers(8, 5000), st.sampled_from([2, 3]), st.integers(0, 2**32))
def test_thermal_momenta_never_break_equipartition(count, dimension, seed):
    momentum = np.random.default_rng(seed).normal(size=(count, dimension))
    assert broken_equipartition(momentum - momentum.mean(axis=0), 0.0) is None


def test_a_block_that_ends_against_equipartition_fails():
    fluid = system((6, 6, 5))
    state = Run(fluid, 0.0, time=2).end._asdict()
    state["momentum"] *= [1.7, 0.2, 0.2]
    engine = ParticleEngine(fluid, Schedule(block_time=0.01))
    with pytest.raises(hmmflow.SampleError, match="against equipartition"):
        engine.advance(state, 0.002, np.random.default_rng(1))
    # Strong shear does heat one axis more than the others.
    assert np.isfinite(engine.advance(state, 2.0, np.random.default_rng(1))[1].stress).all()


def cube(edge):
    return {"flow": edge, "gradient": edge, "vorticity": edge}


@pytest.mark.exhaustive
def test_a_melt_at_rest_for_30000_time_units_is_the_melt_of_the_first_5000(tmp_path, client):
    """With its net momentum left to grow, it gave a viscosity of 181,000 and a pressure of 2.1."""
    case = {"fluid": {"model": "chains"}, "md": {"box": cube(7), "replicas": 1}}
    short, long = (
        hmmflow.sample(case, [0], store=tmp_path, client=client, overrides={"md.sample_time": time})
        for time in (5000, 30000)
    )
    assert long.warnings == short.warnings
    (before,), (after,) = short.summary["samples"], long.summary["samples"]
    for name in ("viscosity", "pressure"):
        assert after[name] == pytest.approx(before[name], abs=3 * before[f"{name}_error"])
    assert after["viscosity"] == pytest.approx(8.8, abs=3 * after["viscosity_error"])
    assert after["viscosity_error"] < 1


FLUIDS = {
    "wca": ({"model": "wca"}, cube(5), 0.002),
    "wca-2d": ({"model": "wca", "dimension": 2}, {"flow": 12, "gradient": 12}, 0.002),
    "chains": ({"model": "chains"}, cube(5.2), 0.02),
    "lj": ({"model": "lj"}, cube(5.1), 0.002),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("thermostat", THERMOSTATS)
@pytest.mark.parametrize("name", FLUIDS)
@pytest.mark.parametrize("sheared", [False, True], ids=["rest", "slow-shear"])
def test_nothing_drifts_in_100000_time_units(name, thermostat, sheared, tmp_path, client):
    fluid, box, low_rate = FLUIDS[name]
    md = {"box": box, "thermostat": thermostat, "replicas": 1, "block_time": 20}
    case, rate = {"fluid": fluid, "md": md | {"sample_time": 100_000}}, low_rate * sheared
    result = hmmflow.sample(case, [rate], store=tmp_path, client=client)
    assert not [
        text for text in result.warnings if text.startswith("At rate") and "span" not in text
    ]
    series = result.series(rate)
    stress = series.stress.values[0, ~series.relaxing.values]
    watched = {
        "pressure": -np.trace(stress, axis1=1, axis2=2) / stress.shape[1],
        "energy": series.energy.values[0, ~series.relaxing.values],
        "shear stress": stress[:, 0, 1],
        "its fluctuation": (stress[:, 0, 1] - stress[:, 0, 1].mean()) ** 2,
        "N₁": stress[:, 0, 0] - stress[:, 1, 1],
    }
    scores = {}
    for quantity, values in watched.items():
        # The first twentieth is over before a net momentum could have grown.
        early, late = (mean_and_error(part) for part in np.split(values, [len(values) // 20]))
        scores[quantity] = round((late[0] - early[0]) / np.hypot(early[1], late[1]), 1)
    row = result.summary["samples"][0]
    print(
        name, thermostat, rate, f"η = {row['viscosity']:.3f} ± {row['viscosity_error']:.3f}", scores
    )
    assert max(map(abs, scores.values())) < 4.5  # of 120 comparisons
