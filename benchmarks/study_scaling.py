"""A study's set-up, its resuming when finished, and its controller's memory, against its points.

The study sweeps `md.seed`. Each point has one sample that costs nothing, and all name the same
input file of 10 MB. Set-up lasts until the first sample is ordered. Each command runs in a process
of its own, and the times leave out only the imports.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

ENGINE = """
import numpy as np
from hmmflow import Block, Plan

class Engine:
    def __init__(self, table):
        pass

    def plan(self, rate):
        return Plan(block_time=1.0, relax_blocks=1, sample_blocks=8, particle_steps=1000,
                    time_step=0.01, volume=1000.0, thermal_energy=1.0)

    def start(self, rate, random):
        return {"nothing": np.zeros(1)}

    def advance(self, state, rate, random):
        shear = 2 * rate + 0.01 * random.standard_normal()
        return state, Block(stress=np.array([[-1, shear], [shear, -1]]), temperature=1.0)
"""


def case(folder, points):
    fluid = {"model": "python", "file": f"{folder}/engine.py", "factory": "Engine"}
    return {
        "fluid": fluid | {"files": {"table": f"{folder}/table.bin"}},
        "md": {"replicas": 1},
        "cluster": {"workers": 2},
        "study": {"rates": [0.5], "sweep": {"md.seed": list(range(points))}},
    }


def measure(folder, points, is_resumed):
    """The seconds until the first task and until the table, and the peak memory in MB."""
    import hmmflow.api
    import hmmflow.studies.table
    from hmmflow.cluster.local import Local

    connect, ordered = Local.connect, []
    Local.connect = lambda *given: ordered.append(time.perf_counter()) or connect(*given)
    store, started = f"{folder}/{points}.zarr", time.perf_counter()
    result = (
        hmmflow.resume(store) if is_resumed else hmmflow.study(case(folder, points), store=store)
    )
    summary, ended = result.summary, time.perf_counter()
    found = np.array([row["viscosity"] for row in summary["rows"]])
    assert len(set(found)) == points and abs(found.mean() - 2) < 4 * found.std() / points**0.5
    assert summary["md"]["tasks"] == (0 if is_resumed else points)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return (ordered or [ended])[0] - started, ended - started, megabytes


def measure_apart(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(measure, *arguments).result()


def main():
    from product import processor

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, nargs="+", default=[100, 1000, 10_000])
    given = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print(f"{processor()}. In brackets: the growth from the row above.\n")
    print("| Points | Set-up (s) | Whole study (s) | Resuming (s) | Peak memory (MB) |")
    print("| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "engine.py").write_text(ENGINE)
        Path(folder, "table.bin").write_bytes(np.random.default_rng(0).bytes(10**7))
        before = None
        for points in given.points:
            set_up, whole, peak = measure_apart(folder, points, False)
            _, resumed, resumed_peak = measure_apart(folder, points, True)
            row = [set_up, whole, resumed, max(peak, resumed_peak)]
            growth = (
                [f" ({x / y:.1f}×)" for x, y in zip(row, before, strict=True)]
                if before
                else [""] * 4
            )
            cells = (f"{value:.3g}{more}" for value, more in zip(row, growth, strict=True))
            print(f"| {points:,} | {' | '.join(cells)} |", flush=True)
            before = row


if __name__ == "__main__":
    main()
