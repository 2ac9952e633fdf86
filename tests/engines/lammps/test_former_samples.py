"""The samples of earlier releases stay in use if they were right, and only then."""

import gzip
import hashlib
import json
from dataclasses import replace

import numpy as np
import pytest

import hmmflow
from hmmflow.case.md import MDSettings
from hmmflow.engines.lammps.engine import LammpsEngine
from tests.engines.lammps.models import (
    ATOM,
    CONTROL,
    QUICK,
    RATTLE,
    RIGID,
    SHAKE,
    dimers,
    fluid,
    needs_lammps,
    shipped,
)
from tests.engines.sampling import lattice

pytestmark = needs_lammps

MODELS = {
    "argon": lambda: shipped("argon").fluid,
    "butane": lambda: shipped("butane").fluid,
    "control": lambda: fluid(CONTROL, ATOM),
    "springs": lambda: dimers(""),
    "salt": lambda: fluid(
        "units lj\nvariable c equal 1\nvariable c equal 2*$c\ninclude a/pair.in\n"
        'if "$c > 1" then "kspace_style pppm 1e-3"\nnewton off\nsuffix opt\n'
        "fix t all viscous 1\nunfix t\nvariable seed index 5\nneighbor &\n 0.4 bin",
        lattice((4, 4, 4), 1.1, charge=2, sections="Pair Coeffs\n\n1 1 1\n"),
        files={"pair.in": "pair_style lj/cut/coul/long 1.12246 $c"},
    ),
    "gzipped": lambda: fluid(CONTROL, GZIPPED),
    "style repeated": lambda: fluid(f"pair_style lj/cut 2.5\n{CONTROL}", ATOM),
    "water": lambda: shipped("water").fluid,
    "rigid": lambda: dimers(RIGID),
    "half shaken": lambda: dimers("group g molecule 1:16\nfix hold g shake 1e-6 50 0 b 1"),
    "half rigid": lambda: dimers("group g molecule 1:16\nfix hold g rigid/small molecule"),
    "delayed lists": lambda: fluid(f"{CONTROL}neigh_modify every 20 check no", ATOM),
    "shake": lambda: dimers(SHAKE),
    "rattle": lambda: dimers(RATTLE),
    "momentum": lambda: fluid(f"{CONTROL}fix 1 all momentum 1 linear 1 1 1", ATOM),
    "variable redefined": lambda: fluid(
        f"variable s equal 1\n{CONTROL}pair_coeff * * 1 $s\nvariable s equal 0.9\n"
        "special_bonds lj 0 0 $s",
        ATOM,
    ),
    "cutoff reset": lambda: fluid(
        f"{CONTROL}pair_coeff * * 1 1 2.5\npair_style lj/cut 1.122462", ATOM
    ),
}
# Stored without compression and with a fixed header, so that every zlib gives these bytes.
GZIPPED = b"\x1f\x8b\x08\0\0\0\0\0\0\x03" + gzip.compress(ATOM, compresslevel=0)[10:]

# From release 0.1: the hash of `physics()`; and the hash and shear stress of a short trajectory.
RIGHT = {
    "argon": ("363fd5f5e3ab", "a8e31acf24c1", -11229459.123915503),
    "control": ("3b7108673f0e", "908ae9aab8a2", -0.24249909470785924),
    "salt": ("ee2dce287244", "d103ed2737e1", -0.24621343172427598),
    "gzipped": ("b63feb9aa9b5", "908ae9aab8a2", -0.24249909470785924),
    "style repeated": ("4eea9caf10fe", "908ae9aab8a2", -0.24249909470785924),
}
WRONG = {
    "butane": "a10752896f51",  # the thermostat drained its bonds, as it did these springs
    "springs": "de4f30adc043",
    "shake": "5c163d92ddac",
    "rattle": "340a16e920c5",
    "momentum": "ddf9d987c749",
    "variable redefined": "80c58bee3062",
    "cutoff reset": "874a4d80035c",
}


def digest(content):
    return hashlib.sha256(content).hexdigest()[:12]


def name(given):
    return digest(json.dumps(given.physics(MDSettings(), 0.02), sort_keys=True).encode())


