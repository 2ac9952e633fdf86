"""From `[fluid]` and `[md]` to an engine: defaults, refusals, cautions and the samples' names."""

import json
import subprocess
import sys

import pytest

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.chains import Chains
from hmmflow.case.fluids.lj import LennardJones
from hmmflow.case.fluids.wca import WCA
from hmmflow.case.md import MDSettings
from hmmflow.errors import InputError

LOWE = {"thermostat": "lowe-andersen"}


def box(flow, gradient, vorticity=None):
    return {"box": {"flow": flow, "gradient": gradient, "vorticity": vorticity}}


def physics(fluid=None, tolerance=0.02, **md):
    return json.dumps((fluid or WCA()).physics(MDSettings(**md), tolerance), allow_nan=False)


@pytest.mark.parametrize("fluid", [WCA(), WCA(dimension=2), LennardJones(), Chains(density=0.8)])
def test_the_defaults_are_the_papers_box_and_raise_no_caution(fluid):
    md, closure = MDSettings(), ClosureSettings()
    fluid.check(md, closure)
    assert fluid.cautions(md, closure) == []
    assert fluid.system(md).particles == {2: 320, 3: 600}[fluid.dimension]


def test_one_edge_may_be_set_alone():
    assert WCA().system(MDSettings(box={"gradient": 4})).box == (10, 4, 7.5)


@pytest.mark.parametrize(
    ("fluid", "md", "key", "words"),
    [
        (WCA(), box(10, 2.2), "md.box.gradient", "at least 2.25"),
        (LennardJones(cutoff=4), {}, "md.box.vorticity", "twice the cutoff"),
        (Chains(), box(2.9, 10), "md.box.flow", "longest bond"),
        (WCA(), LOWE | {"collision_radius": 4}, "md.box.vorticity", "collision radius"),
        (WCA(dimension=2), box(10, 10, 5), "md.box.vorticity", "2D"),
        (WCA(density=0.005), {}, "md.box", "at least 8"),
        (Chains(chain_length=500), {}, "md.box", "two chains"),
        (WCA(), box(500, 500, 500), "md.box", "limit of 2,000,000"),
        (WCA(), box(1e200, 1e200, 1e200), "md.box.flow", "limit"),
        (WCA(density=800), {}, "fluid.density", "per σ³"),
        (WCA(temperature=300), {}, "fluid.temperature", "kelvin"),
        (Chains(temperature=10), {}, "fluid.temperature", "bonds"),
        (WCA(), {"time_step": 0.1}, "md.time_step", "Leave it out"),
        (WCA(), {"time_step": 1e-15}, "md.time_step", "Leave it out"),
        (WCA(), {"time_step": 0.005, "block_time": 0.001}, "md.block_time", "time steps"),
        (WCA(), {"sample_time": 1e9}, "md.sample_time", "number of steps"),
        (WCA(), {"collision_rate": 5}, "md.collision_rate", "lowe-andersen"),
        (WCA(), LOWE | {"collision_rate": 2000, "time_step": 0.001}, "md.collision_rate", "1000"),
        (WCA(), LOWE | {"collision_rate": 1e-300}, "md.collision_rate", "too low"),
        (WCA(), LOWE | {"collision_radius": 0.3}, "md.collision_radius", "diameters"),
    ],
)
def test_a_mistake_names_its_key_and_remedy(fluid, md, key, words):
    with pytest.raises(InputError, match=words) as caught:
        fluid.check(MDSettings(**md), ClosureSettings())
    assert caught.value.key == key
    assert caught.value.remedy


@pytest.mark.parametrize(
    ("fluid", "md", "closure", "words"),
    [
        (WCA(), box(10, 3), {}, "md.box.gradient = 3"),
        (WCA(), {"time_step": 0.012}, {}, "md.time_step"),
        (WCA(), {}, {"min_rate": 1e-3, "green_kubo": False}, "too low"),
        (WCA(density=1.2), {}, {}, "freeze"),
        (LennardJones(density=0.4, temperature=0.7), {}, {}, "vapour"),
        (Chains(), {}, {}, "density is 0.8533 rather than 0.85"),
        (Chains(density=0.8, chain_length=50), {}, {}, "end to end"),
        (Chains(density=0.8), {"relax_time": 10}, {}, "md.relax_time"),
    ],
)
def test_a_doubtful_setting_gets_its_caution(fluid, md, closure, words):
    (caution,) = fluid.cautions(MDSettings(**md), ClosureSettings(**closure))
    assert words in caution


def test_all_that_shapes_a_trajectory_renames_the_samples():
    fluids = [WCA(), WCA(dimension=2), WCA(density=0.7), WCA(temperature=2), LennardJones()]
    fluids += [LennardJones(cutoff=3), Chains(density=0.8), Chains(density=0.8, chain_length=5)]
    settings = [box(10, 7.5, 10), LOWE, LOWE | {"collision_rate": 5}, {"time_step": 0.001}]
    settings += [LOWE | {"collision_radius": 1.5}, {"relax_time": 0}, {"block_time": 1}]
    names = [*map(physics, fluids), *(physics(**md) for md in settings), physics(tolerance=0.002)]
    assert len(set(names)) == len(names)


def test_nothing_else_renames_the_samples():
    assert physics() == physics(sample_time=9, replicas=2, seed=5, checkpoint_interval=1)
    assert physics() == physics(thermostat="isokinetic", **box(10, 10, 7.5))
    assert physics(tolerance=0.01) == physics(tolerance=0.2)
    fixed = {"time_step": 0.001, "relax_time": 10}
    assert physics(**fixed) == physics(tolerance=0.001, **fixed)


def test_checking_and_planning_do_not_import_numba():
    script = """
import sys
from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.chains import Chains
from hmmflow.case.md import MDSettings
md = MDSettings(thermostat="lowe-andersen")
Chains().check(md, ClosureSettings())
Chains().cautions(md, ClosureSettings())
Chains().engine_for(md, 0.02).plan(1.0)
sys.exit("numba" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
