"""Extension and histories of the velocity gradient, in the built-in engine."""

import itertools
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from hmmflow.conditions import UNIT_GRADIENTS, Condition, History
from hmmflow.errors import InputError
from hmmflow.md import lattices, layout, limits
from hmmflow.md.engine import ParticleEngine
from hmmflow.md.kernels.data import TICKS
from hmmflow.md.lattices import MovingCell
from hmmflow.md.schedule import Schedule, Stepping
from hmmflow.md.segments import Straining
from hmmflow.md.state import Snapshot
from hmmflow.md.thermostats import THERMOSTATS
from hmmflow.md.trajectory import integrate
from tests.engines.sampling import deformed
from tests.md.tools import Run, assert_agrees, mean_and_error, system

TUMBLING = np.array([[0.2, 0.4, -0.1], [-0.1, -0.3, 0.3], [0.2, 0.1, 0.1]])
PERIOD = np.log((3 + np.sqrt(5)) / 2)


def history(gradient, duration, rest_time=0.0):
    return Condition.replay(History.quantised(gradient[None], duration, rest_time))


def tension(stress):
    return stress[:, 0, 0] - stress[:, 1, 1]


@given(st.integers(0, 10**6), st.sampled_from([2, 3]))
def test_reduction_keeps_the_lattice_and_finds_its_shortest_vector(seed, size):
    random = np.random.default_rng(seed)
    edges = expm(1.5 * random.normal(size=(size, size)))
    short = lattices.reduced(edges)
    change = np.linalg.solve(short, edges)
    assert change == pytest.approx(np.rint(change), abs=1e-6)
    assert abs(np.linalg.det(np.rint(change))) == pytest.approx(1)
    steps = np.array([each for each in itertools.product(range(-3, 4), repeat=size) if any(each)])
    assert np.linalg.norm(steps @ short.T, axis=1).min() >= np.linalg.norm(short[:, 0]) * (1 - 1e-8)


@pytest.mark.parametrize("kind", ["planar", "uniaxial"])
@pytest.mark.parametrize("rate", [1.0, -1.0])
def test_the_cell_follows_the_flow_and_stays_wide_at_any_strain(kind, rate):
    cell = MovingCell(Condition(rate, kind), (1.0, 1.0, 1.0))
    edges, stretch = cell.first_edges(), expm(0.37 * rate * UNIT_GRADIENTS[kind])
    for step in range(1, 1000):
        carried = lattices.reduced(stretch @ edges)
        edges = cell.corrected(carried, 0.37 * step)
        assert np.abs(edges - carried).max() < 1e-9
        assert lattices.brick(edges).min() > limits._THINNEST_BRICK[kind]


def test_a_replay_ends_before_its_cell_is_crushed_and_shear_keeps_the_given_box():
    engine = ParticleEngine(system())
    steps = np.ones((200, 1, 1))
    stretching = Condition.replay(History.quantised(steps * 0.25 * TUMBLING, 20.0, 0.0))
    plan = engine.plan_deformed(stretching)
    assert 20 < plan.sample_blocks < 2000
    sheared = Condition.replay(History.quantised(steps * UNIT_GRADIENTS["shear"], 2.0, 0.0))
    assert engine.plan_deformed(sheared).sample_blocks == 200
    assert engine._cell(sheared).first_edges() == pytest.approx(np.diag(engine.system.box))


def test_a_plane_fluid_replays_no_flow_out_of_its_plane():
    engine = ParticleEngine(system((20, 20)))
    assert engine.plan_deformed(history(0.01 * TUMBLING, 20.0)).sample_blocks == 0


def test_a_box_that_is_too_small_for_extension_is_refused():
    engine = ParticleEngine(system((6, 6, 6), cutoff=2.5))
    with pytest.raises(InputError, match=r"md\.box.*too small for uniaxial"):
        engine.plan_deformed(Condition(0.1, "uniaxial"))


