"""A study of 40 flows of a formula, on one worker and on two, each with one core.

The times are the wall times of the whole command, with its table and its figure. `--peer` names the
checkout of a release that solves a study's flows in its controller, on all cores.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from product import AVX2_ALONE, processor

import hmmflow

FLOWS = 40
CASE = f"""
[fluid]
model = "carreau"
viscosity = 1.0
relaxation_time = 2.0
index = 0.5

[flow]
kind = "contraction"

[study.sweep]
flow.mean_velocity = {[round(0.05 * (number + 1), 2) for number in range(FLOWS)]}
"""


def timed_study(workers, checkout=None):
    """The command's seconds, and the bytes of every point's velocity and pressure."""
    environment = os.environ | AVX2_ALONE | ({"PYTHONPATH": str(checkout)} if checkout else {})
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(CASE)
        flags = [f"--set=cluster.workers={workers}", "--set=cluster.threads=1", "--json"]
        words, started = (
            [sys.executable, "-m", "hmmflow", "study", "case.toml", *flags],
            time.perf_counter(),
        )
        done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, check=True)
        seconds = time.perf_counter() - started
        assert [row["status"] for row in json.loads(done.stdout)["rows"]] == ["complete"] * FLOWS
        fields = (each.fields() for each in hmmflow.load(Path(folder, "case.zarr")).points)
        return seconds, [x.velocity.values.tobytes() + x.pressure.values.tobytes() for x in fields]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path, help="the checkout of an earlier release")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    runs = {"One worker": (1,), "Two workers": (2,)}
    if given.peer:
        runs["The peer, in its controller"] = (2, given.peer.absolute())
    for arguments in list(runs.values())[1:]:  # compiles the kernels
        _, expected = timed_study(*arguments)
    seconds = {name: [] for name in runs}
    for _ in range(given.repeats):
        for name, arguments in runs.items():
            taken, fields = timed_study(*arguments)
            assert fields == expected, f"{name}: other bits"
            seconds[name].append(taken)
    print(f"{processor()}, AVX2. All runs have the same bits.\n")
    print("| Where | Median (s) | Range (s) | Over two workers |\n" + "| --- " * 4 + "|")
    for name, times in seconds.items():
        median = statistics.median(times)
        ratio = median / statistics.median(seconds["Two workers"])
        print(f"| {name} | {median:.1f} | {min(times):.1f} to {max(times):.1f} | {ratio:.2f} |")


if __name__ == "__main__":
    main()
