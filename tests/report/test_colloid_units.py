"""`units.solvent_viscosity`: its scales, and results in SI wherever they are shown."""

import json
import math
import shutil

import numpy as np
import pytest

import hmmflow
from hmmflow import InputError
from hmmflow.case.load import Draft
from hmmflow.case.units import BOLTZMANN
from hmmflow.cli.text import closing_summary
from hmmflow.engines.preparation import Prepared
from hmmflow.report.units import ResultUnits
from hmmflow.workflow.run.relative_viscosity import relative_viscosity
from tests.cases import cheap_case
from tests.report.runs import cli, csv_rows, newtonian_couette, sections

WATER = {"diameter": 1e-6, "temperature": 300, "solvent_viscosity": 1e-3}
THERMAL = BOLTZMANN * 300
BROWNIAN_TIME = 3 * math.pi * 1e-3 * 1e-18 / THERMAL
"""σ²/D of Stokes and Einstein: 2.275 s."""
PASCAL = THERMAL / 1e-18


def suspension(solvent, **fluid):
    tables = {"fluid": {"model": "suspension", "volume_fraction": 0.2, **fluid}, "units": WATER}
    case = Draft(tables).validated()
    return case.with_fluid(case.fluid.having(solvent and Prepared(solvent_viscosity=solvent)))


@pytest.mark.parametrize("units", [WATER, {"preset": "colloid", "solvent_viscosity": 1e-3}])
@pytest.mark.parametrize("temperature", [1.0, 2.5])
def test_without_a_solvent_the_time_is_brownian(units, temperature):
    case = Draft({"fluid": {"model": "wca", "temperature": temperature}, "units": units})
    scales = case.validated().scales
    assert scales.time == pytest.approx(BROWNIAN_TIME)
    assert scales.peclet_per_rate == pytest.approx(0.25)


@pytest.mark.parametrize(("reduced", "temperature", "ratio"), [(1.03, 1, 3), (0.4, 2.5, 5.5)])
def test_the_models_solvent_has_the_stated_viscosity(reduced, temperature, ratio):
    units = ResultUnits.of(suspension((reduced, 0.01), temperature=temperature, size_ratio=ratio))
    assert reduced * units.factor("viscosity") == pytest.approx(1e-3)
    assert units.colloid_diameter == pytest.approx(ratio * 1e-6)
    peclet = 6 * math.pi * 1e-3 * units.factor("rate") * (ratio * 0.5e-6) ** 3 / THERMAL
    assert units.peclet_per_rate == pytest.approx(peclet)


def test_the_solvents_error_reaches_what_depends_on_the_time_and_nothing_else():
    units = ResultUnits.of(suspension((2.0, 0.08)))
    row = {"viscosity": 3.0, "viscosity_error": 0.09, "pressure": 3.0, "pressure_error": 0.09}
    si = units.in_si(row)
    assert si["viscosity_error"] / si["viscosity"] == pytest.approx(0.05)
    assert si["pressure_error"] / si["pressure"] == pytest.approx(0.03)
    findings = {"solvent_viscosity": 2.0, "solvent_viscosity_error": 0.08}
    assert list(relative_viscosity(3.0, 0.09, findings).values()) == pytest.approx([1.5, 0.075])
    assert set(relative_viscosity(None, None, findings).values()) == {None}


def test_a_suspension_has_no_scales_until_its_solvent_is_measured():
    assert not ResultUnits.of(suspension(None)).converts


@pytest.mark.parametrize("other", ["mass", "material_density"])
def test_a_mass_beside_the_solvents_viscosity_is_refused(other):
    with pytest.raises(InputError, match=f"units.{other} is set too") as caught:
        Draft({"fluid": {"model": "wca"}, "units": WATER | {other: 1e-15}}).validated()
    assert caught.value.key == "units.solvent_viscosity"


@pytest.fixture(scope="module")
def in_water(reference, tmp_path_factory):
    store = shutil.copytree(reference.store, tmp_path_factory.mktemp("water") / "s.zarr")
    return hmmflow.run(cheap_case() | {"units": WATER}, store=store)


def test_datasets_keep_their_values_and_gain_twins_in_si(in_water, reference):
    curve, plain = (each.curve([0.1, 0.4]) for each in (in_water, reference))
    assert all(np.array_equal(curve[name], plain[name]) for name in plain.variables)
    np.testing.assert_allclose(curve.peclet, [0.025, 0.1])
    np.testing.assert_allclose(curve.rate_si, np.array([0.1, 0.4]) / BROWNIAN_TIME)
    np.testing.assert_allclose(curve.shear_stress_si, curve.viscosity_si * curve.rate_si)
    np.testing.assert_allclose(curve.shear_stress_si_error, PASCAL * plain.shear_stress_error)
    assert (curve.viscosity_si.units, curve.rate_si.units) == ("Pa s", "1/s")
    probe = in_water.probe([0, 0.25])
    np.testing.assert_allclose(probe.velocity_si, probe.velocity * 1e-6 / BROWNIAN_TIME)
    assert float(probe.y_si[0]) == pytest.approx(0.25e-6)
    assert "peclet" in in_water.samples()
    assert in_water.series(0.5).time_si.units == "s"