def trajectory(given):
    rate, time = (1e12, 20) if given.is_si else (1.0, 0.1)
    engine, random = given.engine_for(MDSettings(block_time=time), 0.02), np.random.default_rng(1)
    state = engine.start(rate, random)
    for _ in range(2):
        state, block = engine.advance(state, rate, random)
    arrays = (*state.values(), block.stress, np.array([block.energy, block.temperature]))
    return digest(b"".join(each.tobytes() for each in arrays)), float(block.stress[0, 1])


@pytest.mark.parametrize("model", RIGHT)
def test_a_model_that_was_sampled_rightly_keeps_its_name_and_its_trajectory(model):
    given, (former_name, _, former_stress) = MODELS[model](), RIGHT[model]
    assert name(given) == former_name
    assert trajectory(given)[1] == pytest.approx(former_stress, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("model", RIGHT)
def test_it_keeps_its_bits_too(model):
    """Bits depend on the builds of LAMMPS and BLAS, so the simplest model must show the same."""
    if trajectory(MODELS["control"]())[0] != RIGHT["control"][1]:
        pytest.skip("this platform rounds differently")
    assert trajectory(MODELS[model]())[0] == RIGHT[model][1]


@pytest.mark.parametrize("model", WRONG)
def test_a_model_that_was_sampled_wrongly_has_another_name(model):
    assert name(MODELS[model]()) != WRONG[model]


# From release 0.2, in which constraints were first sheared rightly.
RIGHT_CONSTRAINTS = {
    "water": ("1b572314f21f", 12908415.635070719),
    "shake": ("1fdc484eb04d", -0.13473973908972584),
    "rigid": ("e79ec475b891", -0.13464911685744113),
}


@pytest.mark.parametrize("model", RIGHT_CONSTRAINTS)
def test_molecules_that_cannot_vibrate_keep_their_name_and_their_trajectory(model):
    given, (former_name, former_stress) = MODELS[model](), RIGHT_CONSTRAINTS[model]
    assert name(given) == former_name
    assert trajectory(given)[1] == pytest.approx(former_stress, rel=1e-9)


@pytest.mark.parametrize("model", ["half shaken", "half rigid", "delayed lists"])
def test_free_bonds_beside_constraints_and_delayed_lists_are_sampled_anew(model):
    assert MODELS[model]().physics(MDSettings(), 0.02)["version"] > 1


@pytest.mark.slow
def test_a_store_of_drained_samples_is_sampled_again_and_the_user_is_told(
    tmp_path, client, monkeypatch, caplog
):
    def sample():
        caplog.clear()
        springs = MODELS["springs"]()
        keys = ("model", "engine", "units", "temperature", "data", "force_field")
        case = {"fluid": {key: getattr(springs, key) for key in keys}}
        case["md"] = QUICK | {"replicas": 1}
        found = hmmflow.sample(case, [0.5], store=tmp_path / "store", client=client).summary
        return found["md"]["tasks"] > 0, "not reused" in caplog.text

    with monkeypatch.context() as former:
        former.setattr("hmmflow.engines.lammps.engine.PHYSICS_VERSION", 1)
        assert sample() == (True, False)
    assert sample() == (True, True)
    assert sample() == (False, False)


@pytest.mark.parametrize(
    ("model", "former_name"), [("butane", "ba478d6d8728"), ("delayed lists", "074a8d34da53")]
)
def test_native_samples_keep_their_name(model, former_name):
    assert name(MODELS[model]().model_copy(update={"engine": "auto"})) == former_name


@pytest.mark.slow
def test_a_sample_without_a_velocity_profile_goes_on_beside_new_replicas(
    tmp_path, client, monkeypatch
):
    def series(store, **md):
        keys = ("model", "engine", "units", "temperature", "data", "force_field")
        case = {"fluid": {key: getattr(fluid(), key) for key in keys}, "md": QUICK | md}
        return hmmflow.sample(case, [0.5], store=tmp_path / store, client=client).series(0.5)

    advance = LammpsEngine.advance

    def without_profile(*arguments):
        state, block = advance(*arguments)
        return state, replace(block, velocity_profile=None)

    with monkeypatch.context() as former:
        former.setattr(LammpsEngine, "advance", without_profile)
        series("former", replicas=1)
    continued, fresh = (series(each, replicas=2, sample_time=1.6) for each in ("former", "new"))
    assert "velocity_profile" not in continued
    assert continued.equals(fresh.drop_vars("velocity_profile"))
