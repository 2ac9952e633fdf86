"""Whole runs from real MD, against outside values and the one-dimensional balance."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import hmmflow
from hmmflow.case.shipped import FOLDER
from tests.cases import fingerprint


def balance_velocity(law, body_force, gap, height):
    """In a channel τ(γ̇(y)) = g (gap/2 − y), and the velocity is the integral of γ̇."""

    def rate_at(y):
        return brentq(lambda rate: law(rate) - body_force * (gap / 2 - y), -50, 50)

    return quad(rate_at, 0, height)[0]


@pytest.fixture(scope="module")
def couette(tmp_path_factory):
    return hmmflow.run(FOLDER / "couette.toml", store=tmp_path_factory.mktemp("couette"))


@pytest.mark.slow
def test_couette_samples_on_demand_and_feels_the_viscosity_that_lammps_gives(couette):
    summary = couette.summary
    assert summary["md"]["online_tasks"] > 0
    # LAMMPS (22 Jul 2025), the same box at rate 1: 1.9845(52). The wall is 2 long.
    stress, error = (summary["flow"][name]["bottom"][0] / 2 for name in ("forces", "forces_error"))
    assert stress == pytest.approx(1.9845, abs=3 * np.hypot(error, 0.0052))


@pytest.mark.slow
def test_one_worker_gives_the_bits_of_two(couette, tmp_path):
    alone = hmmflow.run(FOLDER / "couette.toml", store=tmp_path, overrides={"cluster.workers": 1})
    assert fingerprint(alone) == fingerprint(couette)


@pytest.mark.slow
def test_couette_beyond_the_stress_peak_finishes_and_says_so(couette):
    overrides = {"flow.wall_velocity": 3}
    result = hmmflow.run(FOLDER / "couette.toml", store=couette.store, overrides=overrides)
    assert 1.5 <= result.law.valid_rate < 2.5
    assert result.summary["flow"]["extrapolated_fraction"] == pytest.approx(1)
    assert any("ordered into strings" in text for text in result.warnings)
    assert any("100.0% of the dissipation" in text for text in result.warnings)


@pytest.mark.slow
def test_poiseuille_thins_as_the_lammps_curve_does(tmp_path):
    result = hmmflow.run(FOLDER / "poiseuille.toml", store=tmp_path)
    assert result.summary["md"]["online_tasks"] > 0
    assert result.summary["flow"]["extrapolated_fraction"] == 0
    # The 1D balance on LAMMPS's flow curve gives 0.557; a Newtonian fluid would give 0.5.
    assert result.probe([0.5, 0, 0]).velocity[0, 2] == pytest.approx(0.557, rel=0.02)


@pytest.mark.exhaustive
def test_the_melt_has_a_blunted_profile_that_matches_its_own_law(tmp_path):
    result = hmmflow.run(FOLDER / "melt.toml", store=tmp_path)
    heights = np.linspace(2, 20, 10)
    velocity = result.probe([[0, y] for y in heights]).velocity.sel(axis="x").values
    balance = [balance_velocity(result.law, 0.05, 40, y) for y in heights]
    mean_over_peak = result.summary["flow"]["flow_rates"]["outlet"] / 40 / velocity[-1]
    print(f"off the balance by {np.abs(velocity / balance - 1).max():.1e}; {mean_over_peak=:.3f}")
    assert velocity == pytest.approx(balance, rel=0.005)
    assert mean_over_peak > 0.69  # a parabola has 2/3


@pytest.mark.exhaustive
def test_the_stated_error_of_a_flow_rate_matches_its_scatter(tmp_path, client):
    case = {
        "fluid": {"model": "wca", "dimension": 2},
        "closure": {"offline_rate": 0.5},
        "flow": {"kind": "poiseuille", "body_force": 2.0, "cells": [1, 4], "tolerance": 0.012},
    }
    flows = [
        hmmflow.run(case, store=tmp_path, overrides={"md.seed": seed}, client=client).summary[
            "flow"
        ]
        for seed in range(1, 31)
    ]
    assert max(flow["half_width"] for flow in flows) <= 0.012
    scatter = np.std([flow["flow_rates"]["outlet"] for flow in flows], ddof=1)
    stated = np.sqrt(np.mean([flow["flow_rates_error"]["outlet"] ** 2 for flow in flows]))
    print(f"scatter {scatter:.3e}, stated {stated:.3e}")
    assert 1 / 1.5 < scatter / stated < 1.5
