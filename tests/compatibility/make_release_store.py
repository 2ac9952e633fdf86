"""Write today's release's fixture: `python -m tests.compatibility.make_release_store`.

It holds the kinds of record that a format's own fixture lacks: a learned law with memory, a law
over temperature and density, a mesh of mixed cells, and a yield stress with its plug and frames.
A shipped one is never written again.
"""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path

import hmmflow
from tests.cases import ROOT
from tests.compatibility.make_store import FOLDER, forget_machine

FILES = ["elastic_engine.py", "state_engine.py", "readers/meshes/solids-cubic.msh"]
CHANNEL = {"kind": "poiseuille", "cells": [1, 4], "degree": 2}
SAMPLED = {"md": {"replicas": 2}, "cluster": {"workers": 2}}
CASES = {
    "memory": SAMPLED
    | {
        "fluid": {"model": "python", "file": FILES[0], "factory": "ElasticEngine"},
        "closure": {"memory": True, "tolerance": 0.2, "min_rate": 0.5, "offline_rate": 1.0},
        "flow": CHANNEL | {"body_force": 2.0},
    },
    "heat": SAMPLED
    | {
        "fluid": {"model": "python", "file": FILES[1], "factory": "make"}
        | {"temperature": 1.0, "density": 1.0},
        "closure": {"tolerance": 0.3},
        "flow": CHANNEL | {"size": 20, "body_force": 0.05, "wall_temperature": 1.0},
    },
    "glass": SAMPLED
    | {
        "fluid": {"model": "kob-andersen", "temperature": 0.2},
        "md": {"replicas": 2, "frame_interval": 200},
        "closure": {"tolerance": 0.3},
        "flow": CHANNEL | {"size": 15, "body_force": 0.1},
    },
    "mixed": {
        "fluid": {"model": "carreau", "viscosity": 1.0, "relaxation_time": 2.0, "index": 0.5},
        "flow": {"kind": "mesh", "mesh": "solids-cubic.msh", "degree": 2}
        | {"boundary": {"wall": {"velocity": ["y", 0, 0]}}},
    },
}


def readings(result):
    """Every number of the law at two rates, of the flow at one point, and of any frames' g(r)."""
    point = [0.4] * len(next(iter(result.summary["flow"]["forces"].values())))
    tables = {"curve": result.curve([0.5, 1]), "probe": result.probe(point)}
    if result._run.job.case.md.frame_interval:
        tables["structure"] = result.structure(result.samples().rate[1].item())[
            ["pair_distribution"]
        ]
    return {
        f"{title}.{name}": values.values.astype(float).ravel().tolist()
        for title, table in tables.items()
        for name, values in table.data_vars.items()
    }


def main():
    stem, expected = FOLDER / f"release-{hmmflow.__version__}", {}
    if (archive := Path(f"{stem}.tar.xz")).exists():
        raise SystemExit(f"{archive.name} exists")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for file in FILES:
            shutil.copy(ROOT / "tests" / file, scratch)
        for case in CASES.values():
            result = hmmflow.run(case, store="store")
            expected[result.summary["run"]] = readings(result)
        forget_machine(Path("store"))
        shutil.make_archive(str(stem), "xztar", "store")
    Path(f"{stem}.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
