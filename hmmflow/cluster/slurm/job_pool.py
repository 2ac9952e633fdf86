"""Keeping the right number of worker jobs in SLURM's queue.

dask-jobqueue's own scaling neither replaces a job of several workers nor tells why one did not
start. This runs on a thread of its own, since SLURM can be slow to answer and a solver's step
can be long.

The limits are choices by judgement. They trade how long a campaign outlasts a troubled SLURM
against how soon a mistake in the settings is reported.
"""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping

from hmmflow.cluster.logs import diagnosis
from hmmflow.cluster.slurm.cleanup_process import CleanupProcess
from hmmflow.cluster.slurm.commands import CommandFailed, Commands, JobId, JobState
from hmmflow.cluster.slurm.job import WorkerJob, is_transient
from hmmflow.cluster.slurm.liveness import ENDED, TrackedJob
from hmmflow.cluster.slurm.settings import JobSettings
from hmmflow.errors import ClusterError

logger = logging.getLogger(__name__)

LONG_WAIT_SECONDS = 15.0
"""The wait after which the user is told why no worker runs, or a failed `scancel` is repeated."""
_TICK_SECONDS = 0.25
_MAX_FAILED_WAVES = 3
"""How many sets of jobs in a row may end before their workers join."""
_MAX_FIRST_REJECTIONS = 3
"""How often SLURM may reject a script that it never accepted, unless the cause is transient."""
_REJECTED_SECONDS = 3600.0
"""How long a campaign goes on while SLURM rejects jobs for any other reason."""
_ORPHAN_SECONDS = 300.0
"""How long after a failed or hung `sbatch` its job may still turn up, and is then adopted."""
_LEAVE_SECONDS = 10.0


