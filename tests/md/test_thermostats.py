"""Conservation laws and equilibrium statistics under each thermostat."""

import numpy as np
import pytest
from scipy import stats

from hmmflow.md.engine import ParticleEngine
from hmmflow.md.schedule import Schedule, Stepping
from hmmflow.md.thermostats import THERMOSTATS, Configurational, LoweAndersen
from hmmflow.md.trajectory import integrate
from tests.md.tools import Run, assert_agrees, mean_and_error, system, total_energy

every_thermostat = pytest.mark.parametrize("kind", THERMOSTATS.values(), ids=THERMOSTATS)
both_dimensions = pytest.mark.parametrize("box", [(6, 6, 5), (14, 12)], ids=["3D", "2D"])


@every_thermostat
@both_dimensions
def test_momentum_is_conserved_to_round_off(kind, box):
    end = Run(system(box, thermostat=kind()), rate=1.0, time=10).end
    assert abs(end.momentum.sum(axis=0)).max() < 1e-10


@every_thermostat
@both_dimensions
@pytest.mark.parametrize("rate", [1.0, -0.5])
def test_the_work_of_shear_equals_the_heat_removed(kind, box, rate):
    fluid = system(box, thermostat=kind())
    start = Run(fluid, rate, time=2).end
    stepping = Stepping(time_step=0.0005, steps=20_000)
    stretch = integrate(fluid, start, rate, stepping, np.random.default_rng(1))
    work = stretch.stress[0, 0, 1] * rate * fluid.volume * stepping.duration
    stored = total_energy(fluid, stretch.end) - total_energy(fluid, start)
    assert work > 10 * abs(stored)
    assert stretch.heat + stored == pytest.approx(work, rel=2e-3)


@both_dimensions
def test_isokinetic_holds_the_temperature_of_d_times_n_minus_one_freedoms(box):
    fluid = system(box, temperature=1.7)
    momentum = Run(fluid, rate=2.0, time=2).end.momentum
    assert (momentum**2).sum() == pytest.approx(1.7 * len(box) * (fluid.particles - 1), rel=1e-12)


@both_dimensions
def test_lowe_andersen_turns_any_velocities_into_maxwells(box):
    fluid = system(box, temperature=1.5, thermostat=LoweAndersen())
    engine, random = ParticleEngine(fluid, Schedule(time_step=0.002)), np.random.default_rng(1)
    state = engine.start(0.0, random)
    signs = np.sign(state["momentum"])
    state, seen = {**state, "momentum": 0.3 * (signs - signs.mean(axis=0))}, []
    for _ in range(103):
        state, _ = engine.advance(state, 0.0, random)
        seen.append(state["momentum"])
    scale = np.sqrt(1.5 * (1 - 1 / fluid.particles))
    assert stats.kstest(np.ravel(seen[3:]) / scale, "norm").pvalue > 0.01
    # The kinetic energy has the variance of the canonical ensemble.
    temperature = (np.array(seen[3:]) ** 2).mean(axis=(1, 2)) / scale**2
    assert_agrees(temperature, 1.0)
    assert_agrees((temperature - 1) ** 2, 2 / (len(box) * (fluid.particles - 1)))


def test_lowe_andersen_keeps_the_profile_linear_across_the_sliding_boundary():
    fluid = system((6, 6, 5), thermostat=LoweAndersen(collision_rate=50, collision_radius=1.6))
    profile = Run(fluid, rate=0.5, time=60)["velocity_profile"]
    heights = ((np.arange(profile.shape[1]) + 0.5) / profile.shape[1] - 0.5) * 6
    for slab, height in zip(profile.T, heights, strict=True):
        assert_agrees(slab, 0.5 * height)


def test_a_collision_probability_of_one_is_allowed():
    fluid = system((5, 5, 5), thermostat=LoweAndersen(collision_rate=500))
    assert_agrees(Run(fluid, rate=0.0, time=30, time_step=0.002)["temperature"], 1.0)


@pytest.mark.parametrize(
    "fluid",
    [
        system((6, 6, 5), thermostat=Configurational()),
        system((14, 12), temperature=2.0, thermostat=Configurational()),
        pytest.param(
            system((6, 6, 5), chain_length=4, thermostat=Configurational()), marks=pytest.mark.slow
        ),
    ],
    ids=["3D", "2D", "chains"],
)
def test_at_rest_the_configurational_temperature_is_the_kinetic_one(fluid):
    engine = ParticleEngine(fluid, Schedule(time_step=0.001, block_time=0.5))
    random, kinetic = np.random.default_rng(1), []
    state = engine.start(0.0, random)
    for _ in range(200):
        state, _ = engine.advance(state, 0.0, random)
        kinetic.append((state["momentum"] ** 2).sum() / fluid.dimension / (fluid.particles - 1))
    assert_agrees(kinetic[10:], fluid.temperature)


@pytest.mark.parametrize(
    ("box", "rates"), [((10, 10, 7.5), (3, 4, 6)), ((20, 20), (2, 3, 5))], ids=["3D", "2D"]
)
def test_the_configurational_thermostat_forms_no_strings_and_its_stress_rises(box, rates):
    runs = [Run(system(box, thermostat=Configurational()), rate, time=12) for rate in rates]
    for run in runs:
        assert run["order"].mean() < run.plan.order_limit
        assert run["temperature"].mean() == pytest.approx(1, abs=0.01)
    stress, error = np.transpose([mean_and_error(run.shear_stress) for run in runs])
    assert (np.diff(stress) > 4 * np.hypot(error[1:], error[:-1])).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("box", "rates"),
    [((10, 10, 7.5), (1, 2, 3, 4, 6)), ((20, 20), (1, 1.5, 2, 3, 6))],
    ids=["3D", "2D"],
)
def test_only_the_isokinetic_stress_falls_with_strings(box, rates):
    """With `-s`, this prints the table of docs/explanation/molecular-dynamics.md."""
    fluids, peak = (system(box), system(box, thermostat=Configurational())), 2
    stresses = []
    for rate in rates:
        isokinetic, configurational = runs = [Run(fluid, rate, time=60) for fluid in fluids]
        stresses.append([mean_and_error(run.shear_stress) for run in runs])
        cells = [
            f"{stress:.2f}({error * 100:.0f}) | {run['order'].mean():.2f}"
            for (stress, error), run in zip(stresses[-1], runs, strict=True)
        ]
        kinetic = configurational.kinetic_temperature.mean()
        print(f"\n| {len(box)}D | {rate} | {' | '.join(cells)} | {kinetic:.1f} |", end=" ")
        assert configurational["order"].mean() < configurational.plan.order_limit
        if rate != rates[peak]:  # where strings come and go
            ordered = isokinetic["order"].mean() > isokinetic.plan.order_limit
            assert ordered == (rate > rates[peak])
    stress, error = np.transpose(stresses)  # each (thermostat, rate)
    isokinetic_rise, configurational_rise = np.diff(stress) / np.hypot(error[:, 1:], error[:, :-1])
    assert isokinetic_rise[peak] < -4
    assert (configurational_rise > 4).all()
