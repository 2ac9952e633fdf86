import pytest

import hmmflow

pytestmark = pytest.mark.usefixtures("brief_timing")

WCA = {"fluid": {"model": "wca"}}


def test_an_ordinary_case_gets_a_cost_and_no_caution_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = hmmflow.check(WCA)
    assert found["core_hours"] > 0
    assert found["disk_bytes"] > 0
    assert (found["warnings"], list(tmp_path.iterdir())) == ([], [])


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("md.box.vorticity", 3, "under 4 diameters"),
        ("md.time_step", 0.012, "is large"),
        ("closure.min_rate", 1e-4, "too low to resolve"),
        ("closure.offline_rate", 1e-4, "too low to resolve"),
        ("closure.tolerance", 1e-4, "stop at the budget"),
    ],
)
def test_a_doubtful_case_gets_its_caution(key, value, words):
    assert any(words in text for text in hmmflow.check(WCA, overrides={key: value})["warnings"])