@pytest.mark.parametrize("box", [(5, 5, 5), (14, 6, 9), (9, 9)])
def test_the_virial_in_a_tumbling_cell_is_that_of_every_pair_and_image(box):
    fluid, size = system(box), len(box)
    gradient = (
        TUMBLING
        if size == 3
        else np.diag([1, 1, 0]) @ (TUMBLING + np.eye(3) / 20) @ np.diag([1, 1, 0])
    )
    engine, random = ParticleEngine(fluid, Schedule(block_time=0.3)), np.random.default_rng(0)
    state = engine.start_deformed(condition := history(gradient, 3.0), random)
    images = np.array([*itertools.product(range(-1, 2), repeat=size)])
    for _ in range(8):
        state, _ = engine.deform(state, condition, gradient, random)
        flow, begin = (
            Straining(gradient, state["edges"]),
            Snapshot(*map(state.get, Snapshot._fields)),
        )
        step = integrate(fluid, begin, flow, Stepping(time_step=0.004, steps=1), random)
        gaps = (step.end.position[:, None] - step.end.position) / TICKS
        virial = step.end.momentum.T @ step.end.momentum
        for image in images:
            r = (gaps + image).reshape(-1, size) @ flow.edges.T
            r = r[((squares := np.square(r).sum(axis=1)) > 0) & (squares < fluid.cutoff**2)]
            squares = np.square(r).sum(axis=1, keepdims=True)
            virial += r.T @ (r * (24 / squares**7 - 12 / squares**4))
        assert step.stress[0] == pytest.approx(-virial / fluid.volume, abs=1e-4)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n != "isokinetic")) for n in THERMOSTATS]
)
def test_the_work_of_any_gradient_leaves_as_heat(name):
    fluid, random = system((7, 7, 7), thermostat=THERMOSTATS[name]()), np.random.default_rng(2)
    state, _ = deformed(ParticleEngine(fluid), condition := Condition(0.4, "uniaxial"), 2)
    flow, begin = (
        Straining(condition.gradient(0, 0), state["edges"]),
        Snapshot(*map(state.get, Snapshot._fields)),
    )
    stepping = Stepping(time_step=0.002, steps=15_000)
    stretch = integrate(fluid, begin, flow, stepping, random)
    work = np.sum(stretch.stress[0] * flow.gradient) * fluid.volume * stepping.duration
    assert stretch.heat == pytest.approx(work, rel=0.02)


def test_shear_along_a_slanted_line_is_steady_shear():
    fluid, turn = system((8, 8, 8)), np.array([[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]])
    engine, condition = ParticleEngine(fluid), history(UNIT_GRADIENTS["shear"], 2.0)
    random, gradient = np.random.default_rng(3), turn @ UNIT_GRADIENTS["shear"] @ turn.T
    state, stresses = engine.start_deformed(condition, random), []
    state["edges"] = turn @ state["edges"]
    for _ in range(62):
        state, block = engine.deform(state, condition, gradient, random)
        stresses.append(turn.T @ block.stress @ turn)
    assert_agrees(np.array(stresses)[2:, 0, 1], 1.5317, 0.0037)  # LAMMPS


@pytest.mark.exhaustive
@pytest.mark.parametrize(("kind", "beads"), [("planar", 1), ("uniaxial", 1), ("planar", 5)])
def test_a_strain_of_a_thousand_shows_no_drift_and_no_jump(kind, beads):
    fluid, rate = system((8, 8, 8), chain_length=beads), 0.4
    engine = ParticleEngine(fluid, Schedule(block_time=0.5))
    state, stress = deformed(engine, Condition(rate, kind), 5000)
    assert np.abs(state["momentum"].sum(axis=0)).max() < 1
    phases = (np.arange(len(stress)) * 0.5 * rate / PERIOD % 1 * 5).astype(int)
    for series in (tension(stress), np.trace(stress, axis1=1, axis2=2)):
        assert_agrees(series[:1000], *mean_and_error(series[1000:]))
        # A jump would show at one phase of the lattice's period, or as a rare large change.
        for phase in range(5):
            assert_agrees(series[phases == phase], *mean_and_error(series[phases != phase]))
        assert np.abs(np.diff(series)).max() < 5.5 * np.diff(series).std()


