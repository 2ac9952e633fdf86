"""How busy the controller keeps 500 workers, from the usual soft limit of 1,024 open files.

Each worker is a process with its own TLS connections. The engine only sleeps, so that a small
machine can hold the pool; it needs 17 GB of memory. Utilisation is the time inside the engine, over
the workers' time from when all have joined to when the last block ends. The viscosity is checked
against the engine's own.
"""

from __future__ import annotations

import argparse
import logging
import resource
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from product import processor

import hmmflow

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from tests.cheap_engine import viscosity  # noqa: E402

RATES = (0.25, 0.5, 1.0, 2.0)
SOFT_LIMIT = 1024
ENGINE = """
import os, time
from tests.cheap_engine import CheapEngine

class Timed(CheapEngine):
    def advance(self, state, rate, random):
        began = time.time()
        block = super().advance(state, rate, random)
        with open({log!r}, "a") as log:
            log.write(f"{{os.getpid()}} {{began}} {{time.time()}}\\n")
        return block
"""


@dataclass(eq=False)
class Watch(logging.Handler):
    """Follows the run through its progress records, and counts its warnings."""

    workers: int
    all_joined: float | None = None
    files: int = 0
    least_memory: float = np.inf
    warnings: int = 0

    def __post_init__(self) -> None:
        super().__init__()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self.warnings += 1
            print(record.getMessage(), file=sys.stderr)
        if progress := getattr(record, "progress", None):
            if progress["workers"] == self.workers and self.all_joined is None:
                self.all_joined = record.created
            self.files = max(self.files, psutil.Process().num_fds())
            self.least_memory = min(self.least_memory, psutil.virtual_memory().available)


def check_answer(result: hmmflow.Result) -> None:
    for rate in RATES:
        series = result.series(rate)
        means = series.stress[..., 0, 1].mean("time").values / rate
        error = means.std(ddof=1) / np.sqrt(len(means))
        if abs(means.mean() - viscosity(rate)) > 4 * error:
            sys.exit(f"At rate {rate} it gives {means.mean()} ± {error}, not {viscosity(rate)}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=500)
    parser.add_argument("--waves", type=int, default=2, help="samples for each worker")
    parser.add_argument("--sample-seconds", type=float, default=90)
    given = parser.parse_args()
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (SOFT_LIMIT, hard))
    logger, watch = logging.getLogger("hmmflow"), Watch(given.workers)
    logger.setLevel(logging.DEBUG)
    logger.addHandler(watch)

    with tempfile.TemporaryDirectory() as folder:
        engine, log = Path(folder, "engine.py"), Path(folder, "blocks.log")
        engine.write_text(ENGINE.format(log=str(log)))
        options = {"sample_blocks": 28, "seconds_per_block": given.sample_seconds / 30}
        case = {
            "fluid": {"model": "python", "file": engine, "factory": "Timed", "options": options},
            "md": {"replicas": given.waves * given.workers // len(RATES)},
            "cluster": {"workers": given.workers},
        }
        memory, started = psutil.virtual_memory().available, time.time()
        result = hmmflow.sample(case, RATES, store=Path(folder, "s.zarr"))
        seconds = time.time() - started
        check_answer(result)
        samples = result.summary["md"]["tasks"]
        processes, began, ended = np.loadtxt(log, unpack=True)
    if watch.all_joined is None or watch.warnings or len(set(processes)) != given.workers:
        sys.exit(f"{len(set(processes))} workers took part, with {watch.warnings} warnings.")

    busy = np.sum(np.maximum(ended, watch.all_joined) - np.maximum(began, watch.all_joined))
    figures = {
        "Workers": given.workers,
        "Samples": samples,
        "Seconds until all have joined": f"{watch.all_joined - started:.0f}",
        "Seconds in all": f"{seconds:.0f}",
        "Utilisation": f"{busy / (given.workers * (ended.max() - watch.all_joined)):.1%}",
        "Most open files": f"{watch.files:,}",
        "Memory": f"{(memory - watch.least_memory) / 1e9:.1f} GB",
    }
    for cells in (figures, ["---:"] * len(figures), figures.values()):
        print(f"| {' | '.join(map(str, cells))} |")
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    print(f"\nThe soft limit went from {SOFT_LIMIT:,} to {limit:,} files. The viscosity is right.")
    print(f"{processor()}, {psutil.cpu_count()} cores")


if __name__ == "__main__":
    main()