def test_the_terminal_and_the_files_speak_si(in_water, tmp_path):
    summary = in_water.summary
    text = closing_summary(summary, in_water._run)
    rate = summary["flow"]["max_rate"]
    assert f"= {rate / BROWNIAN_TIME:.4g} 1/s (Péclet number {rate / 4:.3g})" in text
    assert "A colloid is 1e-06 m across" in text
    row = csv_rows(in_water.export(tmp_path / "law.csv", "law"))[0]
    assert float(row["peclet"]) == pytest.approx(float(row["rate"]) / 4)


def test_the_commands_that_read_a_store_speak_si(in_water):
    assert "viscosity (Pa s)" in cli("curve", in_water.store, "--rates", "0.4").stdout
    (point,) = json.loads(cli("curve", in_water.store, "--rates", "0.4", "--json").stdout)["points"]
    assert (point["rate"], point["peclet"]) == pytest.approx((0.4, 0.1))
    assert in_water.summary["units"]["scales"]["time"]["value"] == pytest.approx(BROWNIAN_TIME)


@pytest.mark.slow
def test_the_report_says_that_the_inertia_is_not_real(in_water, tmp_path):
    assert "inertia is not the real" in sections(in_water.report(tmp_path / "r.html"))["units"]


def test_the_terminal_shows_a_yield_stress_and_a_relative_viscosity(in_water):
    summary = in_water.summary
    assert "yield stress" not in closing_summary(summary, in_water._run)
    summary["closure"] |= {"yield_stress": 0.5, "yield_stress_error": 0.05}
    summary["closure"] |= {"relative_viscosity": 1.5, "relative_viscosity_error": 0.1}
    text = closing_summary(summary, in_water._run)
    assert "yield stress 0.500 ± 0.050 = 0.00207 ± 0.00021 Pa" in text
    assert "relative viscosity 1.50 ± 0.10" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flow", "words"),
    [
        ({"kind": "poiseuille", "body_force": 1e5}, None),
        ({"kind": "cavity"}, None),
        ({"kind": "cavity", "reynolds": 40}, "neither is this flow's Reynolds number"),
        ({"end_time": 0.1}, "neither is the time"),
    ],
)
def test_only_a_flow_that_feels_the_models_inertia_is_warned_of(flow, words, tmp_path):
    case = newtonian_couette(cells=[2, 2], degree=2, **flow) | {"units": WATER}
    warnings = hmmflow.run(case, store=tmp_path / "s.zarr").warnings
    found = [each for each in warnings if "Reynolds" in each or "density in SI" in each]
    assert [words in each for each in found] == [True] * bool(words)


def test_a_formulas_yield_stress_is_in_a_studys_table_and_in_the_datasets(tmp_path, client):
    fluid = {"model": "herschel-bulkley", "yield_stress": 0.5, "consistency": 1, "index": 0.5}
    study = {"sweep": {"fluid.yield_stress": [0.5, 2.0]}, "plots": {"y": "yield_stress"}}
    case = {"fluid": fluid, "units": WATER, "study": study}
    result = hmmflow.study(case, store=tmp_path / "s.zarr", client=client)
    assert "yield_stress" in result.summary["main_columns"]
    np.testing.assert_allclose(result.table().yield_stress_si, [0.5 * PASCAL, 2 * PASCAL])
    assert result.points[1].curve([1.0]).yield_stress_si == pytest.approx(2 * PASCAL)


@pytest.mark.slow
def test_only_molecules_are_warned_of_viscous_heating(tmp_path, client):
    case = {
        "fluid": {"model": "wca"},
        "closure": {"tolerance": 0.2, "offline_rate": 0.25},
        "flow": {"kind": "couette", "size": 100, "wall_velocity": 10},
    }
    bead = {"diameter": 1e-7, "material_density": 2000, "temperature": 300}
    expected = [({"preset": "argon"}, True), ({"preset": "colloid"}, False)]
    for cells, (units, is_warned) in enumerate([*expected, (bead, False), (WATER, False)], 1):
        keys = {"flow.cells": [1, cells]}  # a run of its own, on the same samples
        store = tmp_path / "s.zarr"
        result = hmmflow.run(case | {"units": units}, store=store, overrides=keys, client=client)
        assert any("friction would heat" in each for each in result.warnings) == is_warned
