"""The thermostat must leave a molecule's vibrations their share of the energy."""

import itertools
from functools import cache

import numpy as np
import pytest

from hmmflow.case.load import Draft
from hmmflow.case.shipped import FOLDER
from hmmflow.conditions import Condition
from tests.engines.lammps import judge
from tests.engines.lammps.models import dimers, needs_lammps
from tests.engines.sampling import engine_of, mean_and_error

pytestmark = needs_lammps

STIFFNESS = 3000


def bond_temperature(state, first=0):
    """Of the dimers from this atom on: twice the mean energy of their springs."""
    ends = np.diff(state["fractions"], axis=0)[first::2]
    lengths = np.linalg.norm((ends - np.rint(ends)) @ state["box"], axis=1)
    return 2 * STIFFNESS * np.square(lengths - 1).mean()


@pytest.mark.parametrize(
    ("flow", "hold"),
    [
        *(pytest.param(flow, "", marks=pytest.mark.slow) for flow in ("rest", "shear", "planar")),
        pytest.param(
            "shear", "group g id 1:16\nfix hold g shake 1e-6 50 0 b 1", marks=pytest.mark.slow
        ),
        pytest.param(
            "rest",
            "group g id 1:16\nfix hold g rigid/small molecule",
            marks=pytest.mark.exhaustive,
        ),
    ],
)
def test_stiff_bonds_start_warm_and_stay_so(flow, hold):
    """They start at their rest length. Release 0.2 left them under a tenth of the temperature."""
    engine = engine_of(dimers(hold, "2 4 4", STIFFNESS), block_time=1, relax_time=0)
    random, found = np.random.default_rng(0), []
    if flow == "planar":
        condition = Condition(0.05, flow)
        state = engine.start_deformed(condition, random)
    else:
        rate = 0.05 if flow == "shear" else 0.0
        state = engine.start(rate, random)
    for _ in range(20):
        if flow == "planar":
            state, block = engine.deform(state, condition, condition.gradient(0, 1), random)
        else:
            state, block = engine.advance(state, rate, random)
        found.append(bond_temperature(state, first=16 if hold else 0))
    print(f"\nbond temperature {np.mean(found):.2f}")
    assert block.temperature == pytest.approx(1)
    assert 0.6 < np.mean(found) < 1.5  # two dozen bonds that keep their energies scatter by 0.2


ERROR = 0.5e6
BATCH, LEAST_BATCHES, MOST_BATCHES = 25, 16, 160
"""Batches of 50 ps, since the bonds' energy, which moves the pressure, changes over 10 to 20 ps."""


@cache
def butane(engine_name, rate):
    """The pressure and the shear stress, each with its error, sampled until that is `ERROR`."""
    case = Draft.read(FOLDER / "butane.toml").changed({"fluid.engine": engine_name}).validated()
    engine, random = case.fluid.engine_for(case.md, 0.1), np.random.default_rng(1)

    def blocks(state):
        while True:
            state, block = engine.advance(state, rate, random)
            yield -np.trace(block.stress) / 3, block.stress[0, 1]

    steady, batches = itertools.islice(blocks(engine.start(rate, random)), 5, None), []
    while len(batches) < MOST_BATCHES:
        batches.append(np.mean([*itertools.islice(steady, BATCH)], axis=0))
        if len(batches) >= LEAST_BATCHES:
            found = [mean_and_error(each) for each in np.transpose(batches)]
            if max(error for _, error in found) < ERROR:
                break
    shown = (f"{mean / 1e6:.2f} ± {error / 1e6:.2f}" for mean, error in found)
    print(f"\n{engine_name} at {rate:g} 1/s, {50 * len(batches)} ps, in MPa:", *shown, sep="  ")
    return found


def assert_same(first, second):
    assert max(first[1], second[1]) < ERROR
    assert abs(first[0] - second[0]) < 3 * np.hypot(first[1], second[1])


@pytest.mark.exhaustive
@pytest.mark.parametrize("rate", [0.0, 3.2e11])
def test_butane_has_the_same_pressure_and_shear_stress_in_both_engines(rate):
    for native, lammps in zip(butane("native", rate), butane("lammps", rate), strict=True):
        assert_same(native, lammps)


@pytest.mark.exhaustive
def test_butane_at_rest_has_the_pressure_of_a_langevin_bath():
    given = Draft.read(FOLDER / "butane.toml").validated().fluid
    lines = "\n".join(given.force_field)
    series = judge.pressures_at_rest(given.data.content, lines, given.temperature, 600)
    expected = mean_and_error(series.reshape(-1, 10).mean(axis=1))  # the bath forgets in 0.5 ps
    print(f"\nthe judge, in MPa: {expected[0] / 1e6:.2f} ± {expected[1] / 1e6:.2f}")
    for engine_name in ("native", "lammps"):
        assert_same(butane(engine_name, 0.0)[0], expected)
