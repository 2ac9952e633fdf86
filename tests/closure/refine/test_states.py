"""A law over rate, temperature and pressure, learned on demand from a known one."""

import itertools

import numpy as np
import pytest

from hmmflow.closure.laws.material_functions import AskedState, flow_curve
from hmmflow.closure.laws.stored import law_from_record
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine.costs import Request
from hmmflow.closure.refine.state_lattice import lattice_point
from hmmflow.conditions import Condition
from tests import state_engine
from tests.state_cases import CHANNEL, SLIDER, Campaign, state_case, true_channel

FLOWS = {"channel": CHANNEL | {"cells": [1, 4]}, "slider": SLIDER | {"cells": [6, 2], "degree": 2}}


def scores(campaign):
    """By quantity, the law's errors over its band, at the conditions that the flow visits."""
    visits, law = campaign.visits, campaign.law
    densities = law.states.true_density(visits.temperatures, visits.pressures)
    found = {"viscosity": [], "conductivity": [], "pressure": []}
    for rate, *state in list(zip(visits.rates, visits.temperatures, densities, strict=True))[::2]:
        curve = flow_curve(law, np.array([rate]), AskedState(*state))
        truths = state_engine.viscosity(rate, *state), state_engine.conductivity(*state)
        for name, truth in zip(found, (*truths, state_engine.pressure(*state)), strict=True):
            found[name].append(float((curve[name] - truth)[0] / curve[f"{name}_error"][0]))
    return found


def test_a_heated_channel_gets_its_law_and_the_flow_is_right():
    campaign = Campaign(state_case(), seed=0)
    value, error = campaign.run()
    rate, centre, pressure = true_channel(20, 0.08)
    assert abs(value - rate) < 3 * error and Z95 * error < 0.06 * rate
    fields = campaign.solver.solution(campaign.state, campaign.law).probe([[0, 10]])
    assert abs(fields.temperature - centre) < 3 * fields.temperature_error < 0.3 * (centre - 1)
    assert fields.absolute_pressure == pytest.approx(pressure, rel=0.02)
    assert campaign.law.states.covers(*campaign.visits.outline.T).all()
    assert max(np.abs(each).max() for each in scores(campaign).values()) < 3.5
    again = law_from_record(campaign.law.to_record())
    for law in (campaign.law, again):
        assert campaign.solver.linearised_quantity(campaign.state, law)[1].size == law.error_count
    assert np.array_equal(
        *(x.states.at(np.full(1, 1.2), np.ones(1)) for x in (campaign.law, again))
    )


@pytest.mark.exhaustive
def test_the_band_covers_the_truth():
    covered, truth = {}, true_channel(20, 0.08)[0]
    for name, flow in FLOWS.items():
        found, flows = [], []
        for seed in range(40):
            campaign = Campaign(state_case(flow), seed)
            flows.append(campaign.run())
            found.append(scores(campaign))
        covered[name] = [
            np.mean([abs(z) < Z95 for each in found for z in each[key]]) for key in found[0]
        ]
        print(name, dict(zip(found[0], covered[name], strict=True)))
        assert min(covered[name]) >= 0.88  # 40 seeds tell 95% to ±3.4%
        if name == "channel":
            print(share := np.mean([abs(value - truth) < Z95 * error for value, error in flows]))
            assert share >= 0.85
    overall = np.mean(list(covered.values()), axis=0)
    assert (overall >= 0.9).all() and (overall <= 0.99).all()


def grid_cost(campaign, wanted, width=1.0):
    """Of equal samples on a grid, fitted as ours are, at which the flow's error is `wanted`.

    It has 5 rates and 4 × 4 states, over `width` times the ranges that the flow turned out to need.
    """
    states, own, costs = campaign.law.states, campaign.refiner.others[0].own, campaign.refiner.costs
    steps = states.on_lattice(*states.sampled.T)
    low, high = steps.min(axis=0), steps.max(axis=0)
    axes = np.linspace(
        low - (width - 1) * (high - low) / 2, high + (width - 1) * (high - low) / 2, 4
    ).T
    points = {own.point, *(lattice_point(own, np.array(each)) for each in itertools.product(*axes))}
    rates = [0.0, *campaign.law.valid_rate / 2.0 ** np.arange(4)]
    conditions = {Condition(r, state=p if p != own.point else ()) for r in rates for p in points}
    conditions.add(Condition(0.0, state=own.point))
    blocks, grid = (
        22,
        Campaign(campaign.job.case.as_written() | {"fluid": state_case()["fluid"]}, 99),
    )
    for _ in range(4):
        grid.sample([Request(each, blocks, costs.replicas) for each in sorted(conditions)])
        excess = (np.linalg.norm(grid.solve()[1]) / wanted) ** 2
        if 0.8 < excess < 1.2 or (blocks == 22 and excess < 1):
            break
        blocks = max(22, 2 + round((blocks - 2) * excess))
    return grid.cost * max(excess, blocks == 22)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", FLOWS)
def test_sampling_on_demand_costs_less_than_a_grid_even_one_chosen_in_hindsight(name):
    ratios = []
    for seed in range(3):
        campaign = Campaign(state_case(FLOWS[name]), seed)
        _, error = campaign.run(tolerance=0.01)
        ratios.append([campaign.cost / grid_cost(campaign, error, width) for width in (1, 2, 3)])
    print(name, np.mean(ratios, axis=0))
    assert (np.mean(ratios, axis=0) < [0.7, 0.5, 0.3]).all()
