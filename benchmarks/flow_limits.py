"""The time and memory of large steady flows, and what a second core gains.

Each run is a whole `hmmflow run` in its own process, with the estimate of the mesh's error. The
cubic cavity holds a Carreau fluid, and the velocity at its centre must agree on all meshes. With
`--plane` it ends with a 2D channel of a million unknowns, whose flow rate has a closed form.
"""

from __future__ import annotations

import os
import resource
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

CARREAU = {"model": "carreau", "viscosity": 1.0, "relaxation_time": 2.0, "index": 0.5}
CAVITIES = [*[(12, 2), (20, 1), (20, 2), (26, 1), (26, 2)] * 3, (31, 2)]
"""The cells on a side, and the cores. They take turns, since the host's speed drifts."""


class Run(NamedTuple):
    unknowns: int
    iterations: float
    seconds: float
    peak: float
    """In GiB."""
    predicted: dict[str, float]
    value: float


def measured(case: dict[str, Any], cores: int) -> Run:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    import logging

    import hmmflow

    counts: list[int] = []
    logger = logging.getLogger("hmmflow.flow.linear.iterative")
    logger.setLevel(logging.DEBUG)
    logger.addFilter(lambda record: counts.extend(record.args[:1]))
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as store:
        result = hmmflow.run(case, store=store)
        seconds = time.perf_counter() - started
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        flow = result.summary["flow"]
        value = flow["flow_rates"].get("outlet") or result.probe([[0.5] * 3])["velocity"][0, 0]
    if flow["forces_mesh_error"][next(iter(flow["forces"]))][0] is None:
        raise SystemExit("The mesh's error was not estimated")
    predicted = hmmflow.check(case)["flow"]
    return Run(flow["unknowns"], statistics.mean(counts), seconds, peak, predicted, value)


def apart(case: dict[str, Any], cores: int = 2) -> Run:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(measured, case, cores).result()


def cavity(count: int, cores: int) -> Run:
    flow = {"kind": "cavity", "cells": [count] * 3, "degree": 2, "reynolds": 10}
    return apart({"fluid": CARREAU, "flow": flow}, cores)


def show(cells: str, cores: int, runs: list[Run]) -> None:
    first, seconds = runs[0], ", ".join(f"{run.seconds:.0f}" for run in runs)
    columns = [cells, f"{first.unknowns:,}", str(cores), f"{first.iterations:.1f}"]
    columns.append(f"{seconds} ({first.predicted['seconds']:.0f})")
    peak = max(run.peak for run in runs)
    columns.append(f"{peak:.2f} ({first.predicted['memory_bytes'] / 2**30:.2f})")
    print(f"| {' | '.join(columns)} |", flush=True)


def main() -> None:
    cavity(8, 2)  # compiles the kernels
    runs: dict[tuple[int, int], list[Run]] = {key: [] for key in sorted(CAVITIES)}
    for key in CAVITIES:
        runs[key].append(cavity(*key))
    print("| Cells | Unknowns | Cores | Iterations | Seconds (`check`) | Peak GiB (`check`) |")
    print("| --- |" + " ---: |" * 5)
    for (count, cores), repeats in runs.items():
        show(f"{count}³", cores, repeats)
        if any(run.value != runs[count, 2][0].value for run in repeats):
            raise SystemExit("The runs of one mesh differ in their bits")
    speeds = [repeats[0].value for repeats in runs.values()]
    if max(speeds) - min(speeds) > 0.01 * abs(speeds[0]):
        raise SystemExit(f"The velocities at the centre disagree: {speeds}")
    if "--plane" in sys.argv:
        flow = {"kind": "poiseuille", "body_force": 12.0, "cells": [200, 200]}
        show("200², in 2D", 2, [run := apart({"fluid": {"model": "newtonian"}, "flow": flow})])
        if abs(run.value - 1) > 1e-6:
            raise SystemExit(f"The flow rate is {run.value - 1:+.1e} off")
    times = {key: statistics.median(run.seconds for run in each) for key, each in runs.items()}
    print(f"\nBy the medians, 26³ takes {times[26, 2] / times[12, 2]:.1f} times as long as 12³.")
    for count in (20, 26):
        print(f"On {count}³, two cores give {times[count, 1] / times[count, 2]:.2f} times one.")


if __name__ == "__main__":
    main()
