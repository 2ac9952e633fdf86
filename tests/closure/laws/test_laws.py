import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.carreau import Carreau
from hmmflow.case.fluids.newtonian import Newtonian
from hmmflow.case.fluids.power_law import PowerLaw
from hmmflow.closure.fit.principal import from_principal, to_principal
from hmmflow.closure.fit.table import fit_table
from hmmflow.closure.laws.stored import law_from_record
from hmmflow.closure.laws.summary import summarize
from hmmflow.errors import InputError, StoreError
from hmmflow.records import Record
from tests.closure.laws.back_transform import back_transform, shear_frame
from tests.closure.synthetic import SerialSampler, SyntheticEngine, train

SETTINGS = ClosureSettings()
RATES = np.geomspace(0.01, 10, 12)
BUILDERS = {
    "newtonian": lambda: Newtonian(viscosity=2).law(SETTINGS),
    "thinning": lambda: PowerLaw(consistency=2, index=0.3).law(SETTINGS),
    "thickening": lambda: PowerLaw(index=1.5).law(SETTINGS),
    "carreau": lambda: Carreau(
        viscosity=5, infinite_viscosity=0.5, relaxation_time=3, index=0.4
    ).law(SETTINGS),
    "table": lambda: fit_table(RATES, np.arcsinh(3 * RATES)),
    "sampled": lambda: train(SETTINGS, SerialSampler(SyntheticEngine())).law,
}


@pytest.fixture(scope="module", params=BUILDERS)
def law(request):
    return BUILDERS[request.param]()


def test_tangent_is_the_derivative_of_the_stress(law):
    rates = np.array([-30, -0.7, 1e-3, 0.013, 0.3, 0.99, 3, 40])
    step = 1e-6 * rates
    slope = (law.shear_stress(rates + step) - law.shear_stress(rates - step)) / (2 * step)
    np.testing.assert_allclose(law.tangent(rates), slope, rtol=1e-6)


def test_stress_is_odd_and_vanishes_at_rest(law):
    np.testing.assert_array_equal(law.shear_stress(-RATES), -law.shear_stress(RATES))
    assert not law.stress(np.zeros((3, 3))).any()
    assert 0 < law.viscosity(0) < np.inf
    assert law.tangent(0) == pytest.approx(law.viscosity(0))


@pytest.mark.parametrize("rate", [1, 0.5, [0.1, -2], np.ones((2, 3)), np.empty(0)])
def test_results_have_the_shape_of_the_rates(law, rate):
    for name in ("viscosity", "shear_stress", "tangent", "viscosity_error", "normal_stress"):
        assert np.shape(getattr(law, name)(rate)) == np.shape(rate)
    assert law.viscosity_modes(rate).shape[:-1] == np.shape(rate)


def test_record_rebuilds_the_law_exactly(law):
    record = law.to_record()
    attributes = json.loads(json.dumps(record.attributes, allow_nan=False))
    rebuilt = law_from_record(Record(attributes, record.variables))
    for name in ("viscosity", "tangent", "viscosity_modes", "normal_stress"):
        np.testing.assert_array_equal(getattr(rebuilt, name)(RATES), getattr(law, name)(RATES))
    assert rebuilt.valid_rate == law.valid_rate
    assert summarize(rebuilt) == summarize(law)


def test_unknown_record_is_refused():
    with pytest.raises(StoreError, match="bingham"):
        law_from_record(Record({"kind": "bingham"}))


@given(stretch=st.floats(-2, 2), shear=st.floats(-2, 2))
def test_closed_form_equals_the_back_transform(law, stretch, shear):
    strain = np.array([[stretch, shear], [shear, -stretch]])
    np.testing.assert_allclose(law.stress(strain), back_transform(law, strain), atol=1e-12)


@pytest.mark.parametrize(("stretch", "shear"), [(1, 0), (-1, 0), (0, -1), (0.3, 0.4), (0, 0)])
def test_rotation_turns_any_plane_strain_into_simple_shear(stretch, shear):
    strain = np.array([[stretch, shear], [shear, -stretch]], dtype=float)
    rotation, rate = shear_frame(strain)
    expected = [[0, rate / 2], [rate / 2, 0]]
    np.testing.assert_allclose(rotation @ strain @ rotation.T, expected, atol=1e-15)


def test_eigenbasis_drops_only_the_normal_stress_difference():
    principal = to_principal(np.array([[-5.0, 2, 0], [2, -7, 0], [0, 0, -1]]))
    np.testing.assert_allclose(principal, [[-8, -1], [-1, -4]])
    np.testing.assert_allclose(from_principal(np.diag(principal)), [[-6, 2], [2, -6]])


def test_stress_does_not_depend_on_the_frame(law):
    random = np.random.default_rng(1)
    rotation = np.linalg.qr(random.normal(size=(3, 3)))[0]
    strain = np.diag([0.3, -0.1, -0.2])
    turned = law.stress(rotation @ strain @ rotation.T)
    np.testing.assert_allclose(turned, rotation @ law.stress(strain) @ rotation.T, atol=1e-12)


@pytest.mark.parametrize("index", [0.3, 0.5, 1.5])
def test_plateau_does_not_spoil_the_power_law_channel(index):
    law = PowerLaw(index=index).law(SETTINGS)

    def rate(stress):
        return brentq(lambda rate: law.shear_stress(rate) - stress, 0, 10, xtol=1e-14)

    exact = 0.5 ** (1 / index + 1) / (1 / index + 1)
    assert quad(rate, 0, 0.5)[0] == pytest.approx(exact, rel=1e-5)


def test_summary_of_a_formula_gives_its_parameters():
    summary = summarize(Carreau(viscosity=5, relaxation_time=2e-9, index=0.4).law(SETTINGS))
    assert summary.zero_shear_viscosity.value == 5
    assert summary.thinning_rate == pytest.approx(np.sqrt(0.9 ** (-1 / 0.3) - 1) / 2e-9, rel=1e-3)
    assert summary.power_law_index == 0.4
    assert summarize(BUILDERS["thinning"]()).zero_shear_viscosity is None
    assert summarize(BUILDERS["newtonian"]()).thinning_rate is None


def test_swapped_carreau_viscosities_are_refused():
    with pytest.raises(InputError, match=r"fluid\.infinite_viscosity"):
        Carreau(viscosity=1, infinite_viscosity=5, relaxation_time=1, index=0.5)
