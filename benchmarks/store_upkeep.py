"""Packing, merging and reading a store of 2,000 samples, and a pack's speed against its folder's.

Commands are timed whole, each in a new process, with the files in the page cache. The last rows
time the reading alone, in a process that has not opened the store before.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from product import processor

import hmmflow

ENGINE = Path(__file__).parents[1] / "tests" / "cheap_engine.py"
FLUID = {"model": "python", "file": str(ENGINE), "factory": "make"}
READERS = {
    "`load` and `samples`": "result.samples().viscosity.values",
    "And every `series`": "[result.series(float(r)).stress for r in result.samples().rate]",
}
READ = """
import hashlib, sys, time, numpy, xarray, hmmflow.result
started = time.perf_counter()
result = hmmflow.load(sys.argv[1])
found = {}
print(time.perf_counter() - started, hashlib.sha256(numpy.array(found).tobytes()).hexdigest())
"""


def python(*words):
    started = time.perf_counter()
    done = subprocess.run([sys.executable, *map(str, words)], capture_output=True, check=True)
    return time.perf_counter() - started, done.stdout.decode()


def command(*words):
    seconds, printed = python("-m", "hmmflow", *words, "--json")
    found = json.loads(printed)
    return seconds, [found.get(name) for name in ("status", "samples", "problems")]


def reading(expression, store):
    seconds, digest = python("-c", READ.format(expression), store)[1].split()
    return float(seconds), digest


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        store, pack, copy = (Path(folder, name) for name in ("s.zarr", "s.zip", "copy.zarr"))
        rates = [(index + 1) / 256 for index in range(given.samples // 4)]
        hmmflow.sample({"fluid": FLUID, "md": {"replicas": 4}}, rates, store=store)
        paths = list(store.rglob("*"))
        size = sum(path.stat().st_size for path in paths if path.is_file())
        print(f"{processor()}: {len(paths):,} files and folders, with {size / 1e6:.1f} MB.")
        print(f"`pack` takes {command('pack', store, '--to', pack)[0]:.1f} s, for", end=" ")
        print(f"{pack.stat().st_size / 1e6:.1f} MB.", end=" ")
        print(f"`merge` of it takes {command('merge', pack, '--into', copy)[0]:.1f} s.\n")
        assert command("status", copy)[1] == command("status", store)[1]
        shutil.rmtree(copy)
        jobs = {
            f"`hmmflow {x}`": (lambda path, x=x: command(x, path)) for x in ("status", "verify")
        }
        jobs |= {name: (lambda path, x=x: reading(x, path)) for name, x in READERS.items()}
        print("| Reading | Folder (s) | Pack (s) | Ratio |\n" + "| --- " * 4 + "|")
        for name, job in jobs.items():
            found = [job(path) for _ in range(3) for path in (store, pack)]
            assert all(answer == found[0][1] for _, answer in found)
            of_folder, of_pack = (min(seconds for seconds, _ in found[n::2]) for n in (0, 1))
            print(f"| {name} | {of_folder:.3g} | {of_pack:.3g} | {of_pack / of_folder:.2f} |")


if __name__ == "__main__":
    main()
