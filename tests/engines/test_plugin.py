import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

from hmmflow.case.fluids.python import PythonEngine
from hmmflow.case.input_file import InputFile
from hmmflow.case.md import MDSettings
from hmmflow.errors import InputError, SampleError
from tests.engines.sampling import agree, engine_of, mean_and_error, sampled, shear_stress

EXAMPLE = Path(__file__).parents[2] / "examples" / "custom_engine.py"
SOURCE = """\
import numpy as np
from hmmflow import Block, Plan

class make_engine:
    def __init__(self, viscosity=1.0):
        self.viscosity = float(viscosity)

    def plan(self, rate):
        return Plan(block_time=0.1, relax_blocks=0, sample_blocks=2, particle_steps=1,
                    time_step=0.1, volume=1, thermal_energy=1)

    def start(self, rate, random):
        return {"age": np.zeros(1)}

    def advance(self, state, rate, random):
        state["age"] += 1
        stress = [[0, self.viscosity * rate], [self.viscosity * rate, 0]]
        return state, Block(stress=stress, temperature=1)
"""


def fluid(source=SOURCE, **keys):
    return PythonEngine(file=InputFile("mine.py", source.encode()), **keys)


def fene_p(rate, extensibility):
    """The polymers' shear stress and first normal-stress difference, from the steady moments."""
    f = brentq(lambda f: 3 / f + 2 * rate**2 / f**3 - extensibility * (1 - 1 / f), 1, 1e3)
    return rate / f, 2 * (rate / f) ** 2


@pytest.mark.parametrize("rate", [0.5, 8.0])
def test_the_example_has_the_stresses_of_fene_p_dumbbells(rate):
    dumbbells = PythonEngine(file=EXAMPLE, factory="Dumbbells", options={"extensibility": 20})
    blocks = sampled(engine_of(dumbbells, sample_time=200), rate)
    stress, difference = fene_p(rate, 20)
    differences = [block.stress[0, 0] - block.stress[1, 1] for block in blocks]
    assert shear_stress(blocks)[1] < 0.02 * stress
    assert agree(shear_stress(blocks), (stress + 0.1 * rate, 0))
    assert agree(mean_and_error(np.reshape(differences, (-1, 4)).mean(axis=1)), (difference, 0))


def test_options_files_and_times_reach_the_engine_even_through_pickling():
    given = fluid(files={"viscosity": InputFile("viscosity.txt", b"3")})
    engine = engine_of(given, relax_time=0.3, sample_time=0.7)
    engine = pickle.loads(pickle.dumps(engine))
    assert (engine.plan(1).relax_blocks, engine.plan(1).sample_blocks) == (3, 7)
    assert sampled(engine, 2.0)[0].stress[0, 1] == 6


def test_an_engine_that_changes_its_state_in_place_does_no_harm():
    state = {"age": np.zeros(1)}
    after, _ = engine_of(fluid()).advance(state, 1.0, np.random.default_rng(1))
    assert (state["age"], after["age"]) == (0, 1)


def test_samples_are_named_by_the_code_and_its_arguments():
    fluids = [
        fluid(),
        fluid(SOURCE + "x = 1"),
        fluid(options={"viscosity": 2}),
        *(fluid(files={"viscosity": InputFile("v", text)}) for text in (b"2", b"3")),
    ]
    assert len({repr(each.physics(MDSettings(), 0.02)) for each in fluids}) == len(fluids)


@pytest.mark.parametrize(
    ("old", "new", "keys", "message"),
    [
        ("class make_engine:", "class make_engine", {}, "fluid.file: .*SyntaxError.*line 4"),
        ("numpy as", "my_helpers as", {}, "line 1.*install what it imports"),
        ("import numpy", "raise SystemExit  #", {}, "SystemExit"),
        ("class make_engine", "class Mine", {}, "fluid.factory: .*It defines: Mine"),
        ("", "", {"options": {"viscocity": 2}}, "fluid.options: .*'viscocity'"),
        ("def advance", "def step", {}, "no method `advance`"),
        ("return Plan", "return dict", {}, "not a Plan"),
        ("volume=1, ", "", {}, "volume.*line 9"),
        ("sample_blocks=2", "sample_blocks=2.5", {}, "sample_blocks = 2.5"),
        ("block_time=0.1", "block_time=0", {}, "block_time = 0"),
    ],
)
def test_mistakes_in_the_file_are_reported_before_sampling(old, new, keys, message):
    with pytest.raises(InputError, match=message):
        engine_of(fluid(SOURCE.replace(old, new), **keys))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('{"age": np.zeros(1)}', "np.zeros(1)", "state from start must be a dict"),
        ("np.zeros(1)", "object()", "'age' is not one"),
        ("+= 1", "+= 1 / 0", r"ZeroDivisionError.*line 16"),
        ("return state, Block", "return Block", "must return `state, Block"),
        ("stress=stress", "stress=rate", r"Block.stress must be \(d, d\)"),
        ("temperature=1", "temperature=np.nan", "Block.temperature is not finite"),
    ],
)
def test_mistakes_while_sampling_fail_the_sample_with_their_cause(old, new, message):
    with pytest.raises(SampleError, match=f"mine.py: .*{message}"):
        sampled(engine_of(fluid(SOURCE.replace(old, new))), 1.0)


def test_md_keys_that_the_engine_would_ignore_are_refused():
    with pytest.raises(InputError, match=r"md.time_step: .*fluid.options"):
        engine_of(fluid(), time_step=0.01)
