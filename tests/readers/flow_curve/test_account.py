"""All of a heading that is used is understood, and all else in the file is named."""

import numpy as np
import pytest

from hmmflow.errors import InputError
from tests.readers.flow_curve.files import HEADER, assert_carreau, carreau, read
from tests.readers.flow_curve.fluids import csv, fluid_of, law_of

RATES = np.geomspace(1e8, 1e11, 13)
ETA = 4.2e-3 * (1 + (RATES / 2e9) ** 2) ** -0.25
SCALED = {
    "γ̇ / s-1,10^3 η / Pa s": (RATES, 1e3 * ETA),
    "Shear rate ×10^9 (1/s),Viscosity (mPa s)": (RATES / 1e9, 1e3 * ETA),
    "Shear rate (log10) (1/s),Viscosity (log10) (Pa s)": (np.log10(RATES), np.log10(ETA)),
    "Shear rate (10⁹ s⁻¹),Viscosity (10⁻³ Pa s)": (RATES / 1e9, 1e3 * ETA),
    "rate [1/ns],stress [10^-3 Pa]": (RATES / 1e9, 1e3 * RATES * ETA),
    "γ̇ / 10^8 s^-1,τ / 10^6 Pa": (RATES / 1e8, RATES * ETA / 1e6),
    "ln(shear rate [1/s]),ln(viscosity [cP])": (np.log(RATES), np.log(1e3 * ETA)),
    "γ̇/(10^9 s-1),10³η/(Pa·s)": (RATES / 1e9, 1e3 * ETA),
    "Shear rate/1000 (1/s),$\\eta$ ($10^{-3}$ Pa s)": (RATES / 1e3, 1e3 * ETA),
    "d(gamma)/dt [1/s],-log10 η (Pa s)": (RATES, -np.log10(ETA)),
    "Time / s,Shear rate /s,Viscosity /Pa s": (np.arange(13) * 7.5, RATES, ETA),
    "lg(γ̇/s-1),lg(η/mPa s)": (np.log10(RATES), np.log10(1e3 * ETA)),
}


@pytest.mark.parametrize("headings", SCALED)
def test_a_scale_or_a_logarithm_in_a_heading_is_applied(headings):
    curve = read(csv(headings, *SCALED[headings], digits=9))
    np.testing.assert_allclose([curve.rates, curve.stresses], [RATES, RATES * ETA], rtol=1e-6)
    assert curve.stresses[0] / 1e8 == pytest.approx(4.197e-3, rel=2e-4)
    assert curve.cautions == ()


def test_a_power_of_ten_that_may_be_meant_either_way_is_asked_about():
    text = csv("Rate (1/s),Viscosity ×10³ (Pa s)", RATES, 1e3 * ETA)
    with pytest.raises(InputError, match=r'fluid\.unit: .*both conventions.*"1e-03 Pa s"'):
        read(text)
    np.testing.assert_allclose(read(text, unit="1e-03 Pa s").stresses, RATES * ETA, rtol=1e-5)


def test_a_factor_in_front_of_a_slash_is_taken_literally_with_a_warning():
    curve = read(csv("γ̇ / s-1,η × 10³ / Pa s", RATES, 1e3 * ETA))
    np.testing.assert_allclose(curve.stresses, RATES * ETA, rtol=1e-5)
    assert "1000 times the quantity" in curve.cautions[0]


@pytest.mark.parametrize(
    "heading",
    [
        *("Viscosity / η0", "Normalized viscosity (Pa s)", "Viscosity in thousands (cP)"),
        *("2 η (Pa s)", "η-ηs (Pa s)", "Viscosity 1E3 (Pa s)", "Viscosity + 5 (Pa s)"),
    ],
)
def test_a_heading_that_may_change_the_numbers_in_an_unknown_way_is_refused(heading):
    with pytest.raises(InputError, match="column 2"):
        read(f"Rate (1/s),{heading}\n" + carreau("{r},{v}"))


@pytest.mark.parametrize(
    ("name", "unknown"),
    [("honey", "honey"), ("PEO/water", "peo water"), ("100 ppm", ""), ("sample K", "")],
)
def test_a_samples_name_is_read_with_a_warning_of_any_unknown_word(name, unknown):
    curve = read(f"Rate (1/s),Viscosity {name} (Pa s)\n" + carreau("{r},{v}"))
    assert_carreau(curve)
    assert len(curve.cautions) == bool(unknown)
    assert all(f"{unknown!r} is not understood" in caution for caution in curve.cautions)


