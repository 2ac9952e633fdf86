"""The controller samples as far as the flow goes, and says truly why it stopped."""

import pytest

import hmmflow
from tests.cases import cheap_case


@pytest.mark.slow
def test_a_flow_that_rests_on_the_end_of_the_law_gets_more_when_it_speeds_up(tmp_path, client):
    """Until t = 1 its rate is 2 but for round-off, which must not count as a goal out of reach."""
    flow = {
        "kind": "couette",
        "cells": [1, 2],
        "degree": 2,
        "wall_velocity": "2 + 4 * max(t - 1, 0)",
        "initial_velocity": ["2 * y * (1 + 1e-12)", 0],
        "end_time": 2.0,
    }
    summary = hmmflow.run(cheap_case() | {"flow": flow}, store=tmp_path, client=client).summary
    assert summary["closure"]["valid_rate"] >= summary["flow"]["max_rate"] > 6
    assert summary["flow"]["extrapolated_fraction"] == 0


@pytest.mark.parametrize(("tolerance", "reason"), [(1e-5, "budget"), (0.05, "tolerance")])
def test_a_flow_tolerance_tells_whether_it_was_met(tolerance, reason, tmp_path, client):
    overrides = {"flow.tolerance": tolerance, "closure.budget": 1e6, "flow.body_force": 1.0}
    summary = hmmflow.run(cheap_case(), store=tmp_path, overrides=overrides, client=client).summary
    assert summary["closure"]["stopped_by"] == reason
    assert (summary["flow"]["half_width"] > tolerance) == (reason == "budget")
