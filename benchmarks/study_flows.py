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
MESHES = (None, [18, 12])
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


def timed_study(cells, workers, checkout=None):
    """The command's seconds, and the bytes of every point's velocity and pressure."""
    environment = os.environ | AVX2_ALONE | ({"PYTHONPATH": str(checkout)} if checkout else {})
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(CASE)
        flags = [f"--set=cluster.workers={workers}", "--set=cluster.threads=1", "--json"]
        flags += [f"--set=flow.cells={cells}"] if cells else []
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
        timed_study([2, 2], *arguments)
    print(f"{processor()}, AVX2. The runs of one mesh all have the same bits.\n")
    print("| Cells | Where | Median (s) | Range (s) | Over two workers |\n" + "| --- " * 5 + "|")
    for cells in MESHES:
        seconds, results = {name: [] for name in runs}, []
        for _ in range(given.repeats):
            for name, arguments in runs.items():
                taken, fields = timed_study(cells, *arguments)
                seconds[name].append(taken)
                results.append(fields)
        assert all(each == results[0] for each in results), "other bits"
        for name, times in seconds.items():
            median, extent = statistics.median(times), f"{min(times):.1f} to {max(times):.1f}"
            ratio = median / statistics.median(seconds["Two workers"])
            print(
                f"| {cells or 'default'} | {name} | {median:.1f} | {extent} | {ratio:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
