"""Small stores, what their readers say, and the faults that they meet."""

import os
import shutil
import subprocess
from contextlib import contextmanager, suppress

import numpy as np
import pytest

import hmmflow
from hmmflow.maintenance import merging, packing, pruning
from hmmflow.store.store import Store
from hmmflow.workflow.reading.verification import verify
from hmmflow.workflow.sampling import task
from tests.cases import cheap_case
from tests.store.test_faults import before_each_step


def small_case(**flow):
    """Two replicas of two rates in one round, and a flow within them."""
    case = cheap_case(noise=0.002, sample_blocks=12)
    case["closure"] = {"tolerance": 0.2, "min_rate": 0.25, "offline_rate": 0.5, "green_kubo": False}
    case["flow"] = {"kind": "poiseuille", "body_force": 1.0, "cells": [1, 2], "degree": 2, **flow}
    return case


def unsteady_case():
    return small_case(end_time=0.04, output_interval=0.02, time_step=0.02)


@contextmanager
def another_processor():
    """Workers in this process then compute other trajectories from the same seeds."""
    stream = task._Trajectory._stream
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(task._Trajectory, "_stream", lambda self, block: stream(self, block + 1000))
        yield


def readers(store, run=None):
    """Each way to read a run, as a function that returns plain data."""

    def load():
        return hmmflow.load(store, run=run)

    def summary():
        found = load().summary
        return {name: x for name, x in found.items() if name not in ("store", "run")}

    def series():
        result = load()
        return [plain(result.series(rate)) for rate in result.samples().rate.values]

    def snapshots():
        return [each.velocity.tobytes() for each in load()._run.snapshots()]

    return {
        "summary": summary,
        "samples": lambda: plain(load().samples().drop_vars("core_seconds")),
        "series": series,
        "curve": lambda: plain(load().curve([0.3, 0.5])),
        "probe": lambda: plain(load().probe([0, 0.2])),
        "snapshots": snapshots,
    }


def plain(dataset):
    return {str(name): np.asarray(x.values).tobytes() for name, x in dataset.variables.items()}


def readings(store, run=None):
    """What the readers say. One that does not apply to the run gives its error's kind."""
    found = {}
    for name, read in readers(store, run).items():
        try:
            found[name] = read()
        except hmmflow.InputError:
            found[name] = "refused"
    return found


def problems(store):
    return verify(Store.open(store, any_root=True)).problems


def listing(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def pack(store, path):
    return packing.pack(store, path) and path


def merge(*sources, into):
    return merging.merge(sources, into)


def prune(store, *runs, yes=True):
    return pruning.prune(store, runs, removes=yes)


def states_at_each_step(folder, scratch, action, stride=1):
    """Copies of a folder as a kill would leave it, before each call that changes the disk."""
    copies, steps = [], iter(range(10**9))

    def freeze():
        if next(steps) % stride == 0 and folder.exists():
            copies.append(copy := scratch / f"killed{len(copies)}")
            shutil.copytree(folder, copy)
            for notice in (*copy.glob("_staging/*.write"), *copy.glob("_staging/*.prune")):
                notice.unlink()  # its process would be dead

    with before_each_step(freeze):
        action()
    return copies


def as_plain_user():
    """The start of a command that file modes bind, even where the tests run as root."""
    if os.geteuid():
        return []
    words = ["setpriv", "--bounding-set", "-dac_override,-dac_read_search"]
    with suppress(OSError):
        if subprocess.run([*words, "true"]).returncode == 0:
            return words
    pytest.skip("root cannot give up its rights here")
