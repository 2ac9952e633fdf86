"""Moduli and G(t) in less usual forms give the viscosity that they hold."""

import numpy as np
import pytest

from hmmflow.errors import InputError
from tests.readers.flow_curve.fluids import csv, fluid_of, law_of, moduli

OMEGA = np.geomspace(0.01, 100, 17)
G = moduli(OMEGA, (1000, 1), (2500, 0.1))
"""η₀ = 1250 Pa s."""
DELTA = np.angle(G)
FORMS = {
    "two viscosities": (
        "Storage modulus (Pa),Loss modulus (Pa),Complex viscosity (Pa.s),"
        "Out of phase component of η* (Pa.s)",
        *(G.real, G.imag, abs(G) / OMEGA, G.real / OMEGA),
    ),
    "modulus and phase": ("Complex modulus (Pa),Phase angle (°)", abs(G), np.degrees(DELTA)),
    "phase in radians": ("|G*| [kPa],δ [rad]", abs(G) / 1e3, DELTA),
    "G′ and tan δ": ("G' (Pa),tan δ", G.real, np.tan(DELTA)),
    "G″ and the loss factor": ("Loss modulus (Pa),Loss factor", G.imag, np.tan(DELTA)),
    "viscosity and phase": ("|η*| (Pa s),Phase angle (deg)", abs(G) / OMEGA, np.degrees(DELTA)),
    "two parts of η*": ("η' (Pa s),η'' (Pa s)", G.imag / OMEGA, G.real / OMEGA),
    "logarithms": ("log10 G' (Pa),log10 G'' (Pa)", np.log10(G.real), np.log10(G.imag)),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_two_columns_that_fix_the_moduli_give_them(form):
    headings, *columns = FORMS[form]
    fluid = fluid_of(csv(f"Angular frequency (rad/s),{headings}", OMEGA, *columns), memory=True)
    np.testing.assert_allclose(fluid.rheometry.linear.values, G, rtol=2e-3)
    if form in ("two viscosities", "modulus and phase"):
        assert law_of(fluid).viscosity(0.0) == pytest.approx(1250, rel=1e-3)


def test_a_phase_without_a_unit_that_may_be_in_radians_is_refused():
    text = csv("ω (rad/s),Complex modulus (Pa),Phase angle", OMEGA, abs(G), DELTA)
    with pytest.raises(InputError, match="degrees or in radians"):
        fluid_of(text, memory=True)


ONE = moduli(OMEGA, (1000, 1))


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        ("w G'' G'", (OMEGA, ONE.imag, ONE.real)),
        ("w T G' G''", (OMEGA, 25, ONE.real, ONE.imag)),
        ("G' G'' w", (ONE.real, ONE.imag, OMEGA)),
        ("freq loss storage", (OMEGA, ONE.imag, ONE.real)),
        ("ang. frequency G'' G'", (OMEGA, ONE.imag, ONE.real)),
        ("omega Gpp Gp", (OMEGA, ONE.imag, ONE.real)),
        ("w G'' G'\nrad/s kPa kPa", (OMEGA, ONE.imag / 1e3, ONE.real / 1e3)),
    ],
    ids=["swapped", "one more", "frequency last", "words", "two words", "letters", "with units"],
)
def test_the_columns_of_a_reptate_file_go_by_name_before_place(names, columns):
    text = csv(f"T=25;Mw=100;\n{names}", *columns, between=" ")
    [mode] = law_of(fluid_of(text, "melt.tts", memory=True)).modes
    assert (mode.modulus, mode.relaxation_time) == pytest.approx((1000, 1), rel=1e-4)


@pytest.mark.parametrize(
    ("names", "problem"),
    [
        ("w G' G''\n1/s tsf tsf", "not a known unit of stress"),
        ("logw G' G''", "'logw'"),
        ("w E' E''", "has a formula"),
    ],
)
def test_what_is_not_understood_in_a_reptate_file_is_refused(names, problem):
    with pytest.raises(InputError, match=problem):
        fluid_of(csv(names, OMEGA, ONE.real, ONE.imag, between=" "), "melt.tts", memory=True)


