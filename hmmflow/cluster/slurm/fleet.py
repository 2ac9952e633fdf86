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

from hmmflow.cluster.logs import diagnosis
from hmmflow.cluster.slurm.commands import CommandFailed, Commands, JobId, JobState
from hmmflow.cluster.slurm.janitor import Janitor
from hmmflow.cluster.slurm.job import CrewJob, is_passing
from hmmflow.cluster.slurm.liveness import ENDED, Job
from hmmflow.cluster.slurm.settings import JobSettings
from hmmflow.errors import ClusterError

logger = logging.getLogger(__name__)

LONG_WAIT_SECONDS = 15.0
_TICK_SECONDS = 0.25
_FAILED_WAVES = 3
_FIRST_REJECTIONS = 3
"""Of a script that SLURM has never accepted, for a reason that is not known to pass."""
_REJECTED_SECONDS = 3600.0
"""How long a campaign outlasts a SLURM that takes no jobs, otherwise."""
_DOUBT_SECONDS = 300.0
"""How long after a failed `sbatch` its job may still turn up."""
_LEAVE_SECONDS = 10.0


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
        self._slurm, self._script = Commands(), janitor.folder / "workers.sbatch"
        self._script.write_text(job.job_script())
        self._jobs: dict[JobId, Job] = {}
        self._given_up: set[JobId] = set()
        """Those that have yet to be cancelled. SLURM may requeue a job that has ended."""
        self._known: set[JobId] = set()
        self._staffed: set[JobId] = set()
        self._demand, self._waiting_for, self._told = 0, "", ""
        self._error: Exception | None = None
        self._accepted = self._worked = False
        self._failed_waves = self._rejections = 0
        self._failed_at = self._rejected_at = self._asked_at = self._submit_from = -math.inf
        self._changed_at = self._served_at = time.monotonic()
        self._doubtful_until = self._cancel_from = -math.inf
        self._closing = self._slurm.abort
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
        self._slurm = Commands(_LEAVE_SECONDS / 2)
        if time.monotonic() < self._doubtful_until:
            self._adopt(self._states() or {})
        jobs = {*self._jobs, *self._given_up}
        if not jobs or not self._slurm.cancel(jobs):
            return  # the janitor tries again
        self._janitor.watch(())
        deadline, pause = time.monotonic() + _LEAVE_SECONDS, 0.1
        while time.monotonic() < deadline and (states := self._states()) is not None:
            if all(states[each].name in ENDED for each in self._jobs.keys() & states.keys()):
                return
            time.sleep(pause := 1.5 * pause)

    def _keep(self) -> None:
        try:
            while not self._closing.wait(_TICK_SECONDS):
                by_number = self._busy()
                busy = {job: by_number[job.number] for job in self._jobs if job.number in by_number}
                self._observe(busy)
                self._release(busy)
                self._cancel()
                self._replenish()
                self._describe()
        except Exception as error:
            self._error = error

    def _wanted(self) -> int:
        settings = self._settings
        needed = (
            math.ceil(self._demand / settings.workers_in_a_job)
            if settings.adaptive
            else settings.jobs
        )
        return min(needed, settings.jobs)

    def _states(self) -> dict[JobId, JobState] | None:
        return self._slurm.states(sorted({job.cluster for job in self._known}) or [""])

    def _observe(self, busy: Mapping[JobId, bool]) -> None:
        now, staffed = time.monotonic(), set(busy)
        if staffed != self._staffed:
            self._staffed, self._changed_at = staffed, now
        for job_id in staffed:
            if not self._jobs[job_id].joined:
                self._worked, self._failed_waves = True, 0
            self._jobs[job_id].note_workers()
        # SLURM serves the whole site, so ask only when in doubt, and ever less often.
        interval = min(max((now - self._changed_at) / 4, 1), 60)
        is_certain = len(staffed) == len(self._jobs) and now > self._doubtful_until
        if is_certain or now - self._asked_at < interval:
            return
        self._asked_at, states = now, self._states()
        if states is None:
            return
        self._adopt(states)
        for job_id in sorted(self._jobs.keys() - staffed):
            ending = self._jobs[job_id].ending(states.get(job_id))
            if ending and job_id.number not in self._busy():  # `squeue` may have been slow
                self._bury(job_id, ending)

    def _adopt(self, states: Mapping[JobId, JobState]) -> None:
        """Find the jobs whose `sbatch` failed after it had submitted them."""
        for job_id, state in states.items():
            is_ours = state.script == str(self._script) and state.name not in ENDED
            if is_ours and all(job_id.number != each.number for each in self._known):
                self._enlist(job_id)
                if len(self._jobs) > self._settings.jobs:
                    self._give_up(job_id)

    def _bury(self, job_id: JobId, state: str) -> None:
        job = self._give_up(job_id)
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
        hopeless = self._failed_waves >= _FAILED_WAVES or (failed and not self._worked)
        if hopeless and not any(each.state.name == "RUNNING" for each in self._jobs.values()):
            raise ClusterError(message)
        if is_new_wave:
            logger.warning("warning: %s", message)

    def _release(self, busy: Mapping[JobId, bool]) -> None:
        now, surplus = time.monotonic(), len(self._jobs) - self._wanted()
        for job_id, job in self._jobs.items():
            if surplus <= 0 or busy.get(job_id):
                job.needed = now
        idle = [
            job_id
            for job_id, job in sorted(self._jobs.items(), key=lambda item: item[1].joined)
            if now - job.needed >= self._settings.idle_timeout
        ][:surplus]
        for job_id in idle:
            logger.info("Giving back the idle SLURM job %s", job_id)
            self._give_up(job_id)

    def _cancel(self) -> None:
        if not self._given_up or time.monotonic() < self._cancel_from:
            return
        if self._slurm.cancel(self._given_up):
            self._given_up.clear()
            self._janitor.watch(self._jobs)
        else:
            self._cancel_from = time.monotonic() + LONG_WAIT_SECONDS

    def _replenish(self) -> None:
        while len(self._jobs) < self._wanted() and not self._closing.is_set():
            if time.monotonic() < self._submit_from:
                return
            try:
                self._enlist(self._slurm.submit(self._script, self._job.directives()))
            except CommandFailed as error:
                self._doubtful_until = time.monotonic() + _DOUBT_SECONDS
                if not self._closing.is_set():
                    self._note_rejection(str(error))
                return

    def _note_rejection(self, said: str) -> None:
        now = self._changed_at = time.monotonic()
        if not self._rejections:
            self._rejected_at = now
        self._rejections += 1
        error, is_mistake = self._job.rejection(said), not (self._accepted or is_passing(said))
        if is_mistake and self._rejections >= _FIRST_REJECTIONS:
            raise error
        if not self._jobs and now - self._rejected_at > _REJECTED_SECONDS:
            raise error
        if self._rejections == 1 and not is_mistake:
            logger.warning("warning: %s Trying again from time to time.", error)
        self._submit_from = now + _backoff(self._rejections + (0 if is_mistake else 1))

    def _enlist(self, job_id: JobId) -> None:
        self._jobs[job_id], self._changed_at = Job(), time.monotonic()
        self._known.add(job_id)
        self._janitor.watch({*self._jobs, *self._given_up})
        self._accepted, self._rejections = True, 0
        logger.info("Submitted SLURM job %s; its log is %s", job_id, self._job.log(job_id))

    def _give_up(self, job_id: JobId) -> Job:
        self._given_up.add(job_id)
        return self._jobs.pop(job_id)

    def _describe(self) -> None:
        if self._staffed or not self._demand:
            self._waiting_for, self._told, self._served_at = "", "", time.monotonic()
            return
        self._waiting_for = text = _obstacle(self._jobs)
        if text != self._told and time.monotonic() - self._served_at >= LONG_WAIT_SECONDS:
            self._told = text
            logger.warning("Still %s. The jobs' logs go to %s.", text, self._job.log_folder)


def _obstacle(jobs: Mapping[JobId, Job]) -> str:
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
