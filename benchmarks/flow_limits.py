"""The time and memory of large steady flows, and what a second core gains.

Each row is a whole `hmmflow run` in its own process, with the estimate of the mesh's error. The
cubic cavity holds a Carreau fluid, and the velocity at its centre must agree on all meshes. With
`--plane` it ends with a 2D channel of a million unknowns, whose flow rate has a closed form.
"""

from __future__ import annotations

import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

CARREAU = {"model": "carreau", "viscosity": 1.0, "relaxation_time": 2.0, "index": 0.5}
CAVITIES = [(8, None), (12, None), (26, None), (31, None), *[(20, 1), (20, 2)] * 2]
"""The cells on a side, and the cores; the first row only compiles the kernels."""


def row(case: dict[str, Any], cores: int | None) -> tuple[str, float]:
    if cores:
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
        flow, cells = result.summary["flow"], case["flow"]["cells"]
        value = flow["flow_rates"].get("outlet") or result.probe([[0.5] * 3])["velocity"][0, 0]
    if flow["forces_mesh_error"][next(iter(flow["forces"]))][0] is None:
        raise SystemExit("The mesh's error was not estimated")
    predicted = hmmflow.check(case)["flow"]
    columns = [
        " × ".join(map(str, cells)),
        f"{flow['unknowns']:,}",
        str(len(os.sched_getaffinity(0))),
        f"{sum(counts) / len(counts):.1f}" if counts else "direct",
        f"{seconds:.0f} ({predicted['seconds']:.0f})",
        f"{peak:.2f} ({predicted['memory_bytes'] / 2**30:.2f})",
    ]
    return f"| {' | '.join(columns)} |", float(value)


def apart(case: dict[str, Any], cores: int | None = None) -> tuple[str, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(row, case, cores).result()


def main() -> None:
    print("| Cells | Unknowns | Cores | Iterations | Seconds (`check`) | Peak GiB (`check`) |")
    print("| --- |" + " ---: |" * 5)
    speeds = []
    for index, (count, cores) in enumerate(CAVITIES):
        flow = {"kind": "cavity", "cells": [count] * 3, "degree": 2, "reynolds": 10}
        text, speed = apart({"fluid": CARREAU, "flow": flow}, cores)
        if index:
            speeds.append(speed)
            print(text, flush=True)
    if max(speeds) - min(speeds) > 0.01 * abs(speeds[0]) or speeds[-1] != speeds[-2]:
        raise SystemExit(f"The velocities at the centre disagree: {speeds}")
    if "--plane" in sys.argv:
        flow = {"kind": "poiseuille", "body_force": 12.0, "cells": [200, 200]}
        text, flow_rate = apart({"fluid": {"model": "newtonian"}, "flow": flow})
        print(text)
        if abs(flow_rate - 1) > 1e-6:
            raise SystemExit(f"The flow rate is {flow_rate - 1:+.1e} off")


if __name__ == "__main__":
    main()
