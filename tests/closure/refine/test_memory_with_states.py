"""A law with memory over temperature and pressure, learned on demand from a known one."""

import numpy as np
import pytest

import hmmflow
from hmmflow.closure.laws.stored import law_from_record
from hmmflow.closure.measure.measurement import measure
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine.goal import Goal
from hmmflow.conditions import Condition, StatePoint
from tests import heated_melt_engine as truth
from tests.cases import ROOT
from tests.closure.elastic import ElasticSampler
from tests.state_cases import CHANNEL, Campaign, state_case, true_channel

FLOW = CHANNEL | {"body_force": 0.1, "cells": [1, 4]}


def melt_case(**options):
    case = state_case(FLOW, **options)
    case["fluid"] |= {
        "file": str(ROOT / "tests" / "heated_melt_engine.py"),
        "factory": "HeatedMelt",
    }
    case["closure"] |= {"memory": True, "min_rate": 0.25, "tolerance": 0.08}
    return case


class MeltCampaign(Campaign):
    """It adds the noise to a mean stress that all seeds share, which is far quicker."""

    def _measured(self, request):
        condition, blocks = request.condition, request.blocks
        engine = truth.HeatedMelt(**self.job.case.fluid.options)
        sampler = ElasticSampler(engine.at_state(*condition.state or (1.0, 1.0)), self.seed)
        series = sampler.series(request)
        series["temperature"] *= sampler.engine.temperature
        keys = ([self.seed, 1, n, *condition.stream_key] for n in range(request.replicas))
        thermal = [sampler.engine.thermal_series(blocks, np.random.default_rng(k)) for k in keys]
        series["energy"], flux = map(np.array, zip(*thermal, strict=True))
        series |= {} if condition.rate else {"heat_flux": flux}
        return measure(condition, self.system.plan(condition), series, memory=True)

    def solve(self):
        flow = self.job.case.flow
        self.solver = flow.make_solver(flow.domain(1.0, self.law, self.job.response))
        return super().solve()


@pytest.fixture(scope="module")
def true_flow():
    return true_channel(20, FLOW["body_force"], viscosity=truth.viscosity)


@pytest.mark.slow
def test_a_heated_channel_of_a_melt_is_right_and_so_are_its_shifted_modes(
    tmp_path, client, true_flow
):
    result = hmmflow.run(melt_case(), store=tmp_path / "s.zarr", client=client)
    flow, closure, (rate, centre, _) = result.summary["flow"], result.summary["closure"], true_flow
    assert (
        abs(flow["flow_rates"]["outlet"] - rate)
        < 3 * flow["flow_rates_error"]["outlet"]
        < 0.15 * rate
    )
    fields = result.probe([[0, 10]])
    assert abs(fields.temperature - centre) < 3 * fields.temperature_error < 0.4 * (centre - 1)
    assert closure["memory"]["modes"] and closure["states"]["misfit"] < 0.02
    assert max(each["temperature"] for each in closure["states"]["sampled"]) > 0.95 * centre
    law, at = result.law, (np.array([centre]), np.zeros(1))
    again = law_from_record(law.to_record())
    assert again.error_count == law.error_count and again.modes == law.modes
    expected = np.log(truth.shifts(centre, law.states.true_density(*at)[0]))
    found = np.ravel(law.states.at(*at)[:2])
    moved = [law.perturbed(1e-4 * z).states.at(*at)[:2] for z in np.eye(law.error_count)]
    errors = np.linalg.norm(np.squeeze(moved) - found, axis=0) / 1e-4
    assert (np.abs(found - expected) < 3.5 * errors).all() and (errors < 0.15).all()
    assert "N₁" in result.report(tmp_path / "report.html").read_text()
    assert hmmflow.resume(tmp_path / "s.zarr", client=client).summary["flow"] == flow


@pytest.mark.slow
def test_samples_that_no_shift_can_follow_get_a_warning_and_a_wider_error():
    def learned(stiffening):
        campaign = MeltCampaign(melt_case(stiffening=stiffening, volume=2e5), seed=0)
        campaign.train()
        costs, hot = campaign.refiner.costs, StatePoint(1.15, 1.0)
        campaign.sample([costs.first_request(Condition(x, state=hot)) for x in (0, 0.125, 0.5, 1)])
        ending = campaign.refiner.ending(campaign.law, campaign.data, Goal(campaign.law.region))
        is_warned = any("by shifting their times and moduli" in x for x in ending.warnings)
        value, changes = campaign.solve()
        return is_warned, campaign.law.provenance.shift_misfit, np.linalg.norm(changes) / value

    is_warned, misfit, usual_error = learned(0.0)
    assert not is_warned and misfit < 0.02
    is_warned, misfit, error = learned(-12.0)
    assert is_warned and misfit > 0.05 and error > 2 * usual_error
    assert error == pytest.approx(misfit, rel=0.1)  # the flow rate goes about as 1/η


@pytest.mark.exhaustive
def test_the_flows_errors_cover_the_truth(true_flow):
    covered = []
    for seed in range(60):
        campaign = MeltCampaign(melt_case(), seed)
        value, error = campaign.run()
        fields = campaign.solver.solution(campaign.state, campaign.law).probe([[0, 10]])
        scores = (
            (value - true_flow[0]) / error,
            (fields.temperature - true_flow[1])[0] / fields.temperature_error[0],
        )
        print(seed, *scores, error / value, flush=True)
        covered.append(np.abs(scores) < Z95)
    print(np.mean(covered, axis=0))
    assert 0.9 <= np.mean(covered) <= 0.99
