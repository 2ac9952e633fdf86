"""The controller's time, memory and files against the number of samples, which cost nothing.

Time is the CPU time of the controller's process, its scheduler included. Each size runs in a
process of its own, and what a run of one rate costs is taken off before dividing by the samples.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

ENGINE = Path(__file__).parents[1] / "tests" / "cheap_engine.py"
REPLICAS = 4
SAMPLE_SECONDS = (1, 10, 60)
HEADROOM = 0.5
"""The share of its one core that the controller may use without keeping workers waiting."""


@dataclass(frozen=True)
class Cost:
    samples: int
    wall_seconds: float
    cpu_seconds: float
    peak_megabytes: float
    inodes: int


def measure(samples, workers, folder):
    import hmmflow

    case = {
        "fluid": {
            "model": "python",
            "file": str(ENGINE),
            "factory": "make",
            "options": {"sample_blocks": 10},
        },
        "md": {"replicas": REPLICAS},
        "cluster": {"workers": workers},
    }
    rates = [(index + 1) / 1024 for index in range(samples // REPLICAS)]
    with tempfile.TemporaryDirectory(dir=folder) as store:
        started = time.perf_counter()
        tasks = hmmflow.sample(case, rates, store=store).summary["md"]["tasks"]
        wall, cpu = time.perf_counter() - started, time.process_time()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        inodes = sum(len(folders) + len(files) for _, folders, files in os.walk(store))
    return Cost(tasks, wall, cpu, peak / (1e6 if sys.platform == "darwin" else 1e3), inodes)


def measure_apart(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(measure, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--workers", type=int, default=4)
    parser.add_argument("--folder", help="where the stores go; default: the temporary folder")
    given = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"

    base = measure_apart(REPLICAS, given.workers, given.folder)
    print(
        "| Samples | Wall (s) | CPU (s) | CPU a sample (ms) | Peak memory (MB) "
        "| Memory a sample (kB) | Files and folders | Those a sample |\n" + "| --- " * 8 + "|"
    )
    for samples in given.samples:
        cost = measure_apart(samples, given.workers, given.folder)
        more = cost.samples - base.samples
        cpu = (cost.cpu_seconds - base.cpu_seconds) / more
        print(
            f"| {cost.samples} | {cost.wall_seconds:.0f} | {cost.cpu_seconds:.1f} "
            f"| {1e3 * cpu:.1f} | {cost.peak_megabytes:.0f} "
            f"| {1e3 * (cost.peak_megabytes - base.peak_megabytes) / more:.1f} "
            f"| {cost.inodes} | {(cost.inodes - base.inodes) / more:.1f} |",
            flush=True,
        )
    print("\n| Seconds a sample | Workers that half of one core can feed |\n| --- | --- |")
    for seconds in SAMPLE_SECONDS:
        print(f"| {seconds} | {HEADROOM * seconds / cpu:.0f} |")


if __name__ == "__main__":
    main()
