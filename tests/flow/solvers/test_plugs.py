"""Herschel-Bulkley flows from a cold start with default settings, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_bvp
from scipy.optimize import brentq

import hmmflow
from hmmflow.closure.laws.analytic import HerschelBulkleyLaw
from hmmflow.flow.equations.creep import creeping
from hmmflow.workflow.phases.solving import FlowRun
from tests.cases import fingerprint

slow = pytest.mark.slow
MESH_TOLERANCE = 0.005


def paste(flow, **keys):
    return {"fluid": {"model": "herschel-bulkley", "yield_stress": 1.0, **keys}, "flow": flow}


def moment(wall, index, power):
    """∫ τ^power γ̇ dτ up to the wall's stress, for τ = 1 + γ̇ⁿ."""
    return quad(lambda stress: stress**power * (stress - 1) ** (1 / index), 1, wall)[0]


@given(st.floats(-12, 3), st.floats(0.1, 2), st.floats(-10, -2))
@settings(max_examples=40)
def test_the_regularised_stress_rises_and_has_its_tangent(decade, index, creep_decade):
    law, rate = creeping(HerschelBulkleyLaw(2.0, 0.7, index), 10**creep_decade), 10**decade
    rates = rate * np.array([1 - 1e-5, 1, 1 + 1e-5])
    low, stress, high = law.viscosity(rates) * rates
    tangent = law.tangent(rates)[1]
    assert tangent > 0
    assert (high - low) / 2e-5 == pytest.approx(tangent * rate, rel=1e-5, abs=1e-9 * stress)


@pytest.mark.parametrize(
    ("index", "wall"),
    [(0.5, 1.5), (1, 2.6), *(pytest.param(*x, marks=slow) for x in [(0.5, 1.05), (0.2, 1.3)])],
)
def test_a_channel(tmp_path, index, wall):
    case = paste({"kind": "poiseuille", "body_force": 2 * wall}, index=index)
    result = hmmflow.run(case, store=tmp_path)
    flow, exact = result.summary["flow"], moment(wall, index, 1) / (2 * wall**2)
    assert flow["flow_rates"]["outlet"] == pytest.approx(exact, rel=MESH_TOLERANCE)
    assert flow["unyielded_fraction"] == pytest.approx(1 / wall, abs=0.005)
    assert result.summary["closure"]["yield_stress"] == 1 and result.warnings == []
    assert result.summary["closure"]["zero_shear_viscosity"] is None


@pytest.mark.parametrize(("index", "wall"), [(1, 2), pytest.param(0.3, 1.5, marks=slow)])
def test_a_pipe(tmp_path, index, wall):
    case = paste({"kind": "pipe", "body_force": 4 * wall}, index=index)
    flow = hmmflow.run(case, store=tmp_path).summary["flow"]
    exact = math.pi * (0.5 / wall) ** 3 * moment(wall, index, 2)
    assert flow["flow_rates"]["outlet"] == pytest.approx(exact, rel=MESH_TOLERANCE)
    assert flow["unyielded_fraction"] == pytest.approx(wall**-2, abs=0.005)


def test_just_under_the_yield_stress_nothing_moves_but_the_stress_is_borne(tmp_path):
    hmmflow.run(paste({"kind": "poiseuille", "body_force": 1.98}, index=0.5), store=tmp_path)
    result = hmmflow.load(tmp_path)
    flow, fields = result.summary["flow"], result._run.flow.probe([[0.1, 0.25]])
    assert flow["flow_rates"]["outlet"] == 0 and flow["unyielded_fraction"] == 1
    assert not fields.velocity.any() and result.warnings == []
    assert fields.stress[0, 0, 1] == pytest.approx(0.495, rel=0.02)
    assert fields.yield_ratio[0] == pytest.approx(0.495, rel=1e-3)


def test_a_wall_that_moves_however_slowly_meets_the_yield_stress(tmp_path):
    case = paste({"kind": "couette", "wall_velocity": 1e-8}, index=0.5)
    flow = hmmflow.run(case, store=tmp_path).summary["flow"]
    assert flow["forces"]["bottom"][0] == pytest.approx(2 * (1 + 1e-4), rel=1e-8)
    assert flow["unyielded_fraction"] == 0


def test_a_fluid_without_a_yield_stress_has_none_of_its_fields(tmp_path):
    case = paste({"kind": "couette"}, yield_stress=0, index=0.5)
    summary = hmmflow.run(case, store=tmp_path).summary
    assert summary["closure"]["yield_stress"] is summary["closure"]["yield_stress_error"] is None
    assert summary["flow"]["unyielded_fraction"] is None