@pytest.mark.exhaustive
@pytest.mark.parametrize(("kind", "ratio"), [("planar", 4), ("uniaxial", 3)])
def test_the_trouton_ratio_at_a_low_rate(kind, ratio):
    fluid, rate = system(), 0.1 / np.sqrt(ratio)
    viscosity, error = mean_and_error(Run(fluid, 0.1, 8000).shear_stress / 0.1)
    ratios = (
        tension(deformed(ParticleEngine(fluid), Condition(rate, kind), 4000)[1]) / rate / viscosity
    )
    found, own = mean_and_error(ratios)
    print(f"\n{kind}: Trouton ratio {found:.3f} ± {np.hypot(own, ratio * error / viscosity):.3f}")
    assert_agrees(ratios, ratio, ratio * error / viscosity)


# LAMMPS's fix nvt/uef, by beads and rate: σxx − σyy, σzz − σyy and the pressure, with their errors
NVT_UEF = {
    (1, 0.2): [(1.297, 0.005), (0.695, 0.006), (6.680, 0.003)],
    (1, 0.5): [(3.067, 0.007), (1.768, 0.008), (7.000, 0.004)],
    (20, 0.001): [(0.0561, 0.0025), (0.0179, 0.0022), (5.026, 0.001)],
    (20, 0.003): [(0.196, 0.004), (0.062, 0.002), (5.012, 0.002)],
    (20, 0.01): [(0.920, 0.011), (0.140, 0.004), (4.871, 0.003)],
}
SAMPLE_TIMES = {0.2: 1500, 0.5: 1000, 0.001: 6000, 0.003: 6000, 0.01: 3000}
LAGGING = pytest.mark.xfail(
    strict=True,
    reason="5.032(1) against 5.026(1), or 4.5 errors: the beads' thermostat lags by half a step",
)


@cache
def extended(beads, rate):
    particles, density = (800, 0.8) if beads == 1 else (1660, 0.85)
    fluid = system(((particles / density) ** (1 / 3),) * 3, density, chain_length=beads)
    engine = ParticleEngine(fluid, Schedule(time_step=0.004, sample_time=SAMPLE_TIMES[rate]))
    stress = deformed(engine, Condition(rate, "planar"))[1]
    found = tension(stress), stress[:, 2, 2] - stress[:, 1, 1], -np.trace(stress, 0, 1, 2) / 3
    print(
        f"\n{beads} beads, rate {rate}:",
        *("{:.4f} ± {:.4f}".format(*mean_and_error(x)) for x in found),
    )
    return found


@pytest.mark.exhaustive
@pytest.mark.parametrize("row", NVT_UEF)
def test_planar_extension_against_lammps(row):
    found, expected = extended(*row), NVT_UEF[row]
    assert_agrees(found[0], *expected[0])
    assert_agrees(found[1], *expected[1])
    assert found[2].mean() == pytest.approx(expected[2][0], rel=0.003)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "row", [pytest.param(row, marks=LAGGING) if row == (20, 0.001) else row for row in NVT_UEF]
)
def test_the_pressure_in_planar_extension_against_lammps(row):
    assert_agrees(extended(*row)[2], *NVT_UEF[row][2])


@pytest.mark.exhaustive
@pytest.mark.parametrize("row", [(1, 0.5), (20, 0.001)])
def test_that_pressure_agrees_with_the_time_reversible_thermostat_of_molecules(row, monkeypatch):
    """Plain rescaling leaves the fluid too warm by half a step's heat, and drains its bonds."""
    plain, change = layout._motion, {"anticipation": layout.ANTICIPATION}
    monkeypatch.setattr(layout, "_motion", lambda *given: plain(*given)._replace(**change))
    assert_agrees(extended.__wrapped__(*row)[2], *NVT_UEF[row][2])
