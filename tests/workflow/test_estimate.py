import pytest

import hmmflow
from hmmflow.case.load import Draft
from hmmflow.engines.lammps.engine import LammpsEngine
from hmmflow.md.engine import ParticleEngine
from hmmflow.workflow.run.system import System
from hmmflow.workflow.timing import time_engine
from tests.engines.lammps.models import fluid, needs_lammps
from tests.engines.sampling import lattice
from tests.md.molecules.tools import engine_of

pytestmark = pytest.mark.usefixtures("brief_timing")

WCA = {"fluid": {"model": "wca"}}


def test_an_ordinary_case_gets_a_cost_and_no_caution_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = hmmflow.check(WCA)
    assert found["core_hours"] > 0
    assert found["disk_bytes"] > 0
    assert (found["warnings"], list(tmp_path.iterdir())) == ([], [])


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("md.box.vorticity", 3, "under 4 diameters"),
        ("md.time_step", 0.012, "is large"),
        ("closure.min_rate", 1e-4, "too low to resolve"),
        ("closure.offline_rate", 1e-4, "too low to resolve"),
        ("closure.tolerance", 1e-4, "stop at the budget"),
    ],
)
def test_a_doubtful_case_gets_its_caution(key, value, words):
    assert any(words in text for text in hmmflow.check(WCA, overrides={key: value})["warnings"])


def worked(engine, rate, monkeypatch):
    """The timing, by a clock that counts a microsecond for a particle step and 5,000 for a block;
    and the particle steps that it ran."""
    kind = LammpsEngine if isinstance(engine, LammpsEngine) else ParticleEngine
    original, costs = kind.advance, []

    def advance(self, state, rate, random):
        costs.append(self.plan(rate).particle_steps)
        return original(self, state, rate, random)

    class Clock:
        @staticmethod
        def perf_counter():
            return 1e-6 * (sum(costs) + 5000 * len(costs))

    monkeypatch.setattr(kind, "advance", advance)
    monkeypatch.setattr("hmmflow.workflow.timing.time", Clock)
    return time_engine(engine, rate), sum(costs)


def in_lammps():
    lines = "pair_style lj/cut 2.5\npair_coeff * * 1 1"
    return engine_of(fluid(lines, lattice((18, 18, 18), 1.1), engine="lammps"))


@pytest.mark.parametrize(
    ("engine", "rate"),
    [
        (lambda: System(Draft(WCA | {"md": {"box": {"flow": 5000}}}).validated()).engine, 0.5),
        (lambda: System(Draft(WCA | {"md": {"time_step": 1e-5}}).validated()).engine, 0.5),
        (lambda: engine_of({"smiles": "C" * 16, "temperature": 323, "pressure": 1e5}), 1e11),
        pytest.param(in_lammps, 0.5, marks=[needs_lammps, pytest.mark.slow]),
    ],
)
def test_an_engine_is_timed_in_a_small_part_of_one_block(engine, rate, monkeypatch):
    engine = engine()
    (timing, steps), whole = worked(engine, rate, monkeypatch), engine.plan(rate)
    assert steps < whole.particle_steps / 3
    assert timing.seconds_per_particle_step == pytest.approx(1e-6, rel=0.05)
    particles = whole.particle_steps * whole.time_step / whole.block_time
    assert 36 <= timing.state_bytes / particles < 50
