"""The recipe for a flow model: one new file, and one line in the list of flow kinds."""

import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import hmmflow
from hmmflow.case.case import Case
from hmmflow.workflow.phases.solving import FlowRun
from tests.cases import cheap_case
from tests.cheap_engine import viscosity
from tests.slit_flow import Slit


@pytest.fixture(autouse=True)
def listed():
    """What adding `Slit` to `FlowSettings` does."""
    field = Case.model_fields["flow"]
    before, field.annotation = field.annotation, Slit | field.annotation
    Case.model_rebuild(force=True)
    yield
    field.annotation = before
    Case.model_rebuild(force=True)


def test_a_power_law_has_its_closed_form(tmp_path):
    fluid = {"model": "power-law", "consistency": 2, "index": 0.5}
    case = {"fluid": fluid, "flow": {"kind": "slit", "gap": 2, "gradient": 6}}
    assert hmmflow.check(case)["status"] == "valid"
    result = hmmflow.run(case, store=tmp_path)
    assert result.summary["flow"] == {
        "discharge": pytest.approx(2 * (6 / 2) ** 2 / 4, rel=1e-6),
        "discharge_error": 0,
    }
    assert hmmflow.load(tmp_path).summary["flow"] == result.summary["flow"]


@pytest.mark.slow
def test_it_gets_md_on_demand_and_resumes(moved_store, client, monkeypatch):
    case = cheap_case() | {"flow": {"kind": "slit", "gradient": 9, "tolerance": 0.01}}
    safe_point, steps = FlowRun._safe_point, []

    def stop_once(run):
        steps.append(run._state.step)
        if steps == [0, 1]:
            run._checkpoint()
            raise KeyboardInterrupt
        safe_point(run)

    monkeypatch.setattr(FlowRun, "_safe_point", stop_once)
    with pytest.raises(KeyboardInterrupt):
        hmmflow.run(case, store=moved_store, client=client)
    summary = hmmflow.run(case, store=moved_store, client=client).summary
    assert steps[:3] == [0, 1, 1]
    assert summary["md"]["online_tasks"] > 0

    def rate_at(height):
        return brentq(lambda rate: viscosity(rate) * rate - 9 * height, 0, 10)

    flow, truth = summary["flow"], 2 * quad(lambda y: y * rate_at(y), 0, 0.5)[0]
    assert flow["half_width"] <= 0.01
    assert abs(flow["discharge"] - truth) < 3 * flow["discharge_error"]
