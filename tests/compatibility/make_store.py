"""Write the fixture for today's store format: `python -m tests.compatibility.make_store`.

Run it once for each format version. A fixture that a release has shipped is never written again.
"""

import json
import os
import shutil
import signal
import tempfile
from pathlib import Path
from unittest.mock import patch

import hmmflow
from hmmflow.store.store import FORMAT_VERSION
from hmmflow.workflow.phases.solving import FlowRun

FOLDER = Path(__file__).parent / "stores"
MOLECULAR = {
    "fluid": {"model": "wca", "dimension": 2},
    "md": {"box": {"flow": 8, "gradient": 8}, "replicas": 2, "sample_time": 16},
    "closure": {"tolerance": 0.3, "min_rate": 0.5, "offline_rate": 0.5, "green_kubo": False},
    "flow": {"kind": "couette", "cells": [1, 2], "degree": 1, "solver": "projection"},
    "cluster": {"workers": 1},
}
TABLE = "rate,stress\n0.1,0.2\n0.5,0.9\n1,1.6\n2,2.8\n4,4.7\n"
UNSTEADY = {
    "kind": "couette",
    "cells": [1, 2],
    "degree": 2,
    "end_time": 0.2,
    "output_interval": 0.1,
}


def interrupted(case, store, steps):
    """Stop a run as Ctrl-C does, in the middle of its flow."""
    safe_point = FlowRun._safe_point

    def stop_in_time(run):
        if run._state.flow.step == steps:
            os.kill(os.getpid(), signal.SIGINT)
        safe_point(run)

    with patch.object(FlowRun, "_safe_point", stop_in_time):
        try:
            hmmflow.run(case, store=store)
        except KeyboardInterrupt:
            return
    raise AssertionError("the run ended before it could be interrupted")


def outline(result):
    return {
        "run": result.summary["run"],
        "viscosity": result.curve([0.5, 1]).viscosity.values.tolist(),
        "velocity": result.probe([0, 0.25]).velocity.values[0].tolist(),
    }


def forget_machine(store):
    """Remove the records that name it. Resuming needs neither."""
    for part in (*store.glob("runs/*/claim"), *store.glob("runs/*/progress")):
        shutil.rmtree(part)


def main():
    store, expected = FOLDER / f"format-{FORMAT_VERSION}", {}
    store.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        (table := Path(scratch) / "curve.csv").write_text(TABLE)
        given = {"fluid": {"model": "table", "file": str(table)}, "flow": UNSTEADY}
        expected["complete"] = outline(hmmflow.run(given, store=store))
        expected["snapshots"] = len(list(hmmflow.load(store)._run.snapshots()))
        interrupted(MOLECULAR, store, steps=10)
        finished = hmmflow.resume(shutil.copytree(store, Path(scratch) / "copy"))
        expected["interrupted"] = outline(finished)
        expected["shear_stress"] = hmmflow.load(store).samples().shear_stress.values.tolist()
    forget_machine(store)
    store.with_suffix(".json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
