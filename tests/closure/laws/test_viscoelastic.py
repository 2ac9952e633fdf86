"""The material functions of each model, against closed forms and the integrated equation."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from hmmflow.closure.laws.analytic import CarreauLaw, NewtonianLaw
from hmmflow.closure.laws.modes import MODELS
from hmmflow.closure.laws.stored import law_from_record
from hmmflow.closure.laws.viscoelastic import Perturbation, ViscoelasticLaw
from hmmflow.records import Record

PARAMETERS = {"oldroyd-b": 0, "giesekus": 0.3, "ptt": 0.1, "exponential-ptt": 0.1, "fene-p": 50}
GRADIENTS = {
    "shear": np.outer([1, 0, 0], [0, 1, 0]),
    "planar": np.diag([1, -1, 0]),
    "uniaxial": np.diag([1, -0.5, -0.5]),
}
RATES = np.geomspace(1e-4, 1e5, 28)


def single(model, parameter=None):
    parameter = PARAMETERS[model] if parameter is None else parameter
    return ViscoelasticLaw((MODELS[model](1.0, 1.0, parameter),))


def integrated_stress(model, gradient):
    """The steady stress of the tensor equation as textbooks write it, with η = λ = 1."""
    unit, parameter = np.eye(3), PARAMETERS[model]

    def stress(c):
        return c * ((parameter - 3) / (parameter - c.trace()) if model == "fene-p" else 1) - unit

    def slope(_, flat):
        s = stress(c := flat.reshape(3, 3))
        relaxation = {
            "giesekus": lambda: s + parameter * s @ s,
            "ptt": lambda: (1 + parameter * s.trace()) * s,
            "exponential-ptt": lambda: np.exp(parameter * s.trace()) * s,
        }.get(model, lambda: s)()
        return (gradient @ c + c @ gradient.T - relaxation).ravel()

    path = solve_ivp(slope, (0, 150), unit.ravel(), "LSODA", rtol=1e-10, atol=1e-12)
    return stress(path.y[:, -1].reshape(3, 3))


@pytest.mark.parametrize("model", MODELS)
def test_material_functions_are_the_steady_states_of_the_equation(model):
    law, rate = single(model), 0.4 if model == "oldroyd-b" else 3.0
    stress = integrated_stress(model, rate * GRADIENTS["shear"])
    found = [law(rate), law.first_normal_difference(rate), law.second_normal_difference(rate)]
    assert found == pytest.approx([stress[0, 1], *-np.diff(stress.diagonal())], abs=1e-7)
    for deformation, signed in (("planar", rate), ("uniaxial", rate), ("uniaxial", -rate)):
        stress = integrated_stress(model, signed * GRADIENTS[deformation])
        expected = (stress[0, 0] - stress[1, 1]) / signed
        assert law.extensional_viscosity(signed, deformation) == pytest.approx(expected, rel=1e-7)


def test_oldroyd_b_has_its_closed_forms_and_its_pole():
    law = ViscoelasticLaw((MODELS["oldroyd-b"](0.4, 2.0),), NewtonianLaw(0.6))
    assert law.viscosity([0, *RATES]) == pytest.approx(1)
    assert law.tangent(RATES) == pytest.approx(1, rel=1e-5)
    assert law.first_normal_difference(-RATES) == pytest.approx(1.6 * RATES**2)
    planar = law.extensional_viscosity([0, 0.2, 0.2499, 0.25, 3], "planar")
    assert planar == pytest.approx(
        [4, 2.4 + 1.6 / 0.36, 2.4 + 1.6 / (1 - 0.9996**2), *[np.inf] * 2]
    )
    assert law.storage_modulus(0.5) == pytest.approx(0.1)
    assert law.loss_modulus(0.5) == pytest.approx(0.1 + 0.3)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(1e-3, 0.95))
def test_thinning_models_meet_their_closed_forms_over_nine_decades(parameter):
    stress = single("ptt", parameter)(RATES)
    assert stress * (1 + 2 * parameter * stress**2) == pytest.approx(RATES)
    stress = single("exponential-ptt", parameter)(RATES)
    assert stress * np.exp(2 * parameter * stress**2) == pytest.approx(RATES)
    stress = single("fene-p", 3 + 1 / parameter)(RATES)
    assert stress * (1 + 2 * stress**2 / (3 + 1 / parameter)) == pytest.approx(RATES)
    rates, product = RATES[3:], 8 * parameter * (1 - parameter) * RATES[3:] ** 2
    chi = np.sqrt(2 / (np.sqrt(1 + 2 * product) + 1))
    f = (1 - chi) / (1 + (1 - 2 * parameter) * chi)
    expected = (1 - f) ** 2 / (1 + (1 - 2 * parameter) * f)
    assert single("giesekus", parameter).viscosity(rates) == pytest.approx(expected)
    for model in ("giesekus", "ptt", "exponential-ptt", "fene-p"):
        law = single(model, 3 + 1 / parameter if model == "fene-p" else parameter)
        assert np.isfinite(law.extensional_viscosity(RATES, "uniaxial")).all()


def test_many_rates_at_once_give_the_same_values():
    law, rates = single("fene-p"), np.geomspace(1e-9, 1e9, 3000)
    assert law.viscosity(rates)[::100] == pytest.approx(law.viscosity(rates[::100]), rel=1e-7)


def test_errors_follow_the_parameters_and_survive_the_store():
    errors = (Perturbation(((0.1, 0.0, 0.0),)), Perturbation(((0.0, 0.2, 0.0),), 0.05))
    law = ViscoelasticLaw((MODELS["oldroyd-b"](2.0, 3.0),), CarreauLaw(1, 0, 1, 0.5), errors, 7.0)
    assert law.viscosity_modes(0.0) == pytest.approx([0.2, 0.05], rel=1e-4)
    found = law.errors_of(lambda each: each.first_normal_difference(1.0))
    assert found == pytest.approx([1.2, 2.4], rel=1e-4)
    for each in (law, single("fene-p")):
        record = each.to_record()
        stored = Record(
            json.loads(json.dumps(record.attributes, allow_nan=False)), record.variables
        )
        assert law_from_record(stored) == each


@pytest.mark.parametrize("model", ["giesekus", "fene-p"])
def test_errors_mode_by_mode_are_those_of_the_shifted_law(model):
    modes = tuple(MODELS[model](1.0, time, PARAMETERS[model]) for time in (2.0, 0.3))
    errors = (Perturbation(((0.1, 0.2, 0.05), (-0.3, 0.1, 0.02)), 0.05),)
    law = ViscoelasticLaw(modes, NewtonianLaw(0.5), errors)
    step = 1e-4 * np.eye(law.error_count)[0]
    difference = law.perturbed(step).viscosity(RATES) - law.perturbed(-step).viscosity(RATES)
    assert law.viscosity_modes(RATES)[:, 0] == pytest.approx(difference / 2e-4, abs=1e-5)
