"""How busy two workers are with real MD, and how soon the first sample is under way.

Utilisation is the time inside the engine, over the workers' time from when the first one joins
to when the last sample is in. For `train` that includes the fits between rounds.
"""

import argparse
import logging
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import hmmflow

CASE = Path(__file__).parents[1] / "workflows" / "couette.toml"
WORKERS = 2
RATES = (0.125, 0.25, 0.5, 1.0)


class Clock(logging.Handler):
    """Notes the times of the progress records at which there are workers."""

    def __init__(self):
        super().__init__()
        self.times = []

    def emit(self, record):
        if record.progress["workers"]:
            self.times.append(record.created)


def utilisation(command, *arguments, overrides):
    """The tasks, their mean seconds in the engine, and that share of the workers' time."""
    logger, clock = logging.getLogger("hmmflow.live"), Clock()
    logger.setLevel(logging.DEBUG)
    logger.addHandler(clock)
    with tempfile.TemporaryDirectory() as store:
        overrides = {**overrides, "cluster.workers": WORKERS}
        md = command(CASE, *arguments, store=store, overrides=overrides).summary["md"]
    logger.removeHandler(clock)
    first, *_, last = clock.times
    seconds = (last - first) * len(clock.times) / (len(clock.times) - 1)  # whole ticks
    return md["tasks"], md["core_seconds"] / md["tasks"], md["core_seconds"] / (WORKERS * seconds)


def seconds_to_first_block():
    with tempfile.TemporaryDirectory() as store:
        settings = ["md.checkpoint_interval=0", f"cluster.workers={WORKERS}"]
        command = [sys.executable, "-m", "hmmflow", "run", CASE, "--store", store]
        command += [f"--set={setting}" for setting in settings]
        started = time.perf_counter()
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            while not any(Path(store).glob("samples/*/rate*/0*")):
                if process.poll() is not None:
                    sys.exit("The run ended before its first block.")
                time.sleep(0.05)
            seconds = time.perf_counter() - started
            process.terminate()
    return seconds


def seconds_to_help():
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "hmmflow", "--help"], capture_output=True, check=True)
    return time.perf_counter() - started


def seconds_to_result(name, cold):
    """A whole shipped case. With `cold`, the MD kernel has to be compiled first."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | ({"HMMFLOW_CACHE_DIR": folder} if cold else {})
        command = [sys.executable, "-m", "hmmflow", "run", CASE.with_stem(name)]
        started = time.perf_counter()
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        return time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample-time", type=float, default=2000, help="of each replica")
    parser.add_argument("--starts", type=int, default=3, help="to take the median of")
    given = parser.parse_args()
    hmmflow.check(CASE)  # fills the compile cache
    longer = {"md.sample_time": given.sample_time}

    print(
        "| Command | Tasks | Seconds a task | Utilisation of two workers |\n" + "| --- " * 4 + "|"
    )
    for command, arguments in ((hmmflow.sample, [RATES]), (hmmflow.train, [])):
        tasks, seconds, share = utilisation(command, *arguments, overrides=longer)
        print(f"| `{command.__name__}` | {tasks} | {seconds:.1f} | {share:.1%} |", flush=True)
    start = statistics.median(seconds_to_first_block() for _ in range(given.starts))
    print(f"\nFrom `hmmflow run` to the first stored block of MD: {start:.1f} s")
    for name, cold in (("couette", True), ("poiseuille", False), ("melt", True)):
        seconds = seconds_to_result(name, cold)
        print(f"`hmmflow run {name}.toml`{', compiling' * cold}: {seconds:.0f} s")
    print(f"`hmmflow --help`: {statistics.median(seconds_to_help() for _ in range(5)):.2f} s")


if __name__ == "__main__":
    main()
