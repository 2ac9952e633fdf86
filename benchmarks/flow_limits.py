"""The time and memory of steady solves at the sizes that the manual gives as limits.

Each is a whole `hmmflow run` of a plane or cubic channel, whose flow rate has a closed form.
"""

from __future__ import annotations

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

GRIDS = [(196, 196), (14, 14, 15)]
UNKNOWNS_A_CELL = {2: 26, 3: 34}


def row(cells: tuple[int, ...]) -> str:
    import numpy as np

    import hmmflow

    flow = {"kind": "poiseuille", "body_force": 12.0, "cells": cells}
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as store:
        result = hmmflow.run({"fluid": {"model": "newtonian"}, "flow": flow}, store=store)
        flow_rate = result.summary["flow"]["flow_rates"]["outlet"]
    seconds, peak = (
        time.perf_counter() - started,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    error = flow_rate / (len(cells) - 1) - 1  # the 3D channel is 2 wide
    if abs(error) > 1e-6:
        raise SystemExit(f"The flow rate is {error:+.1e} off")
    unknowns = UNKNOWNS_A_CELL[len(cells)] * np.prod(cells)
    grid = " × ".join(map(str, cells))
    return f"| {grid} | {unknowns:,} | {error:+.0e} | {seconds:.0f} | {peak / 2**20:.1f} |"


def main() -> None:
    print("| Cells | Unknowns | Flow rate's error | Seconds | Peak GiB |\n" + "| --- " * 5 + "|")
    for cells in GRIDS:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            print(process.submit(row, cells).result(), flush=True)


if __name__ == "__main__":
    main()
