"""How much faster a campaign of an hour's engine time runs on a large pool.

The engine only sleeps, so that a small machine can hold the pool; all else is real, start-up
included. One worker cannot finish the default plan in less than the sum of its sleeps, so that is
the baseline, and no hour is spent on measuring it. Each law is checked against the engine's own.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from product import invoke

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from tests.cases import CHEAP_ENGINE, write_case  # noqa: E402
from tests.cheap_engine import viscosity  # noqa: E402

BLOCK_STEPS = 1000
RATES = np.geomspace(0.05, 1, 9)
CLOSURE = {"tolerance": 0.01, "min_rate": RATES[0], "offline_rate": 1.0, "green_kubo": False}


def train(seconds_per_block: float, settings: dict) -> tuple[float, float, float]:
    """The wall time, the blocks that were computed, and the work over the longest chain."""
    options = {"sample_blocks": 20, "seconds_per_block": seconds_per_block}
    fluid = {"model": "python", "file": str(CHEAP_ENGINE), "factory": "make", "options": options}
    with tempfile.TemporaryDirectory() as folder:
        case = write_case(Path(folder, "case.toml"), {"fluid": fluid, "closure": CLOSURE})
        started = time.perf_counter()
        run = invoke("train", case, settings, RATES)
        seconds = time.perf_counter() - started
    (values, errors), closure = run.viscosities, run.summary["closure"]
    if closure["stopped_by"] != "tolerance" or np.any(abs(values - viscosity(RATES)) > 4 * errors):
        raise SystemExit(f"The law is {values} ± {errors}, and the truth {viscosity(RATES)}")
    return seconds, run.summary["md"]["particle_steps"] / BLOCK_STEPS, closure["parallelism"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, nargs="+", default=[64, 32, 8, 2])
    parser.add_argument("--engine-seconds", type=float, default=3600)
    given = parser.parse_args()
    _, blocks, parallelism = train(0, {})
    print(f"The default plan has {blocks:,.0f} blocks, and can use {parallelism:.1f} workers.\n")
    print("| Workers | Seconds | Speed-up | Extra work | Work over longest chain |")
    print("| ---: " * 5 + "|")
    for workers in given.workers:
        settings = {"cluster.workers": workers, "closure.parallel_samples": workers}
        seconds, spent, parallelism = train(given.engine_seconds / blocks, settings)
        cells = f"{given.engine_seconds / seconds:.1f} | {spent / blocks - 1:+.0%}"
        print(f"| {workers} | {seconds:,.0f} | {cells} | {parallelism:.0f} |", flush=True)


if __name__ == "__main__":
    main()
