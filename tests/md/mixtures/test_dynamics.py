"""What the trajectories of mixtures must keep: momentum, the temperature, and the flux of heat."""

import numpy as np
import pytest

from hmmflow.md.health import drift_share
from hmmflow.md.schedule import Stepping
from hmmflow.md.state import Snapshot, cartesian
from hmmflow.md.trajectory import integrate
from tests.md.mixtures.test_forces import CHAINS_AND_SPHERES, DPD_BLEND, mixture
from tests.md.mixtures.tools import cube, engine_of
from tests.md.tools import assert_agrees, evolved


def series(blocks, name):
    return np.array([getattr(block, name) for block in blocks])


@pytest.mark.parametrize("fluid", [CHAINS_AND_SPHERES, DPD_BLEND], ids=["wca", "dpd"])
def test_a_block_is_pure_and_keeps_the_momentum(fluid):
    engine = engine_of(fluid, box=cube(6))
    state = evolved(engine, 0.3, 1)[0]
    kept = {name: values.copy() for name, values in state.items()}
    first, second = (engine.advance(state, 0.3, np.random.default_rng(5))[0] for _ in range(2))
    for name in state:
        assert np.array_equal(first[name], second[name])
        assert np.array_equal(state[name], kept[name])
    assert drift_share(first["momentum"], np.sqrt(engine.system.masses)) <= 1e-6


@pytest.mark.parametrize("block_time", [1.0, 0.02])
def test_the_noise_of_dpd_balances_its_friction_however_short_the_blocks(block_time):
    """An ideal gas has no error from repulsion. Blocks of two steps would be 25% too cold, if
    the noise that is drawn anew at their start had its usual size."""
    fluid = {"model": "dpd", "repulsion": 0, "temperature": 1.5}
    engine = engine_of(fluid, box=cube(4), time_step=0.01, block_time=block_time)
    blocks = evolved(engine, 0.0, 400 if block_time < 1 else 100)[1]
    assert series(blocks, "temperature").mean() == pytest.approx(1.5, rel=0.03)


def test_sheared_dpd_keeps_a_linear_profile_through_the_boundary():
    blocks = evolved(engine_of({"model": "dpd"}, box=cube(5)), 0.4, 100)[1]
    heights = 5 * ((np.arange(16) + 0.5) / 16 - 0.5)
    departures = series(blocks, "velocity_profile") - 0.4 * heights
    assert_agrees(departures[:, -1] - departures[:, 0], 0)
    assert_agrees(departures @ heights, 0)


def test_species_of_any_mass_share_one_temperature():
    engine = engine_of(mixture(0.5, (0.9, 1), (0.1, 1.5, 20)), box=cube(8))
    random, heavy = np.random.default_rng(0), []
    state = engine.start(0.0, random)
    for _ in range(100):
        state = engine.advance(state, 0.0, random)[0]
        heavy.append(np.square(state["momentum"][engine.system.masses > 1]).mean())
    # The centre of mass is at rest, which takes from each particle its share of the mass.
    assert_agrees(heavy[10:], 1 - 20 / engine.system.masses.sum())


@pytest.mark.slow
@pytest.mark.parametrize("thermostat", ["lowe-andersen", "configurational"])
def test_the_other_thermostats_give_a_mixture_the_same_pressure(thermostat):
    def pressures(**md):
        blocks = evolved(
            engine_of(CHAINS_AND_SPHERES, box=cube(8), time_step=0.002, **md), 0.0, 120
        )[1]
        return -np.trace(series(blocks[20:], "stress"), axis1=1, axis2=2) / 3

    assert_agrees(pressures(thermostat=thermostat) - pressures(), 0)


@pytest.mark.slow
def test_the_heat_flux_of_a_mixture_is_the_sum_over_all_pairs():
    """Irving and Kirkwood's flux of energy, less each species' mean enthalpy times its own flux."""
    engine = engine_of(mixture(0.5, (0.4, 1.2, 2, 4), (0.6, 0.9)), box=cube(6))
    system, stepping = engine.system, Stepping(time_step=0.003, steps=300, slices=100)
    begin = Snapshot(**evolved(engine, 0.0, 1)[0])
    found = integrate(system, begin, 0.0, stepping, np.random.default_rng(0), measures_heat=True)

    position, kinds = found.end.position, system.pair_table.types
    velocity = found.end.momentum / np.sqrt(system.masses)[:, None]
    gaps, index = cartesian(position[:, None] - position, 0.0, system.box), np.arange(len(kinds))
    squares = np.square(gaps).sum(axis=-1) + 1e3 * np.eye(len(gaps))
    sizes = np.array([1.2, 0.9])[kinds]
    s6 = (np.add.outer(sizes, sizes) ** 2 / 4 / squares) ** 3
    energy, force = (
        (s6 > 0.5) * (4 * s6**2 - 4 * s6 + 1),
        (s6 > 0.5) * (48 * s6**2 - 24 * s6) / squares,
    )
    bonded = (abs(index[:, None] - index) == 1) & (index[:, None] // 4 == index // 4) & (kinds == 0)
    margin = 1 - bonded * squares / 1.8**2
    energy, force = energy - 33.75 * np.log(margin), force - 30 / 1.2**2 * bonded / margin
    twice_kinetic = np.square(found.end.momentum).sum(axis=1)
    each = (twice_kinetic + energy.sum(axis=1)) / 2
    enthalpy = each + twice_kinetic / 3 + (force * squares).sum(axis=1) / 6
    each -= np.array([enthalpy[kinds == kind].mean() for kind in (0, 1)])[kinds]
    power = force * np.einsum("ijd,id->ij", gaps, velocity) / 2
    flux = (each @ velocity + np.einsum("ij,ijd->d", power, gaps)) / system.volume
    assert found.heat_flux[-1] == pytest.approx(flux, abs=1e-5)
