"""Keeping the right number of worker jobs in SLURM's queue.

dask-jobqueue's own scaling neither replaces a job of several workers nor tells why one did not
start. This runs on a thread of its own, since SLURM can be slow to answer and a solver's step
can be long.
"""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from hmmflow.cluster.logs import diagnosis
from hmmflow.cluster.slurm.janitor import Janitor
from hmmflow.cluster.slurm.job import CrewJob, JobState, cancel, job_states
from hmmflow.cluster.slurm.settings import JobSettings
from hmmflow.errors import ClusterError

logger = logging.getLogger(__name__)

LONG_WAIT_SECONDS = 15.0
_TICK_SECONDS = 0.25
_FAILED_WAVES = 3
_REJECTED_SECONDS = 3600.0
"""How long a campaign that is under way outlasts a SLURM that takes no jobs."""
_LEAVE_SECONDS = 15.0
_ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"),
    *("OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT", "GONE"),
}


@dataclass
class _Job:
    state: JobState = field(default_factory=lambda: JobState("PENDING"))
    joined: bool = False
    submitted: float = field(default_factory=time.monotonic)
    needed: float = field(default_factory=time.monotonic)
    """When it last had a task, or the pool was no larger than the demand."""

    def has_ended(self, staffed: bool) -> bool:
        # A job on a dead node can be COMPLETING for hours.
        done_working = self.joined and not staffed and self.state.name == "COMPLETING"
        return done_working or self.state.name in _ENDED


class Fleet:
    def __init__(
        self,
        settings: JobSettings,
        job: CrewJob,
        janitor: Janitor,
        busy: Callable[[], dict[str, bool]],
    ) -> None:
        """`busy` tells, for each job whose workers have joined, whether they have a task."""
        self._settings, self._job, self._janitor, self._busy = settings, job, janitor, busy
        self._jobs: dict[str, _Job] = {}
        self._staffed: set[str] = set()
        self._demand, self._waiting_for, self._told = 0, "", ""
        self._error: Exception | None = None
        self._accepted = self._worked = False
        self._failed_waves = self._rejections = 0
        self._failed_at = self._rejected_at = self._asked_at = self._submit_from = -math.inf
        self._changed_at = self._served_at = time.monotonic()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="hmmflow-slurm", daemon=True)
        self._thread.start()

    def tend(self, demand: int) -> str:
        self._demand = demand
        if demand and self._error:
            raise self._error
        return self._waiting_for if demand else ""

    def close(self) -> None:
        """Cancel all jobs, and give them a moment to leave the queue."""
        self._closing.set()
        self._thread.join()
        if not self._jobs or not cancel(self._jobs):
            return  # the janitor tries again
        self._janitor.watch(())
        deadline, pause = time.monotonic() + _LEAVE_SECONDS, 0.1
        while time.monotonic() < deadline and (states := job_states()) is not None:
            if all(states[each].name in _ENDED for each in self._jobs.keys() & states.keys()):
                return
            time.sleep(pause := 1.5 * pause)

    def _keep(self) -> None:
        try:
            while not self._closing.wait(_TICK_SECONDS):
                busy = self._busy()
                self._observe(busy)
                self._release(busy)
                self._replenish()
                self._describe()
        except Exception as error:
            self._error = error

    def _wanted(self) -> int:
        settings = self._settings
        needed = math.ceil(self._demand / settings.cores) if settings.adaptive else settings.jobs
        return min(needed, settings.jobs)

    def _observe(self, busy: Mapping[str, bool]) -> None:
        now, staffed = time.monotonic(), busy.keys() & self._jobs.keys()
        if staffed != self._staffed:
            self._staffed, self._changed_at = staffed, now
        for job_id in staffed:
            if not self._jobs[job_id].joined:
                self._jobs[job_id].joined = self._worked = True
                self._failed_waves = 0
        # SLURM serves the whole site, so ask only when in doubt, and ever less often.
        interval = min(max((now - self._changed_at) / 4, 1), 60)
        if len(staffed) == len(self._jobs) or now - self._asked_at < interval:
            return
        self._asked_at, states = now, job_states()
        if states is None:
            return
        for job_id, job in self._jobs.items():
            job.state = states.get(job_id, JobState("GONE"))
        for job_id in [each for each, job in self._jobs.items() if job.has_ended(each in staffed)]:
            self._bury(job_id)

    def _bury(self, job_id: str) -> None:
        job = self._forget(job_id)
        ending = f"SLURM job {job_id} ended ({job.state.name})"
        if job.joined:
            logger.info("%s; its samples continue from their checkpoints", ending)
            return
        failed, log = job.state.name != "CANCELLED", self._job.log(job_id)
        cause = diagnosis(log) if failed or log.exists() else "it was cancelled."
        message = f"{ending} before its workers joined: {cause} See {log}."
        is_new_wave = job.submitted > self._failed_at
        if is_new_wave:
            self._failed_waves, self._failed_at = self._failed_waves + 1, time.monotonic()
            self._submit_from = self._failed_at + _backoff(self._failed_waves)
        # One bad node must not end a campaign, but a mistake in the settings should at once.
        hopeless = self._failed_waves >= _FAILED_WAVES or (failed and not self._worked)
        if hopeless and not any(each.state.name == "RUNNING" for each in self._jobs.values()):
            raise ClusterError(message)
        if is_new_wave:
            logger.warning("warning: %s", message)

    def _release(self, busy: Mapping[str, bool]) -> None:
        now, surplus = time.monotonic(), len(self._jobs) - self._wanted()
        for job_id, job in self._jobs.items():
            if surplus <= 0 or busy.get(job_id):
                job.needed = now
        idle = [
            job_id
            for job_id, job in sorted(self._jobs.items(), key=lambda item: item[1].joined)
            if now - job.needed >= self._settings.idle_timeout
        ][:surplus]
        if idle and cancel(idle):
            logger.info("Gave back idle SLURM jobs: %s", ", ".join(idle))
            for job_id in idle:
                self._forget(job_id)

    def _replenish(self) -> None:
        while len(self._jobs) < self._wanted() and not self._closing.is_set():
            if time.monotonic() < self._submit_from:
                return
            try:
                job_id = self._job.submit()
            except ClusterError as error:
                self._note_rejection(error)
                return
            self._jobs[job_id], self._changed_at = _Job(), time.monotonic()
            self._janitor.watch(self._jobs)
            self._accepted, self._rejections = True, 0
            logger.info("Submitted SLURM job %s; its log is %s", job_id, self._job.log(job_id))

    def _note_rejection(self, error: ClusterError) -> None:
        now = time.monotonic()
        if not self._rejections:
            self._rejected_at = now
        if not self._accepted or (not self._jobs and now - self._rejected_at > _REJECTED_SECONDS):
            raise error
        if not self._rejections:
            logger.warning("warning: %s Trying again from time to time.", error)
        self._rejections += 1
        self._submit_from = now + _backoff(self._rejections + 3)

    def _forget(self, job_id: str) -> _Job:
        job = self._jobs.pop(job_id)
        self._janitor.watch(self._jobs)
        return job

    def _describe(self) -> None:
        if self._staffed or not self._demand:
            self._waiting_for, self._told, self._served_at = "", "", time.monotonic()
            return
        self._waiting_for = text = _obstacle(self._jobs)
        if text != self._told and time.monotonic() - self._served_at >= LONG_WAIT_SECONDS:
            self._told = text
            logger.warning("Still %s. The jobs' logs go to %s.", text, self._job.log_folder)


def _obstacle(jobs: Mapping[str, _Job]) -> str:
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
    return 2.0 ** min(failures - 1, 9)
