"""Which samples are computed, and what becomes of one that fails."""

import pytest

import hmmflow
from tests.cases import cheap_case, fingerprint
from tests.cheap_engine import viscosity


def test_another_flow_of_the_same_fluid_reuses_the_samples(moved_store):
    result = hmmflow.run(cheap_case(), store=moved_store, overrides={"flow.body_force": 1.0})
    assert result.summary["md"]["tasks"] == 0


@pytest.mark.slow
def test_a_sample_that_blows_up_is_named_and_never_fitted(tmp_path, client):
    case = cheap_case(blows_up_at=0.25)
    result = hmmflow.train(case, store=tmp_path, client=client)
    assert 0.25 not in result.summary["closure"]["rates"] + list(result.law.rates)
    assert any("rate 0.25" in text and "overlap" in text for text in result.warnings)
    again = hmmflow.train(case, store=tmp_path, client=client)
    assert again.summary["md"]["tasks"] == 2  # the failed rate's, and no others
    assert fingerprint(again) == fingerprint(result)
    with pytest.raises(hmmflow.SampleError, match=r"rate 0\.25.*overlap"):
        hmmflow.sample(case, [0.25, 0.5], store=tmp_path, client=client)


def test_samples_come_in_the_order_asked_with_either_sign_and_zero(tmp_path, client):
    samples = hmmflow.sample(cheap_case(), [1, -1, -0.0], store=tmp_path, client=client).summary
    assert [row["rate"] for row in samples["samples"]] == [1, -1, 0]
    for row in samples["samples"]:
        truth = viscosity(row["rate"]) * row["rate"]
        assert abs(row["shear_stress"] - truth) < 4 * row["shear_stress_error"]


def test_a_given_law_needs_no_cluster(tmp_path):
    case = cheap_case() | {
        "fluid": {"model": "newtonian", "viscosity": 2.0},
        "cluster": {"kind": "existing", "scheduler_file": str(tmp_path / "absent.json")},
    }
    result = hmmflow.run(case, store=tmp_path)
    assert result.probe([0, 0.5]).velocity[0, 0] == pytest.approx(3.75 / 16)