def test_the_strain_of_a_reptate_file_is_used_or_refused():
    times = np.geomspace(0.01, 5, 14)
    text = csv("GAMMA=0.5;\nT SXY", times, 500 * np.exp(-times), between=" ")
    values = fluid_of(text, "step.gt", memory=True).rheometry.linear.values
    np.testing.assert_allclose(values, 1000 * np.exp(-times), rtol=1e-5)
    with pytest.raises(InputError, match="'GAMMA=50%' is not a number"):
        fluid_of(text.replace("0.5;", "50%;"), "step.gt", memory=True)


def test_the_shifted_pieces_of_a_master_curve_are_one_curve():
    modes = (700, 3), (5000, 0.25), (5000, 0.05), (40000, 0.0065)
    text = "T=150;"
    for highest, miss in ((3000, 1.0), (100, 1.04), (3, 0.96)):  # no shift factor is exact
        omega = np.geomspace(highest, highest / 1000, 10)
        values = moduli(miss * omega, *modes)
        text = csv(text, omega, values.real, values.imag, 150, between=" ").rstrip()
    fluid = fluid_of(text, "master.tts", memory=True)
    assert len(fluid.rheometry.linear.values) == 30
    assert law_of(fluid).viscosity(0.0) == pytest.approx(3860, rel=0.04)


@pytest.mark.parametrize(("period", "noise"), [(6e-14, 0), (2.2e-14, 2e4)], ids=["clean", "noisy"])
def test_a_relaxation_modulus_that_rings_keeps_its_tail(period, noise):
    times = np.append(5e-15 * np.arange(1, 16), np.geomspace(8e-14, 2.7e-8, 92))
    modes = (8e7, 1e-12), (8e6, 1e-10), (2e6, 5e-9)
    values = sum(modulus * np.exp(-times / time) for modulus, time in modes)
    values += 9e9 * np.exp(-times / 7e-14) * np.cos(2 * np.pi * times / period)
    values += noise * np.random.default_rng(0).normal(size=len(times))
    fluid = fluid_of(csv("Time (s),Relaxation modulus (Pa)", times, values), memory=True)
    assert law_of(fluid).viscosity(0.0) == pytest.approx(1.09e-2, rel=0.03 if noise else 0.01)
    assert "G(t) oscillates up to" in " ".join(fluid.describe())


@pytest.mark.slow
def test_modes_whose_parameters_are_at_their_limit_get_a_warning():
    omega = np.geomspace(1e-3, 300, 34)
    values = moduli(omega, *((300 * (300 / t) ** 0.45, t) for t in np.geomspace(1e-3, 300, 12)))
    text = csv("T=190;", omega, values.real, values.imag, between=" ")
    keys = {"cox_merz": True, "modes": 6, "mode_model": "exponential-ptt"}
    cautions = " ".join(fluid_of(text, "broad.tts", memory=True, **keys).cautions())
    assert "is at its limit: exponential PTT modes cannot follow" in cautions


@pytest.mark.parametrize(
    ("name", "test"), [("made.shear", "a start-up of shear"), ("made.uext", "an extensional test")]
)
def test_start_up_data_are_refused_as_what_they_are(name, test):
    times = np.geomspace(0.05, 30, 12)
    growth = csv("gdot=1;T=190;\ntime\th\ns\tPa-s", times, -1e3 * np.expm1(-times), between=" ")
    sweep = csv("T=190;", OMEGA, ONE.real, ONE.imag, between=" ")
    with pytest.raises(InputError, match=f"{test}.*cannot be fitted yet") as caught:
        fluid_of(sweep, "made.tts", memory=True, second=(name, growth))
    assert (caught.value.file, caught.value.key) == (name, "fluid.second_file")
    assert "closure.memory" not in str(caught.value)
