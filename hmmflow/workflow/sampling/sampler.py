"""From requests to measurements: take what the store has, and run tasks for the rest."""

from __future__ import annotations

import json
import logging
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing

import numpy as np

from hmmflow.closure.measure.data import Data, Request
from hmmflow.closure.measure.measurement import Measurement, measure
from hmmflow.errors import StoreError
from hmmflow.records import Array
from hmmflow.store.samples import Sample
from hmmflow.workflow.run.controller import Controller
from hmmflow.workflow.run.measurements import measurement_record
from hmmflow.workflow.run.system import System
from hmmflow.workflow.sampling.batch import run_batch
from hmmflow.workflow.sampling.task import SampleTask

logger = logging.getLogger(__name__)

_PAUSES = (0, 1, 2, 4, 8, 16, 32, 64)
"""Seconds between looks at what tasks wrote: a network file system can show it a minute late."""


class Sampler:
    def __init__(self, controller: Controller, system: System) -> None:
        self._controller, self._system = controller, system
        written = system.case.as_written()
        self._settings = json.dumps(
            {name: written[name] for name in ("fluid", "md", "closure") if name in written}
        )
        self._core_seconds: dict[float, float] = {}
        """By rate, what the measured blocks cost, whichever run paid for them."""

    def gather(self, requests: Sequence[Request]) -> Data:
        """Block until every request is measured or has failed."""
        measurements: dict[float, Measurement] = {}
        failures: dict[float, str] = {}
        for pause in _PAUSES:
            self._wait(pause)
            self._attempt(requests, measurements, failures)
            requests = [
                r for r in requests if r.rate not in measurements and r.rate not in failures
            ]
            if not requests:
                return Data(dict(sorted(measurements.items())), dict(sorted(failures.items())))
        raise StoreError(
            f"{self._controller.site.store.path}: the samples that workers wrote at rate "
            f"{requests[0].rate:g} cannot be read here. Check that all nodes share this folder."
        )

    def publish(self, data: Data) -> None:
        """Keep these as the run's measurements."""
        record = measurement_record(data, self._core_seconds, self._system.engine.plan)
        self._controller.run["measurements"].save(record)

    def tasks(self, request: Request) -> list[SampleTask]:
        """One for each replica."""
        store, system = self._controller.site.store.path, self._system
        return [
            SampleTask(store, system.name, request.rate, replica, request.blocks, self._settings)
            for replica in range(system.case.md.replicas)
        ]

    def _attempt(
        self,
        requests: Sequence[Request],
        measurements: dict[float, Measurement],
        failures: dict[float, str],
    ) -> None:
        by_rate = {request.rate: request for request in requests}
        needed = [task for each in requests for task in self._take(each, measurements)]
        # The longest first, so that the round does not end with one worker busy.
        needed.sort(key=self._remaining_cost, reverse=True)
        left = Counter(task.rate for task in needed)
        causes: dict[float, dict[int, str]] = {rate: {} for rate in left}
        with closing(run_batch(self._controller, needed)) as ended:
            for task, failure in ended:
                left[task.rate] -= 1
                if failure is not None:
                    causes[task.rate][task.replica] = failure
                if left[task.rate]:
                    continue
                if causes[task.rate]:
                    replica, cause = min(causes[task.rate].items())
                    failures[task.rate] = f"replica {replica}: {cause}"
                else:
                    self._take(by_rate[task.rate], measurements)

    def _take(self, request: Request, measurements: dict[float, Measurement]) -> list[SampleTask]:
        """Measure the request if the store has all of it. Otherwise, the tasks that it needs."""
        self._controller.poll()
        samples, missing = [], []
        for task in self.tasks(request):
            listed = task.progress() >= task.blocks
            sample = task.stored.load() if listed else None
            if sample is not None and sample.blocks >= task.blocks:
                samples.append(sample)
                continue
            missing.append(task)
            if listed:
                logger.warning("The stored sample %s is damaged; computing it again", task.name)
        if not missing:
            plan = self._system.engine.plan(request.rate)
            series = replica_series(samples, request.blocks)
            measurements[request.rate] = measure(request.rate, plan, series)
            self._core_seconds[request.rate] = sum(
                sample.core_seconds * request.blocks / sample.blocks for sample in samples
            )
        return missing

    def _remaining_cost(self, task: SampleTask) -> int:
        return (task.blocks - task.progress()) * self._system.engine.plan(task.rate).particle_steps

    def _wait(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self._controller.poll()
            time.sleep(0.1)


def replica_series(samples: Sequence[Sample], blocks: int) -> Mapping[str, Array]:
    """The first `blocks` of each replica, by field of `Block`: (replica, block, ...)."""
    return {
        name: np.stack([sample.series[name][:blocks] for sample in samples])
        for name in samples[0].series
    }
