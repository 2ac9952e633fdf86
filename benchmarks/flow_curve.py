"""The core time of a flow curve: `hmmflow train` against a LAMMPS sweep of the same precision.

The fluid is the paper's, and the viscosity is wanted within 2% (95%) from rate 0.01 to 1. The
sweep has nine log-spaced rates at Δt = 0.004. It would take hours, so its cost is extrapolated:
the length of each run follows from var η = 2ηT/(V t γ̇²), which short LAMMPS runs check here.
"""

from __future__ import annotations

import argparse
from statistics import mean, median

import numpy as np
from lammps_peer import Peer
from product import WORKFLOWS, invoke

from hmmflow.md.system import System

PAPER = System(box=(10, 10, 7.5), particles=600, temperature=1)
TOLERANCE, TIME_STEP = 0.02, 0.004
RATES = np.geomspace(0.01, 1, 9)
VOLUME = float(np.prod(PAPER.box))
REFERENCE = {0.1: 1.654, 0.5: 1.617, 1.0: 1.532}
"""Viscosities from long runs of the same recipe, in LAMMPS 22 Jul 2025."""
CURVE = {
    "closure.tolerance": TOLERANCE,
    "closure.min_rate": 0.01,
    "closure.offline_rate": 1.0,
    "closure.budget": 1e13,
}
WAYS = {
    "ours: adaptive (the default)": {},
    "ours: uniform grid": {"closure.strategy": "uniform"},
    "ours: the paper's greedy rule": {"closure.strategy": "greedy"},
    "ours: adaptive, without Green-Kubo": {"closure.green_kubo": False},
}


def sweep_time() -> float:
    """The simulated time of the whole sweep, relaxation not counted."""
    viscosity = np.interp(RATES, list(REFERENCE), list(REFERENCE.values()))
    allowed_variance = (TOLERANCE / 1.96 * viscosity) ** 2
    return float(np.sum(2 * viscosity / (VOLUME * RATES**2 * allowed_variance)))


def check_formula(blocks: int = 150, block_time: float = 4.0) -> None:
    print("| Rate | var η, measured over predicted |\n| --- | --- |")
    for rate in (0.01, 0.1):
        with Peer(PAPER, rate, TIME_STEP) as peer:
            peer.run(2500)
            stress = peer.shear_stress(blocks, block_time)
        ratio = stress.var(ddof=1) / (2 * REFERENCE[0.1] / (VOLUME * block_time))
        print(f"| {rate} | {ratio:.2f} ± {ratio * np.sqrt(2 / blocks):.2f} |")


def lammps_seconds_per_step() -> float:
    """At the lowest rate, which is most of the sweep, and with the best skin."""
    with Peer(PAPER, RATES[0], TIME_STEP) as peer:
        peer.run(2500)
        peer.tune_skin(steps=1000)
        return median(peer.run(3000) for _ in range(7)) / 3000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="runs of the default strategy")
    parser.add_argument("--default-only", action="store_true")
    arguments = parser.parse_args()
    check_formula()
    steps = sweep_time() / TIME_STEP
    baseline = steps * lammps_seconds_per_step()
    case = WORKFLOWS / "poiseuille.toml"
    invoke("train", case, {"closure.tolerance": 0.5})  # fills the compile cache

    print("\n| Way | Particle steps | Core-seconds | Of which MD | Half-width | Saving |")
    print("| --- " * 6 + "|")
    label = f"LAMMPS sweep of {sweep_time():,.0f} time units, extrapolated"
    print(f"| {label} | {steps * PAPER.particles:.1e} | {baseline:.0f} | | 2% | 1× |")
    for way, settings in WAYS.items():
        if settings and arguments.default_only:
            continue
        seeds = range(1, 2 if settings else arguments.seeds + 1)
        runs = [invoke("train", case, CURVE | settings | {"md.seed": seed}) for seed in seeds]
        seconds = mean(run.core_seconds for run in runs)
        work = {key: mean(run.summary["md"][key] for run in runs) for key in runs[0].summary["md"]}
        half_width = max(run.summary["closure"]["half_width"] for run in runs)
        each = ", ".join(f"{run.core_seconds:.0f}" for run in runs)
        print(
            f"| {way} | {work['particle_steps']:.1e} | {each} | {work['core_seconds']:.0f} "
            f"| {half_width:.1%} | {baseline / seconds:.0f}× |",
            flush=True,
        )


if __name__ == "__main__":
    main()
