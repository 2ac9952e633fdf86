"""A study says when its plots do not show what a die is swept for."""

import pytest

import hmmflow


def test_a_sweep_of_a_contraction_says_that_it_plots_no_pressure_drop(tmp_path, client):
    flow = {"kind": "contraction", "axisymmetric": True, "cells": [4, 3], "degree": 2}
    case = {"fluid": {"model": "newtonian", "density": 1e-6}, "flow": flow}
    study = hmmflow.study(
        case | {"study": {"sweep": {"flow.mean_velocity": [0.1, 1]}}}, store=tmp_path, client=client
    )
    assert sum("No plot shows the pressure drop" in each for each in study.warnings) == 1
    slow, fast = (
        hmmflow.load(tmp_path, run=str(run)).probe([-3, 0]).pressure.item()
        for run in study.table()["run"].values
    )
    assert fast == pytest.approx(10 * slow, rel=1e-4) and slow > 0