@pytest.mark.parametrize(
    "text",
    [
        "Shear rate,Shear stress\n" + carreau("{r} 1/s,{s} Pa"),
        "Shear rate;Viscosity\n" + carreau("{r} s-1;{mv}mPa·s").replace(".", ","),
        "rate viscosity\n" + carreau("{r} 1/s {mv} mPa s"),
        HEADER + carreau("{r} 1/s,{s} Pa"),
        "Rate (1/s),Viscosity\n"
        + carreau("{r},{v} Pa s", np.geomspace(0.1, 1, 5))
        + carreau("{r},{mv} cP", np.geomspace(2, 100, 8)),
    ],
    ids=["commas", "decimal commas", "spaces", "also in the heading", "two units"],
)
def test_units_may_stand_inside_the_cells(text):
    curve = read(text)
    assert_carreau(curve)
    assert curve.is_si


def test_a_cell_whose_unit_does_not_suit_its_column_is_refused():
    with pytest.raises(InputError, match=r"line 15, column 2: '5 Pa s'"):
        read(HEADER + carreau("{r},{s} Pa") + "200,5 Pa s\n")


def test_every_unused_column_title_and_row_is_named():
    rows = carreau("{r},{s},{t},25").splitlines()
    rows[4] = "1,,37.5,25"
    head = ["Operator: someone", "Honey", f"{HEADER.strip()},Torque (mNm),Temperature (°C)"]
    notes = " ".join(read("\n".join([*head, *rows, "End of data"])).unused)
    assert "column 3 ('Torque (mNm)'), column 4 ('Temperature (°C)') at 25" in notes
    assert "'Honey'" in notes and "lines 1-2, 17" in notes and "Left out lines 8" in notes


def test_a_spreadsheets_error_is_a_missing_value_and_an_empty_column_is_named():
    notes = read(f"{HEADER.strip()},N1 (Pa)\n#DIV/0!,0.1,\n" + carreau("{r},{s},")).unused
    assert notes == ("Did not use column 3 ('N1 (Pa)').", "Left out lines 2.")


def test_leaving_out_most_of_a_file_is_an_error():
    text = HEADER + carreau("{r},{s}", [0.1, 0.2, 0.4, 0.8]) + carreau("{r},", range(2, 20, 2))
    with pytest.raises(InputError, match=r"only 4 of its 13 rows .* 6-14 .*fluid\.sweep = 1"):
        read(text)
    assert "Only 4 of its 13 rows" in read(text, sweep=1).cautions[0]


def test_noisy_rows_of_the_wrong_sign_do_not_replace_the_others():
    rates = np.array([5e-4, 1e-3, 2e-3, 5e-3, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1])
    pressures = -3 * rates * (1 + 25 * rates**2) ** -0.15
    fluid = fluid_of(csv("gdot,Pxy\n0.0001,0.00011\n0.0002,0.00016", rates, pressures))
    assert law_of(fluid).viscosity(0.1) == pytest.approx(2.901, rel=1e-3)
    assert "Left out lines 2-3" in " ".join(fluid.describe())


def test_a_pre_shear_and_a_rest_are_no_flow_curve():
    times, noise = np.arange(1, 400) / 2, np.random.default_rng(0).normal(size=399)
    rates = np.where(times <= 20, 25 + 0.002 * noise, 2e-5 * noise)
    stresses = np.where(times <= 20, 300 + 500 * np.exp(-times / 4), 12 + 0.2 * times)
    with pytest.raises(InputError, match="no rate is swept: it is held at 25, and at rest"):
        read(csv("Time [s],Shear rate [1/s],Shear stress [Pa]", times, rates, stresses))


APPARENT = np.array([20, 50, 100, 200, 500, 1000, 2000, 5000])


def test_a_capillarys_apparent_rates_are_corrected():
    stresses = 41126 * (APPARENT / 100) ** 0.3
    headings = "Apparent shear rate (1/s),Wall shear stress (Pa),Apparent viscosity (Pa s)"
    fluid = fluid_of(csv(headings, APPARENT, stresses, stresses / APPARENT))
    assert law_of(fluid).viscosity(100.0) == pytest.approx(358.3, rel=1e-3)
    assert "Rabinowitsch" in fluid.cautions()[0]


def test_apparent_rates_in_another_geometry_get_a_warning():
    curve = read(csv("Slit die\nApparent shear rate (1/s),Stress (Pa)", APPARENT, APPARENT**0.3))
    np.testing.assert_array_equal(curve.rates, APPARENT)
    assert "apparent ones, and were taken as they stand" in curve.cautions[0]
