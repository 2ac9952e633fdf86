"""A temperature or a pressure that varies in a table is used or refused, and never ignored."""

import itertools

import numpy as np
import pytest

import hmmflow
from hmmflow.errors import InputError
from tests.readers.flow_curve.fluids import csv, fluid_of, law_of, oil

HEADINGS = "Temperature (°C),Pressure (MPa),Shear rate (1/s),Viscosity (Pa s)"
IN_STEP = [(20, 400), (40, 500), (60, 600)]
GRID = list(itertools.product((20, 40, 60), (400, 500, 600)))


def points(states):
    """Columns of °C, MPa, rates and viscosities. Each curve has the same range of stresses."""
    celsius, pressures = np.repeat(states, 9, axis=0).T
    rates = np.tile(np.geomspace(5e5, 5e7, 9), len(states)) / oil(0, celsius, pressures)
    return celsius, pressures, rates, oil(rates, celsius, pressures)


@pytest.mark.parametrize(
    ("states", "keys"),
    [
        pytest.param(GRID, {}, id="a grid of states", marks=pytest.mark.slow),
        pytest.param(IN_STEP, {"pressure_coefficient": 2e-8}, id="in step, with α given"),
    ],
)
def test_temperatures_and_pressures_give_a_law_in_both(tmp_path, states, keys):
    (tmp_path / "oil.csv").write_text(csv(HEADINGS, *points(states)), "utf-8")
    fluid = {"model": "table", "file": str(tmp_path / "oil.csv"), "temperature": 313.15, **keys}
    result = hmmflow.train({"fluid": fluid}, store=tmp_path / "s.zarr")
    for celsius, expected in ((20, 2451), (40, 1101), (60, 495)):
        found = result.curve([1], temperature=celsius + 273.15, pressure=5e8)
        assert found.viscosity.item() == pytest.approx(expected, rel=0.005)
    assert "lies outside the file's" in " ".join(result.warnings)
    if not keys:
        assert "The viscosity at some states" in result.report(tmp_path / "r.html").read_text()


def test_states_that_change_in_step_cannot_be_told_apart():
    with pytest.raises(InputError, match=r"fluid\.pressure_coefficient: .* change in step"):
        fluid_of(csv(HEADINGS, *points(IN_STEP)), temperature=313.15)


def test_curves_at_several_pressures_give_the_law_at_the_fluids_own():
    text = csv(HEADINGS, *points([(40, 400), (40, 500), (40, 600)]))
    with pytest.raises(InputError, match=r"set fluid\.pressure, to make one law"):
        fluid_of(text)
    fluid = fluid_of(text, pressure=4.5e8)
    assert law_of(fluid).viscosity([1, 3e4]) == pytest.approx(oil([1, 3e4], 40, 450), rel=0.005)
    assert fluid.cautions() == [] and fluid.feels_pressure


def test_a_data_sheet_is_not_read_as_shear_thinning():
    text = "shear rate [1/s],viscosity [mPa s],temperature [C]\n"
    text += "100,55,40\n100,8.9,100\n100,3.6,150\n1e6,2.9,150\n"
    fluid = fluid_of(text, temperature=373.15)
    assert law_of(fluid).viscosity(100.0) == pytest.approx(8.9e-3, rel=1e-3)
    assert "4 points at 3 states" in fluid.cautions()[0]
    with pytest.raises(InputError, match=r"varies from 40 to 150.*set fluid\.temperature"):
        fluid_of(text)


def syrup(*titles):
    rates, parts = np.array([0.1, 0.3, 1, 3, 10, 30, 100, 300]), []
    for title, celsius in zip(titles, (20, 40, 60, 80), strict=True):
        shift = np.exp(-0.04 * (celsius - 40))
        etas = 2 * shift * (1 + (0.033 * shift * rates) ** 2) ** -0.2
        parts.append(csv(f"Test: {title}\nShear rate [1/s],Viscosity [Pa s]", rates, etas))
    return "\n".join(parts)


def test_a_temperature_at_the_end_of_a_name_counts_among_others():
    text = syrup("syrup 20C", "syrup-B40C", "syrup 60C", "syrup 80C")
    fluid = fluid_of(text, temperature=293.15, sweep=(1, 2, 3, 4))
    assert law_of(fluid).viscosity(0.1) == pytest.approx(4.451, rel=2e-3)


