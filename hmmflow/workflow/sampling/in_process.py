"""A fluid's preparation without a run, for a command that needs only its findings."""

from __future__ import annotations

import json
from pathlib import Path
from tempfile import TemporaryDirectory

from hmmflow.case.case import Case
from hmmflow.conditions import PREPARATION
from hmmflow.engines.preparation import FIRST_BLOCKS
from hmmflow.errors import SampleError
from hmmflow.store.store import Store
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.sampling.task import SampleTask


def prepared_here(case: Case) -> Case:
    """Return the case with its fluid prepared. The task is that of a run, with the same seeds."""
    (job := Job("train", case)).check()
    system, blocks = job.system, FIRST_BLOCKS
    written = case.as_written()
    settings = json.dumps({k: written[k] for k in ("fluid", "md", "closure") if k in written})
    with TemporaryDirectory() as folder:
        job.keep_inputs(store := Store.open_or_create(Path(folder) / "preparation.zarr"))
        while (prepared := system.prepared_case(store)) is None:
            sample = store.path, system.folder, PREPARATION, 0, blocks
            task = SampleTask(*sample, settings, system.dynamics, step_cost=0)
            if fault := task(lambda: False).fault:
                raise SampleError(f"The fluid's preparation failed: {fault.cause}")
            blocks *= 2
    return prepared
