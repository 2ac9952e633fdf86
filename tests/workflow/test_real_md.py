"""Whole runs from real MD, against outside values and the one-dimensional balance.

With `-s` they print the figures of docs/explanation/validation.md.
"""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

import hmmflow
from hmmflow.case.shipped import FOLDER
from tests.cases import fingerprint
from tests.md.test_reference import LAMMPS


def balance_velocity(law, body_force, gap, height):
    """In a channel τ(γ̇(y)) = g (gap/2 − y), and the velocity is the integral of γ̇."""

    def rate_at(y):
        return brentq(lambda rate: law(rate) - body_force * (gap / 2 - y), -50, 50)

    return quad(rate_at, 0, height)[0]


def centre_velocity_on_the_lammps_curve(body_force):
    """Its value and standard error for `wca` in a gap of 1, from a spline through LAMMPS's rows."""
    rows = [(rate, *stress) for name, rate, _, stress, *_ in LAMMPS if name == "wca"]
    rates, stresses, errors = np.transpose([(0, 0, 0), *rows])

    def centre_velocity(stresses):
        spline = CubicSpline(rates, stresses)
        return balance_velocity(
            lambda rate: spline(np.clip(rate, 0, rates[-1])), body_force, 1, 0.5
        )

    value = centre_velocity(stresses)
    shifts = [centre_velocity(stresses + error) - value for error in np.diag(errors)]
    return value, np.linalg.norm(shifts)


@pytest.fixture(scope="module")
def couette(tmp_path_factory):
    return hmmflow.run(FOLDER / "couette.toml", store=tmp_path_factory.mktemp("couette"))


@pytest.mark.slow
def test_couette_samples_on_demand_and_feels_the_viscosity_that_lammps_gives(couette):
    summary = couette.summary
    assert summary["md"]["online_tasks"] > 0
    # LAMMPS by the recipe of benchmarks/lammps_peer.py, in the same box at rate 1, gives
    # 1.9845(52). The wall is 2 long.
    stress, error = (summary["flow"][name]["bottom"][0] / 2 for name in ("forces", "forces_error"))
    print(f"\ncouette: wall stress {stress:.3f} ± {error:.3f}")
    assert stress == pytest.approx(1.9845, abs=3 * np.hypot(error, 0.0052))


@pytest.mark.slow
def test_one_worker_gives_the_bits_of_two(couette, tmp_path):
    alone = hmmflow.run(FOLDER / "couette.toml", store=tmp_path, overrides={"cluster.workers": 1})
    assert fingerprint(alone) == fingerprint(couette)


@pytest.mark.slow
def test_a_slower_wall_costs_no_md(couette):
    overrides = {"flow.wall_velocity": 0.4}
    result = hmmflow.run(FOLDER / "couette.toml", store=couette.store, overrides=overrides)
    assert result.summary["md"]["tasks"] == 0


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
    centre = result.probe([0.5, 0, 0]).sel(axis="z").squeeze()
    velocity, error = float(centre.velocity), float(centre.velocity_error)
    expected, its_error = centre_velocity_on_the_lammps_curve(6.471)
    print(f"\npoiseuille: {velocity:.4f} ± {error:.4f}, LAMMPS {expected:.4f} ± {its_error:.4f}")
    allowed = 3 * np.hypot(error, its_error)
    assert abs(velocity - expected) < allowed < 0.02 * expected  # a Newtonian fluid gives 0.5


@pytest.mark.exhaustive
def test_the_melt_has_a_blunted_profile_that_matches_its_own_law(tmp_path):
    result = hmmflow.run(FOLDER / "melt.toml", store=tmp_path)
    heights = np.linspace(2, 20, 10)
    velocity = result.probe([[0, y] for y in heights]).velocity.sel(axis="x").values
    balance = [balance_velocity(result.law, 0.05, 40, y) for y in heights]
    mean_over_peak = result.summary["flow"]["flow_rates"]["outlet"] / 40 / velocity[-1]
    print(f"off the balance by {np.abs(velocity / balance - 1).max():.1e}; {mean_over_peak=:.3f}")
    assert velocity == pytest.approx(balance, rel=3e-5)
    assert mean_over_peak == pytest.approx(0.71, abs=0.015)  # a parabola has 2/3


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
    # The scatter of 30 values is itself uncertain by 13%; this allows three times that.
    assert 1 / 1.5 < scatter / stated < 1.5
