"""A law with memory, read at a state where its viscosities and its times shift differently."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.closure.laws.description import describe
from hmmflow.closure.laws.material_functions import AskedState, MaterialFunctions, steady_shear
from hmmflow.closure.laws.modes.giesekus import GiesekusMode
from hmmflow.closure.laws.states.given import GivenStates, ShiftFactors
from hmmflow.closure.laws.viscoelastic import Perturbation, ViscoelasticLaw
from hmmflow.report.exports.modes import rheotool_text

X = np.array([0.1, 1.0, 7.0])
HOT = AskedState(temperature=2.0)
A, B, ERROR_OF_LOG_A = math.exp(-1.0), math.exp(-0.3), 0.05


def giesekus(a=1.0, b=1.0, **more):
    modes = (GiesekusMode(2.0 * a, 1.5 * b, 0.3), GiesekusMode(0.5 * a, 0.2 * b, 0.3))
    return ViscoelasticLaw(modes, NewtonianLaw(0.4 * a), **more)


@pytest.fixture
def law():
    """log a = 2 x and log b = 0.6 x, with x = 1/T − 1. Its one error moves a alone."""
    errors = np.array([[[2 * ERROR_OF_LOG_A], [0.0]]])
    shifts = ShiftFactors(np.array([[2.0, 0.6]]), errors, (0.5, 3.0), 0.0, ((1, 0),))
    states = GivenStates(temperature=1.0, density=1.0, master=shifts)
    return giesekus(perturbations=(Perturbation(((0.0, 0.0, 0.0),) * 2),), states=states)


@pytest.mark.parametrize(
    "read",
    [
        lambda functions: steady_shear(functions.law, X, functions.state),
        lambda functions: functions.viscosity(X),
        lambda functions: functions.moduli(X),
        lambda functions: functions.relaxation(X),
        lambda functions: functions.extension(X, "uniaxial"),
        lambda functions: functions.extension(X, "planar"),
        lambda functions: functions.start_up(2.0, X),
    ],
)
def test_each_function_is_that_of_the_shifted_modes_and_has_the_error_of_the_shift(law, read):
    found, expected = read(MaterialFunctions(law, HOT)), read(MaterialFunctions(giesekus(A, B)))
    names = [name for name in expected if f"{name}_error" in expected]
    assert names
    for name in names:
        assert found[name] == pytest.approx(expected[name], rel=1e-6)
        error = ERROR_OF_LOG_A * np.abs(expected[name])
        assert found[f"{name}_error"] == pytest.approx(error, rel=1e-3)


def test_extension_is_extrapolated_by_the_shifted_rate_and_beyond_the_states(law):
    law = replace(law, valid_rate=1.9 * B)  # planar extension at rate 1 is like shear at rate 2
    for state, expected in ((HOT, [False, True, True]), (AskedState(9.0), [True] * 3)):
        beyond = MaterialFunctions(law, state).extension(X, "planar")["extrapolated"]
        assert beyond.tolist() == expected


def test_the_export_says_which_state_its_modes_are_for(law):
    text, (remark,) = rheotool_text(law, 1.0, 1.0)
    assert "own state, at temperature 1." in remark
    assert remark in text
    assert rheotool_text(giesekus(), 1.0, 1.0)[1] == []


def test_a_description_has_only_the_parts_of_its_law(law):
    plain, whole = describe(NewtonianLaw(1.0)), describe(law)
    assert (plain.is_newtonian, plain.curve, plain.memory, plain.states) == (True, None, None, None)
    assert (whole.memory.solvent_viscosity, whole.memory.provenance) == (0.4, None)
    assert [each.temperature for each in whole.states.examples] == pytest.approx(
        np.linspace(0.5, 3, 4)
    )
