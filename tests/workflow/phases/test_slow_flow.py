"""The tolerance and the warnings are judged at the flow's own rates."""

import re

import pytest

import hmmflow
from hmmflow.closure.measure.statistics import Z95
from tests.cases import cheap_case
from tests.closure.elastic import true_law
from tests.elastic_engine import ElasticEngine
from tests.workflow.test_memory import CHANNEL, elastic_case


def couette(rate):
    case = cheap_case() | {"flow": {"kind": "couette", "wall_velocity": rate, "cells": [1, 2]}}
    return case | {"closure": {"tolerance": 0.1, "min_rate": 0.5, "offline_rate": 1}}


@pytest.mark.parametrize(("rate", "is_slow"), [(1e-4, True), (0.03, False)])
def test_a_flow_below_the_trained_rates_meets_the_tolerance_at_its_own(
    tmp_path, client, rate, is_slow
):
    trained = hmmflow.train(couette(rate), store=tmp_path / "s.zarr", client=client)
    result = hmmflow.run(couette(rate), store=tmp_path / "s.zarr", client=client)
    closure, flow = result.summary["closure"], result.summary["flow"]
    assert Z95 * trained.law.viscosity_error(rate) > 0.1 * trained.law.viscosity(rate)
    half_width = Z95 * flow["forces_error"]["top"][0] / abs(flow["forces"]["top"][0])
    assert half_width <= 0.1 and closure["stopped_by"] == "tolerance"
    assert closure["half_width"] == pytest.approx(half_width, rel=1e-3)
    assert result._run.ledger.is_slow == is_slow == bool(closure["notes"])
    assert result.warnings == []


@pytest.mark.parametrize("memory", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_slow_melt_has_its_flow_rate_and_hears_of_no_other_rates(tmp_path, client, memory):
    force, closure = 1e-4, {"memory": memory, "tolerance": 0.08}
    case = elastic_case(CHANNEL | {"body_force": force, "cells": [1, 2]}, closure, volume=2e4)
    result = hmmflow.run(case, store=tmp_path / "s.zarr", client=client)
    flow, ledger = result.summary["flow"], result._run.ledger
    rate, error = flow["flow_rates"]["outlet"], flow["flow_rates_error"]["outlet"]
    assert Z95 * error <= 0.08 * rate
    assert abs(rate - force / (12 * true_law(ElasticEngine()).viscosity(0.0))) < 3 * error
    assert [each for each in result.warnings if re.search("rate|N₁|normal|model", each)] == []
    offline = [each for each in ledger.rounds[1:] if each.phase == "offline"]
    assert {each.condition.rate for later in offline for each in later.requests} <= {0.0}
    assert ledger.goal.planar == 0
    assert all(each.condition.is_shear for each in ledger.requests())
    sheared = [each.condition.rate for each in ledger.requests() if each.condition.rate]
    assert min(sheared) > 100 * flow["max_rate"]  # at the flow's own rates, shear is only noise
    first = {each.condition.rate: each for each in ledger.rounds[0].requests}
    assert ledger.requests()[-1] == first[max(first)]