@pytest.mark.parametrize(
    ("flow", "keys", "key"),
    [
        ({"solver": "projection"}, {}, "flow.solver"),
        ({}, {"roelands": {"pressure_index": 0.6}}, "fluid.roelands"),
        ({}, {"yield_stress": -1}, "fluid.yield_stress"),
    ],
)
def test_refusals(flow, keys, key):
    with pytest.raises(hmmflow.InputError, match=key):
        hmmflow.check(paste({"kind": "couette", **flow}, **keys))


@slow
def test_a_flow_that_is_left_alone_stops_in_a_finite_time(tmp_path):
    """Glowinski's bound on that time is log(1 + λ |u|/β)/λ, with λ = π² and β = 2 here."""
    flow = {"kind": "poiseuille", "body_force": 0, "initial_velocity": ["sin(pi * y)", 0]}
    bound = math.log(1 + math.pi**2 * math.sqrt(0.5) / 2) / math.pi**2
    flow |= {"cells": [1, 8], "end_time": bound, "output_interval": bound / 4}
    rates = hmmflow.run(paste(flow), store=tmp_path).summary["flow"]["history"]["flow_rates"]
    assert rates["outlet"][3] > 0 and rates["outlet"][4] == 0


@slow
def test_a_channel_that_heats_itself(tmp_path):
    """Against the same equations in one dimension, from the centre to a wall."""
    flow = {"kind": "poiseuille", "body_force": 6, "wall_temperature": 1}
    keys = {"temperature": 1, "temperature_coefficient": 1, "conductivity": 1}
    found = hmmflow.run(paste(flow, **keys), store=tmp_path).summary["flow"]

    def slopes(y, values):
        rate = np.maximum(6 * y * np.exp(values[0]) - 1, 0)
        return np.array([values[1], -6 * y * rate, 2 * y * rate])

    y = np.linspace(0, 0.5, 200)
    exact = solve_bvp(slopes, lambda a, b: np.array([a[1], b[0], a[2]]), y, np.zeros((3, 200))).sol
    edge = brentq(lambda y: 6 * y * math.exp(exact(y)[0]) - 1, 0, 0.5)
    assert found["flow_rates"]["outlet"] == pytest.approx(exact(0.5)[2], rel=MESH_TOLERANCE)
    assert found["unyielded_fraction"] == pytest.approx(2 * edge, abs=0.005)


@slow
def test_a_cavity_has_a_rigid_floor_and_a_contraction_dead_corners(tmp_path):
    cavity = hmmflow.run(paste({"kind": "cavity"}, yield_stress=5), store=tmp_path)._run.flow
    floor, lid = cavity.probe([[0.5, 0.05], [0.5, 0.98]]).yield_ratio
    assert floor < 1 < lid and np.abs(cavity.probe([[0.5, 0.05]]).velocity).max() < 1e-4
    result = hmmflow.run(paste({"kind": "contraction", "cells": [4, 3]}), store=tmp_path)
    flow = result.summary["flow"]
    assert flow["flow_rates"]["outlet"] == pytest.approx(0.1) and 0 < flow["unyielded_fraction"] < 1
    # The walls bear at least the yield stress, over the length of both parts.
    assert -flow["forces"]["inlet"][0] / 4 > 2 * 6 / 1 + 2 * 8 / 4


@slow
def test_a_run_that_stops_after_the_creep_rate_fell_resumes_to_the_same_bits(tmp_path, monkeypatch):
    case = paste({"kind": "poiseuille", "body_force": 2.1, "cells": [1, 12]}, index=0.5)
    whole, safe_point, stops = hmmflow.run(case, store=tmp_path / "a"), FlowRun._safe_point, []

    def stop_once(run):
        if run._state.regularisation.lowerings and run._state.flow.step == 3 and not stops:
            stops.append(run._checkpoint())
            raise KeyboardInterrupt
        safe_point(run)

    monkeypatch.setattr(FlowRun, "_safe_point", stop_once)
    with pytest.raises(KeyboardInterrupt):
        hmmflow.run(case, store=tmp_path / "b")
    assert fingerprint(hmmflow.run(case, store=tmp_path / "b")) == fingerprint(whole)


def test_a_flow_below_a_table_counts_as_extrapolated(tmp_path):
    rates = np.geomspace(0.01, 100, 13)
    np.savetxt(
        tmp_path / "t.csv",
        np.c_[rates, 1 + rates**0.5],
        delimiter=",",
        header="rate,stress",
        comments="",
    )
    fluid = {"model": "table", "file": str(tmp_path / "t.csv")}
    flow = {"kind": "poiseuille", "body_force": 2.1, "cells": [1, 6]}
    result = hmmflow.run({"fluid": fluid, "flow": flow}, store=tmp_path / "s")
    assert result.summary["flow"]["extrapolated_fraction"] > 0.9
    assert any("below the law's data" in each for each in result.warnings)
    assert result.curve([1e-3, 1.0])["extrapolated"].values.tolist() == [True, False]