class JobPool:
    """Submits, replaces and cancels the worker jobs."""

    def __init__(
        self,
        settings: JobSettings,
        job: WorkerJob,
        cleaner: CleanupProcess,
        busy: Callable[[], dict[str, bool]],
    ) -> None:
        """`busy` tells, for each job whose workers have joined, whether they have a task."""
        self._settings, self._job, self._cleaner, self._busy = settings, job, cleaner, busy
        self._slurm, self._script = Commands(), cleaner.folder / "workers.sbatch"
        self._script.write_text(job.job_script())
        self._jobs: dict[JobId, TrackedJob] = {}
        self._to_cancel: set[JobId] = set()
        """The dropped jobs that are not yet cancelled. SLURM may requeue a job that has ended."""
        self._known: set[JobId] = set()
        self._jobs_with_workers: set[JobId] = set()
        self._demand, self._waiting_for, self._warned_of = 0, "", ""
        self._error: Exception | None = None
        self._accepted = self._any_joined = False
        self._failed_waves = self._rejections = 0
        self._failed_at = self._rejected_at = self._asked_at = self._submit_from = -math.inf
        self._changed_at = self._served_at = time.monotonic()
        self._orphans_possible_until = self._cancel_from = -math.inf
        self._closing = self._slurm.abort
        self._thread = threading.Thread(target=self._run, name="hmmflow-slurm", daemon=True)
        self._thread.start()

    def maintain_workers(self, demand: int) -> str:
        self._demand = demand
        if demand and self._error:
            raise self._error
        return self._waiting_for if demand else ""

    def close(self) -> None:
        """Cancel all jobs, and give them a moment to leave the queue."""
        self._closing.set()
        self._thread.join()
        self._slurm = Commands(_LEAVE_SECONDS / 2)
        if time.monotonic() < self._orphans_possible_until:
            self._track_orphans(self._states() or {})
        jobs = {*self._jobs, *self._to_cancel}
        if not jobs or not self._slurm.cancel(jobs):
            return  # the cleanup process tries again
        self._cleaner.set_jobs(())
        deadline, pause = time.monotonic() + _LEAVE_SECONDS, 0.1
        while time.monotonic() < deadline and (states := self._states()) is not None:
            if all(states[each].name in ENDED for each in self._jobs.keys() & states.keys()):
                return
            time.sleep(pause := 1.5 * pause)

    def _run(self) -> None:
        try:
            while not self._closing.wait(_TICK_SECONDS):
                by_number = self._busy()
                busy = {job: by_number[job.number] for job in self._jobs if job.number in by_number}
                self._update_states(busy)
                self._release_idle(busy)
                self._cancel()
                self._submit_missing()
                self._describe_wait()
        except Exception as error:
            self._error = error

    def _wanted(self) -> int:
        needed = math.ceil(self._demand / self._settings.workers_in_a_job)
        return min(needed, self._settings.jobs) if self._settings.adaptive else self._settings.jobs

    def _states(self) -> dict[JobId, JobState] | None:
        return self._slurm.states(sorted({job.cluster for job in self._known}) or [""])

    def _update_states(self, busy: Mapping[JobId, bool]) -> None:
        now, with_workers = time.monotonic(), set(busy)
        if with_workers != self._jobs_with_workers:
            self._jobs_with_workers, self._changed_at = with_workers, now
        for job_id in with_workers:
            if not self._jobs[job_id].joined:
                self._any_joined, self._failed_waves = True, 0
            self._jobs[job_id].note_workers()
        # SLURM serves the whole site, so ask only when in doubt, and ever less often.
        interval = min(max((now - self._changed_at) / 4, 1), 60)
        is_certain = len(with_workers) == len(self._jobs) and now > self._orphans_possible_until
        if is_certain or now - self._asked_at < interval:
            return
        self._asked_at, states = now, self._states()
        if states is None:
            return
        self._track_orphans(states)
        for job_id in sorted(self._jobs.keys() - with_workers):
            ending = self._jobs[job_id].reason_to_drop(states.get(job_id))
            if ending and job_id.number not in self._busy():  # `squeue` may have been slow
                self._handle_lost_job(job_id, ending)

    def _track_orphans(self, states: Mapping[JobId, JobState]) -> None:
        """Find the jobs whose `sbatch` failed after it had submitted them."""
        for job_id, state in states.items():
            is_ours = state.script == str(self._script) and state.name not in ENDED
            if is_ours and all(job_id.number != each.number for each in self._known):
                self._track(job_id)
                if len(self._jobs) > self._settings.jobs:
                    self._drop(job_id)

    def _handle_lost_job(self, job_id: JobId, state: str) -> None:
        job = self._drop(job_id)
        ending = f"SLURM job {job_id} {'ended' if state in ENDED else 'was given up'} ({state})"
        if job.joined:
            logger.info("%s; its samples continue from their checkpoints", ending)
            return
        log, is_cancelled = self._job.log(job_id), state == "CANCELLED"
        cause = "it was cancelled." if is_cancelled and not log.exists() else diagnosis(log)
        message = f"{ending} before its workers joined: {cause} See {log}."
        failed = state in ("FAILED", "COMPLETED", "OUT_OF_MEMORY", "TIMEOUT", "DEADLINE")
        is_new_wave = job.submitted > self._failed_at
        if is_new_wave:
            self._failed_waves, self._failed_at = self._failed_waves + 1, time.monotonic()
            self._submit_from = self._failed_at + _backoff(self._failed_waves)
        # One bad node must not end a campaign, but a mistake in the settings should at once.
        is_exhausted = self._failed_waves >= _MAX_FAILED_WAVES or (failed and not self._any_joined)
        if is_exhausted and not any(each.state.name == "RUNNING" for each in self._jobs.values()):
            raise ClusterError(message)
        if is_new_wave:
            logger.warning("warning: %s", message)

    def _release_idle(self, busy: Mapping[JobId, bool]) -> None:
        now, surplus = time.monotonic(), len(self._jobs) - self._wanted()
        for job_id, job in self._jobs.items():
            if surplus <= 0 or busy.get(job_id):
                job.last_needed = now
        jobs = sorted(self._jobs.items(), key=lambda item: item[1].joined)
        idle = [each for each, job in jobs if now - job.last_needed >= self._settings.idle_timeout]
        for job_id in idle[:surplus]:
            logger.info("Giving back the idle SLURM job %s", job_id)
            self._drop(job_id)

    def _cancel(self) -> None:
        if not self._to_cancel or time.monotonic() < self._cancel_from:
            return
        if self._slurm.cancel(self._to_cancel):
            self._to_cancel.clear()
            self._cleaner.set_jobs(self._jobs)
        else:
            self._cancel_from = time.monotonic() + LONG_WAIT_SECONDS

    def _submit_missing(self) -> None:
        while len(self._jobs) < self._wanted() and not self._closing.is_set():
            if time.monotonic() < self._submit_from:
                return
            try:
                self._track(self._slurm.submit(self._script, self._job.directives()))
            except CommandFailed as error:
                self._orphans_possible_until = time.monotonic() + _ORPHAN_SECONDS
                if not self._closing.is_set():
                    self._note_rejection(str(error))
                return

    def _note_rejection(self, reply: str) -> None:
        now = self._changed_at = time.monotonic()
        if not self._rejections:
            self._rejected_at = now
        self._rejections += 1
        error, is_mistake = self._job.rejection(reply), not (self._accepted or is_transient(reply))
        if is_mistake and self._rejections >= _MAX_FIRST_REJECTIONS:
            raise error
        if not self._jobs and now - self._rejected_at > _REJECTED_SECONDS:
            raise error
        if self._rejections == 1 and not is_mistake:
            logger.warning("warning: %s Trying again from time to time.", error)
        self._submit_from = now + _backoff(self._rejections + (0 if is_mistake else 1))

    def _track(self, job_id: JobId) -> None:
        self._jobs[job_id], self._changed_at = TrackedJob(), time.monotonic()
        self._known.add(job_id)
        self._cleaner.set_jobs({*self._jobs, *self._to_cancel})
        self._accepted, self._rejections = True, 0
        logger.info("Submitted SLURM job %s; its log is %s", job_id, self._job.log(job_id))

    def _drop(self, job_id: JobId) -> TrackedJob:
        self._to_cancel.add(job_id)
        return self._jobs.pop(job_id)

    def _describe_wait(self) -> None:
        if self._jobs_with_workers or not self._demand:
            self._waiting_for, self._warned_of, self._served_at = "", "", time.monotonic()
            return
        self._waiting_for = text = _wait_reason(self._jobs)
        if text != self._warned_of and time.monotonic() - self._served_at >= LONG_WAIT_SECONDS:
            self._warned_of = text
            logger.warning("Still %s. The jobs' logs go to %s.", text, self._job.log_folder)


def _wait_reason(jobs: Mapping[JobId, TrackedJob]) -> str:
    if not jobs:
        return "waiting for SLURM to accept a job"
    for job_id, job in jobs.items():
        if job.state.name == "RUNNING":
            return f"waiting for the workers of SLURM job {job_id} to start"
    reasons = sorted({job.state.reason for job in jobs.values()} - {"", "None"})
    why = f" (SLURM's reason: {', '.join(reasons)})" if reasons else ""
    if any("TimeLimit" in reason or "MaxWall" in reason for reason in reasons):
        why += ", which it will not leave unless cluster.walltime is lowered"
    return f"waiting in SLURM's queue{why}"


def _backoff(failures: int) -> float:
    """Return the seconds to wait after this many failures in a row."""
    return 2.0 ** min(failures - 1, 9)
