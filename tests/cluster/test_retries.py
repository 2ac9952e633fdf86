"""The rule that tells a failure of the work from one of the machine."""

from hypothesis import given
from hypothesis import strategies as st

from hmmflow.cluster.retries import RetryHistory
from hmmflow.cluster.task import TaskFault

KINDS = ("error", "crash", "machine", "stall", "lost")
A1, A2, B1 = "tls://a:1", "tls://a:2", "tls://b:1"


def verdicts(kinds, progress=lambda _: 5, is_trusted=True):
    history = RetryHistory(has_stepped=True)
    return [
        history.record(TaskFault(kind, ""), progress(n), A1, is_trusted=is_trusted)
        for n, kind in enumerate(kinds)
    ]


@given(st.lists(st.sampled_from(KINDS[2:]), min_size=10, max_size=20))
def test_faults_of_the_machine_never_fail_the_work_but_do_end_the_attempts(kinds):
    assert "failed" not in verdicts(kinds)
    assert "exhausted" in verdicts(kinds)


@given(st.lists(st.sampled_from(KINDS), max_size=40))
def test_a_task_that_gets_further_each_time_is_always_tried_again(kinds):
    assert set(verdicts(kinds, progress=lambda n: n)) <= {"retry"}


def test_only_a_machine_that_has_worked_can_show_that_the_work_fails():
    assert verdicts(["crash"] * 3) == ["retry", "retry", "failed"]
    assert "failed" not in verdicts(["error"] * 8, is_trusted=False)


def test_a_crash_on_a_machine_that_has_never_worked_is_repeated_on_one_that_has():
    history, needs = RetryHistory(), []
    for kind, is_trusted in [("crash", False), ("crash", True), ("lost", False)]:
        history.record(TaskFault(kind, ""), 0, A1, is_trusted=is_trusted)
        needs.append(history.needs_trusted_host)
    assert needs == [True, False, False]


def test_a_retry_prefers_another_host_and_then_another_worker():
    history = RetryHistory(workers=[A1])
    assert history.preferred_workers([A1, A2, B1]) == [B1]
    assert history.preferred_workers([A1, A2]) == [A2]
    assert history.preferred_workers([A1]) == history.preferred_workers([A2]) == []
