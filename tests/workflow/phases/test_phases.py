"""Training and solving: what each reaches, and where it stops."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import hmmflow
from tests.cases import cheap_case
from tests.cheap_engine import viscosity


def test_the_solver_waits_for_samples_and_matches_the_true_balance(reference):
    summary = reference.summary
    assert 0 < summary["md"]["online_tasks"] < summary["md"]["tasks"]
    assert summary["closure"]["valid_rate"] >= summary["flow"]["max_rate"] > 1
    assert summary["flow"]["extrapolated_fraction"] == 0

    def rate_at(distance):
        return brentq(lambda rate: viscosity(rate) * rate - 3.75 * distance, 0, 10)

    centre = reference.probe([0, 0.5]).sel(axis="x").squeeze()
    assert 0 < centre.velocity_error < 0.02 * centre.velocity
    assert abs(centre.velocity - quad(rate_at, 0, 0.5)[0]) < 4 * centre.velocity_error


def test_the_law_ends_at_max_rate_and_the_extrapolation_is_reported(moved_store, client):
    result = hmmflow.run(
        cheap_case(), store=moved_store, overrides={"closure.max_rate": 0.5}, client=client
    )
    assert result.summary["closure"]["valid_rate"] == 0.5
    # With nearly constant viscosity, the share beyond rate r is 1 - (r / wall rate)³.
    share = 1 - (0.5 / result.summary["flow"]["max_rate"]) ** 3
    assert result.summary["flow"]["extrapolated_fraction"] == pytest.approx(share, abs=0.08)
    assert any("extrapolated" in text for text in result.warnings)


@pytest.mark.slow
def test_the_budget_bounds_the_work(tmp_path, client):
    overrides = {"closure.tolerance": 1e-4, "closure.budget": 1e6}
    summary = hmmflow.run(cheap_case(), store=tmp_path, overrides=overrides, client=client).summary
    assert summary["md"]["particle_steps"] <= 1e6
    assert summary["closure"]["stopped_by"] == "budget"
    assert any("closure.budget" in text for text in summary["warnings"])


@pytest.fixture(scope="module")
def aimed(tmp_path_factory, client):
    """The summary of a run with a tolerance on its flow rate, in a store of its own."""
    store, overrides = tmp_path_factory.mktemp("aimed"), {"flow.tolerance": 0.005}
    return hmmflow.run(cheap_case(), store=store, overrides=overrides, client=client).summary


def test_a_flow_tolerance_is_met(aimed):
    flow = aimed["flow"]
    half_width = 1.96 * flow["flow_rates_error"]["outlet"] / flow["flow_rates"]["outlet"]
    assert half_width == pytest.approx(flow["half_width"], rel=0.01)
    assert half_width <= 0.005


@pytest.mark.slow
def test_a_flow_tolerance_costs_less_than_the_whole_law(aimed, tmp_path, client):
    overrides = {"closure.tolerance": 0.005}
    whole = hmmflow.run(cheap_case(), store=tmp_path, overrides=overrides, client=client).summary
    assert aimed["md"]["particle_steps"] < whole["md"]["particle_steps"] / 3


def test_a_solve_that_diverges_says_so_and_keeps_its_last_good_state(tmp_path):
    case = {
        "fluid": {"model": "newtonian"},
        "flow": {"kind": "cavity", "reynolds": 1e7, "cells": [3, 3], "degree": 2},
    }
    with pytest.raises(hmmflow.HmmflowError, match="last good state"):
        hmmflow.run(case, store=tmp_path)
    kept = hmmflow.load(tmp_path)
    assert kept.summary["status"] == "failed"
    assert np.isfinite(kept.fields().velocity).all()


def test_a_large_normal_stress_difference_gets_a_warning(reference, tmp_path, client):
    assert not [text for text in reference.warnings if "normal-stress" in text]
    (warning,) = hmmflow.train(cheap_case(elasticity=2.0), store=tmp_path, client=client).warnings
    assert "The first normal-stress difference is" in warning
