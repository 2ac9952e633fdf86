"""The keys of the fluids with several species."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hmmflow
from hmmflow.errors import InputError
from hmmflow.workflow.run.system import System
from tests.md.mixtures.test_forces import mixture
from tests.md.mixtures.tools import case_of, cube, engine_of

SUSPENSION = {"model": "suspension", "volume_fraction": 0.2}
TWO = mixture(0.5, (0.5,), (0.5, 1.2))


def paired(fluid=TWO, names=("s0", "s1"), **keys):
    return fluid | {"pairs": [*fluid.get("pairs", ()), {"names": list(names), **keys}]}


@pytest.mark.parametrize(
    ("fluid", "md", "message"),
    [
        ({"model": "suspension"}, {}, r"fluid\.volume_fraction"),
        (SUSPENSION | {"volume_fraction": 20}, {}, r"fluid\.volume_fraction"),
        (SUSPENSION | {"volume_fraction": 1e-300}, {}, r"volume_fraction.*millions"),
        (SUSPENSION | {"size_ratio": 11}, {}, r"fluid\.size_ratio"),
        (SUSPENSION | {"size_ratio": 1, "volume_fraction": 0.5}, {}, "alone exceed"),
        (SUSPENSION | {"volume_fraction": 0.001}, {"box": cube(9)}, r"md\.box.*one colloid"),
        (SUSPENSION, {"box": cube(6)}, r"md\.box\.flow.*twice the cutoff"),
        (SUSPENSION, {"box": cube(4000)}, r"md\.box.*over the limit"),
        (SUSPENSION | {"pressure": 3}, {}, r"fluid\.pressure.*give fluid\.density"),
        (SUSPENSION | {"dimension": 2}, {}, r"fluid\.dimension"),
        (SUSPENSION | {"temperature": 300}, {}, r"fluid\.temperature.*kelvin"),
        ({"model": "solution", "concentration": 0.001}, {"box": cube(8)}, r"md\.box.*one chain"),
        ({"model": "solution", "concentration": 1e-12}, {}, r"concentration.*millions"),
        ({"model": "dpd"}, {"thermostat": "isokinetic"}, r"md\.thermostat.*friction"),
        ({"model": "dpd", "density": 1000}, {}, r"fluid\.density.*3 is usual"),
        ({"model": "dpd"}, {"time_step": 0.2}, r"md\.time_step"),
        ({"model": "kob-andersen", "density": 1200}, {}, r"fluid\.density"),
        (mixture(0.5, (50,), (50,)), {}, r"fluid\.species.*fraction"),
        (mixture(0.5, (0.5,), (0.4,)), {}, r"fluid\.species.*add up to 0\.9"),
        (mixture(0.5, (0.5, 0.5), (0.5, 6)), {}, r"fluid\.species.*factor of 12"),
        (mixture(0.8, (0.5,), (0.5, 3)), {}, r"fluid\.density.*ρσ³ is 11"),
        (mixture(0.5, (0.9999,), (0.0001,)), {}, r"md\.box.*any of 's1'"),
        (TWO | {"species": TWO["species"][:1] * 2}, {}, "two are named 's0'"),
        (paired(names=("s0", "water")), {}, r"fluid\.pairs.*'water'"),
        (paired(paired(), names=("s1", "s0")), {}, "given twice"),
        (paired(repulsion=30), {}, '"wca" has no repulsion'),
        (paired(TWO | {"potential": "dpd"}, epsilon=2), {}, '"dpd" has no epsilon'),
        (paired(cutoff=0.5), {}, r"cutoff of 's0' and 's1'"),
    ],
)
def test_a_mistake_is_named_with_its_key(fluid, md, message):
    with pytest.raises(InputError, match=message):
        case_of(fluid, **md)


def test_dpd_has_no_conductivity_of_its_own():
    tables = {"fluid": {"model": "dpd"}, "flow": {"kind": "couette", "wall_temperature": 1}}
    with pytest.raises(InputError, match=r"fluid\.conductivity.*does not conserve energy"):
        hmmflow.check(tables)


@given(fraction=st.floats(0.005, 0.45), ratio=st.floats(1.6, 10))
def test_the_default_box_of_a_suspension_has_exactly_its_volume_fraction(fraction, ratio):
    case = case_of(SUSPENSION | {"volume_fraction": fraction, "size_ratio": ratio})
    system = case.fluid.system(case.md)
    colloids, solvent = system.species
    assert colloids.particles * math.pi / 6 * ratio**3 / system.volume == pytest.approx(fraction)
    assert colloids.mass == pytest.approx(0.7 * math.pi / 6 * ratio**3)
    assert 0 < solvent.particles < 0.7 * (1 - fraction) * system.volume
    cautions = case.fluid.cautions(case.md, case.closure)
    sticks = ratio >= 5 and colloids.particles > 1
    assert ["they aggregate" in each for each in cautions] == ([True] if sticks else [])


@given(share=st.floats(0.005, 1), length=st.integers(2, 60), kind=st.sampled_from(["wca", "dpd"]))
def test_the_default_box_of_a_solution_has_its_concentration_and_room(share, length, kind):
    fluid = {"model": "solution", "concentration": share, "chain_length": length, "potential": kind}
    case = case_of(fluid)
    system = case.fluid.system(case.md)
    assert system.species[0].particles / system.particles == pytest.approx(share, rel=2e-3)
    assert system.density == pytest.approx(3 if kind == "dpd" else 0.85, rel=2e-3)
    assert not case.fluid.cautions(case.md, case.closure)


def test_a_box_that_misses_the_volume_fraction_says_so():
    case = case_of(SUSPENSION | {"volume_fraction": 0.02}, box=cube(10))
    assert (
        "volume fraction is 0.01414 rather than 0.02"
        in case.fluid.cautions(case.md, case.closure)[0]
    )


def test_unlike_pairs_mix_what_the_like_pairs_are_given():
    fluid = paired(TWO | {"potential": "lj"}, names=("s1", "s1"), epsilon=4)
    assert engine_of(fluid).system.pairs[0][1] == pytest.approx((2, 1.1, 2.75, 0))


@pytest.mark.parametrize("rate", [0.001, 0.01, -0.01])
def test_a_glass_relaxes_and_is_sampled_by_strain(rate):
    plan = engine_of({"model": "kob-andersen", "temperature": 0.2}).plan(rate)
    strains = [n * plan.block_time * abs(rate) for n in (plan.relax_blocks, plan.sample_blocks)]
    assert strains == pytest.approx([1, 2])


@pytest.mark.parametrize(("temperature", "is_glass"), [(0.2, True), (0.7, False)])
def test_a_glass_tells_of_its_cost(temperature, is_glass):
    notes = case_of({"model": "kob-andersen", "temperature": temperature}).fluid.notes()
    assert ("several times as much MD" in " ".join(notes)) == is_glass


def test_the_flow_has_the_mass_density():
    assert case_of(mixture(0.5, (0.75, 1, 2), (0.25, 1, 6))).fluid.flow_density == 1.5


def test_each_key_of_the_forces_names_other_samples():
    fluids = [
        TWO,
        paired(epsilon=2),
        paired(cutoff=2),
        TWO | {"potential": "lj"},
        mixture(0.5, (0.5,), (0.5, 1.2, 2)),
        SUSPENSION,
        SUSPENSION | {"density": 0.7001},
        {"model": "dpd"},
        {"model": "dpd", "friction": 5},
    ]
    assert len({System(case_of(fluid)).name for fluid in fluids}) == len(fluids)