@pytest.mark.parametrize(
    "title", ["Temperature (°C): {}", "oil at {} Celsius", "oil{}C", "oil_{}c", "5W30 {}degC"]
)
def test_titles_give_temperatures_in_many_ways(title):
    fluid = fluid_of(syrup(*map(title.format, (20, 40, 60, 80))), temperature=300)
    found = [each.temperature - 273.15 for each in fluid.superposition.isotherms]
    assert found == pytest.approx([20, 40, 60, 80])


def test_molar_masses_are_not_taken_for_temperatures():
    with pytest.raises(InputError, match="its 4 sweeps differ"):
        fluid_of(syrup("PEO400K", "PEO300K", "PEO200K", "PEO100K"), temperature=300)


@pytest.mark.parametrize("heading", ["1000/T (1/K)", "T - Tg (K)", "x", "Pressure", "p (tsf)"])
def test_a_column_that_may_be_a_state_and_cannot_be_used_is_refused(heading):
    celsius, rates = np.repeat([20, 40, 60], 7), np.geomspace(10, 1e6, 21)
    values = 1000 / (celsius + 273.15) if "/" in heading else celsius
    text = csv(f"Rate (1/s),Viscosity (Pa s),{heading}", rates, oil(rates, celsius, 0), values)
    with pytest.raises(InputError, match=r"column 3|its pressures vary"):
        fluid_of(text, temperature=313.15)


def test_a_sweep_whose_temperature_is_not_clear_is_named():
    text = syrup("syrup 20C", "syrup warm", "syrup 60C", "syrup 80C")
    with pytest.raises(InputError, match=r"temperature of sweep 2 .*'syrup warm'.* is not clear"):
        fluid_of(text, temperature=293.15, sweep=(1, 2, 3, 4))


def test_a_temperature_that_drifts_along_a_curve_is_refused_until_it_is_ignored():
    rates = np.geomspace(1, 1e4, 12)
    text = csv("Rate (1/s),Stress (Pa),T (°C)", rates, rates**0.7, 25 + np.arange(12) ** 2 / 6)
    with pytest.raises(InputError, match=r'fluid\.ignore_columns: .* add "T \(°C\)"'):
        fluid_of(text)
    fluid = fluid_of(text, ignore_columns=("T (°C)",))
    assert law_of(fluid).shear_stress(100.0) == pytest.approx(100**0.7, rel=1e-3)
    assert "Did not use column 3" in " ".join(fluid.describe())


def test_a_pressure_that_the_shear_raises_is_named_in_the_refusal():
    rates = np.geomspace(1e-4, 1, 21)
    with pytest.raises(InputError, match=r"fluid\.ignore_columns: column 3 \('press'\) varies"):
        fluid_of(csv("# srate pxy press", rates, -(rates**0.9), 6.2 + rates, between=" "))


def test_the_pressures_that_drive_a_capillary_are_not_the_fluids_state():
    rates = np.geomspace(10, 5000, 9)
    stresses, entrance = 1e4 * rates**0.3, 0.05 * rates**0.4
    headings = "Shear rate (1/s),Shear stress (Pa),Pressure long (MPa),Pressure short (MPa)"
    fluid = fluid_of(csv(headings, rates, stresses, 64e-6 * stresses + entrance, entrance))
    assert law_of(fluid).shear_stress(100.0) == pytest.approx(1e4 * 100**0.3, rel=1e-3)
    assert "Did not use column 3" in " ".join(fluid.describe())


@pytest.mark.slow
def test_a_table_over_pressure_loads_a_slider_as_barus_law_does(tmp_path):
    rates, pressures = np.tile(np.geomspace(1e-2, 1e3, 8), 3), np.repeat([0, 100, 200], 8)
    text = csv("rate,viscosity,p", rates, np.exp(0.002 * pressures), pressures)
    (tmp_path / "oil.csv").write_text(text, "utf-8")
    table = {"model": "table", "file": str(tmp_path / "oil.csv"), "pressure": 0}
    plain = {"model": "newtonian", "viscosity": 1}
    flow = {"kind": "slider", "length": 1000, "cells": [8, 1]}
    found, barus, constant = (
        hmmflow.run({"fluid": fluid | {"density": 1e-6}, "flow": flow}, store=tmp_path / "s")
        .fields()
        .pressure.max()
        .item()
        for fluid in (table, plain | {"pressure_coefficient": 0.002}, plain)
    )
    assert found == pytest.approx(barus, rel=1e-3) and barus > 1.1 * constant
