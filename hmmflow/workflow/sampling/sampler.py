"""From requests to measurements: take what the store has, and run tasks for the rest."""

from __future__ import annotations

import json
import logging
import time
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import Measurement, measure
from hmmflow.closure.refine.costs import Request
from hmmflow.conditions import PREPARATION, Condition
from hmmflow.errors import SampleError, StoreError
from hmmflow.records import Array
from hmmflow.store.samples import Sample
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.run.frames import interval_warnings
from hmmflow.workflow.run.measurements import Measured, measurement_record
from hmmflow.workflow.run.system import System
from hmmflow.workflow.sampling.phases import phase_warnings, thermostat_advice
from hmmflow.workflow.sampling.task import SampleTask

logger = logging.getLogger(__name__)

READ_PAUSES = (0, 1, 2, 4, 8, 16, 32, 64)
"""The seconds between attempts to read what tasks wrote. NFS can show it a minute late."""


class Sampler:
    """Measures the conditions of one system for one run."""

    def __init__(self, controller: Controller, system: System) -> None:
        self._controller, self._system = controller, system
        self._has_announced_replay = False
        written = system.case.as_written()
        self._settings = json.dumps(
            {name: written[name] for name in ("fluid", "md", "closure") if name in written}
        )

    def gather(self, requests: Sequence[Request]) -> Data:
        """Block until every request is measured or has failed."""
        data = Data()
        for pause in READ_PAUSES:
            self._wait(pause)
            data = data.merged(self._run_missing(requests))
            if not (requests := [each for each in requests if not data.tried(each.condition)]):
                return data
        raise self._unreadable(f"at {requests[0].condition}")

    def preparation(self, blocks: int) -> Sample:
        """Block until the fluid's preparation is at least this long."""
        (task,) = self.tasks(Request(PREPARATION, blocks, 1))
        for pause in READ_PAUSES:
            self._wait(pause)
            if not (sample := _complete_sample(task)):
                self._prepare(task)
                sample = _complete_sample(task)
            if sample:
                return sample
        raise self._unreadable("of the preparation")

    def _prepare(self, task: SampleTask) -> None:
        if not (failure := self._controller.failures.get(PREPARATION)):
            with closing(self._controller.compute([task])) as ended:
                failure = next((cause for _, cause in ended if cause), None)
        if failure:
            cause = failure.removeprefix(replica_failure(0, ""))
            raise SampleError(f"The fluid could not be prepared. {cause}")

    def _unreadable(self, which: str) -> StoreError:
        return StoreError(
            f"{self._controller.store.path}: the samples {which} that workers wrote "
            "cannot be read here. Check that all nodes share this folder."
        )

    def publish(self, data: Data) -> None:
        """Store the data as the run's measurements."""
        record = measurement_record(data, self._controller.measured, self._system.plan)
        self._controller.run["measurements"].save(record)

    def tasks(self, request: Request) -> list[SampleTask]:
        """Return one task for each replica."""
        sample = self._controller.store.path, self._system.folder, request.condition
        engine = self._settings, self._system.dynamics
        cost = self._system.plan(request.condition).particle_steps
        stride = self._system.frame_stride(request.condition)
        tasks = [
            SampleTask(*sample, replica, request.blocks, *engine, cost, frame_stride=stride)
            for replica in range(request.replicas)
        ]
        if stride and not self._has_announced_replay and any(map(_lacks_earlier_frames, tasks)):
            self._has_announced_replay = True
            logger.warning(
                "Stored samples lack the frames that md.frame_interval asks for. They are run "
                "again to take those, which changes none of their blocks."
            )
        return tasks

    def run_ahead(self, requests: Sequence[Request]) -> None:
        """Let idle workers start on requests that may come. Their results only go to the store."""
        tasks = [task for each in requests for task in self.tasks(each) if task.remaining_cost()]
        self._controller.run_ahead(tasks)

    def _run_missing(self, requests: Sequence[Request]) -> Data:
        by_condition = {request.condition: request for request in requests}
        measured: dict[Condition, Measurement] = {}
        needed = [task for each in requests for task in self._measure_stored(each, measured)]
        known = self._controller.failures
        failures = {x.condition: known[x.condition] for x in needed if x.condition in known}
        needed = [task for task in needed if task.condition not in failures]
        # The longest first, so that the round does not end with one worker busy.
        needed.sort(key=SampleTask.remaining_cost, reverse=True)
        left = Counter(task.condition for task in needed)
        causes: dict[Condition, dict[int, str]] = defaultdict(dict)
        with closing(self._controller.compute(needed)) as ended:
            for task, failure in ended:
                left[task.condition] -= 1
                if failure is not None:
                    causes[task.condition][task.replica] = replica_failure(task.replica, failure)
                if not left[task.condition] and task.condition not in causes:
                    self._measure_stored(by_condition[task.condition], measured)
        return Data(measured, failures | {c: texts[min(texts)] for c, texts in causes.items()})

    def _measure_stored(
        self, request: Request, measured: dict[Condition, Measurement]
    ) -> list[SampleTask]:
        """Add the request to `measured` if the store has all of it. Return the missing tasks."""
        earlier = self._controller.measured.get(request.condition)
        if earlier and earlier.request == request:
            measured[request.condition] = earlier.measurement
            return []
        samples, missing, unavailable = [], [], 0
        for task in self.tasks(request):
            self._controller.poll()
            listed = task.progress() >= task.blocks
            if not listed and (listed := task.stored.slot.has(task.blocks)):
                task.stored.slot.expect(task.blocks)  # the listing lags behind another machine
            if (sample := _complete_sample(task) if listed else None) is None:
                missing.append(task)
                if listed:
                    logger.warning("The stored sample %s is damaged; computing it again", task.name)
            elif self._system.fluid.defect(sample.state):
                missing.append(task)
            else:
                frames = task.frames.listed(sample) if task.frame_stride else {}
                if any(each not in frames for each in task.frame_blocks):
                    missing.append(task)
                unavailable += sum(not frames.get(each) for each in task.frame_blocks)
                samples.append(sample)
        if not missing:
            condition, series = request.condition, replica_series(samples, request.blocks)
            found = measure(
                condition, self._system.plan(condition), series, self._system.case.closure.memory
            )
            phases = phase_warnings(self._system, found, series, [each.state for each in samples])
            advice = thermostat_advice(self._system, found)
            warnings = (*phases, *found.warnings, *advice, *self._version_warnings(samples))
            warnings += tuple(self._frame_warnings(request, unavailable))
            measured[condition] = replace(found, warnings=warnings)
            self._controller.measured[condition] = Measured(
                request,
                measured[condition],
                sum(sample.core_seconds * request.blocks / sample.blocks for sample in samples),
                frozenset(name for sample in samples for name in sample.kernels),
                tuple(sample.trajectory_hash(request.blocks) for sample in samples),
            )
        return missing

    def _frame_warnings(self, request: Request, unavailable: int) -> list[str]:
        condition, system = request.condition, self._system
        found = interval_warnings(system.case, condition, system.plan(condition), request.blocks)
        if unavailable:
            found.append(
                f"At {condition}, {unavailable} of the frames could not be taken: another "
                "processor or release computed the stored samples, and this one does not repeat "
                "their bits. For all frames, run the case with a new store."
            )
        return found

    def _version_warnings(self, samples: Sequence[Sample]) -> list[str]:
        here = self._system.fluid.simulator()
        return [
            f"Some samples were computed by {other}, and this machine has {here}. Their results "
            "can differ. To use one version throughout, run the case with a new store."
            for other in sorted({name for each in samples for name in each.simulators} - {here})
        ]

    def _wait(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self._controller.poll()
            self._controller.pause()


def replica_failure(replica: int, cause: str) -> str:
    """The failure of a condition, as its lowest failing replica gives it."""
    return f"replica {replica}: {cause}"


def _lacks_earlier_frames(task: SampleTask) -> bool:
    stored = min(task.stored.listed_blocks(), task.blocks)  # first, since a worker may extend it
    return task.progress() < stored


def _complete_sample(task: SampleTask) -> Sample | None:
    sample = task.stored.load()
    return sample if sample and sample.blocks >= task.blocks else None


def replica_series(samples: Sequence[Sample], blocks: int) -> Mapping[str, Array]:
    """Stack the first `blocks` of each replica, as (replica, block, ...) for each series.

    Replicas that different releases began have only some series in common.
    """
    return {
        name: np.stack([sample.series[name][:blocks] for sample in samples])
        for name in samples[0].series
        if all(name in sample.series for sample in samples)
    }
