"""The core time of a flow curve: `hmmflow train` against LAMMPS, to the same precision.

The fluid is the paper's, and the viscosity is wanted within 2% (95%) from rate 0.01 to 1. LAMMPS
runs as an expert would run it: at Δt = 0.004 and its best skin, with one Green-Kubo run at rest for
the rates that are too low to shear, and each run no longer than that precision needs. Both answers
are checked against long reference runs.
"""

from __future__ import annotations

import argparse
import time
from statistics import mean

import numpy as np
from lammps_peer import Peer
from product import WORKFLOWS, Invocation, invoke

from hmmflow.md.system import ParticleSystem

PAPER = ParticleSystem(box=(10, 10, 7.5), particles=600, temperature=1)
TOLERANCE, TIME_STEP, RELAXATION = 0.02, 0.004, 4.0
RELATIVE_VARIANCE = (TOLERANCE / 1.96) ** 2
RATES = np.geomspace(0.01, 1, 9)
LOWEST_SHEARED = 0.05
"""Below it, shearing one rate costs more than the Green-Kubo run, which serves for all of them."""
WINDOW, SLICE = 1.0, 0.1
"""The stress's autocorrelation is integrated up to the first, from means over the second."""
BATCHES = 40
REFERENCE = {0.1: (1.654, 0.021), 0.5: (1.617, 0.004), 1.0: (1.532, 0.004)}
"""Viscosities and errors from long runs of the same recipe at Δt = 0.001, in LAMMPS 22 Jul 2025."""
CURVE = {
    "closure.tolerance": TOLERANCE,
    "closure.min_rate": 0.01,
    "closure.offline_rate": 1.0,
    "closure.budget": 1e13,
}
WAYS = {
    "adaptive (the default)": {},
    "uniform grid": {"closure.strategy": "uniform"},
    "the paper's greedy rule": {"closure.strategy": "greedy"},
    "adaptive, without Green-Kubo": {"closure.green_kubo": False},
}


def planned_time(rate: float) -> float:
    """From var η = 2ηT/(V t γ̇²) under shear, and var η / η² = 4 window/(5 t) at rest."""
    if rate == 0:
        return 4 * WINDOW / (5 * RELATIVE_VARIANCE)
    viscosity = np.interp(rate, list(REFERENCE), [value for value, _ in REFERENCE.values()])
    return float(2 / (viscosity * PAPER.volume * rate**2 * RELATIVE_VARIANCE))


def green_kubo(stress: np.ndarray) -> float:
    """From (slices, 3, 3) stresses, over their five deviatoric components."""
    xx, yy, zz = np.diagonal(stress, axis1=1, axis2=2).T
    shears = stress[:, (0, 0, 1), (1, 2, 2)].T
    parts = np.vstack([shears, (xx - yy) / 2, (xx + yy - 2 * zz) / np.sqrt(12)])
    lagged = [
        np.mean(parts[:, lag:] * parts[:, :-lag]) for lag in range(1, round(WINDOW / SLICE) + 1)
    ]
    return PAPER.volume * SLICE * (np.mean(parts**2) / 2 + sum(lagged))


def lammps_point(rate: float) -> tuple[float, float, float]:
    """The viscosity, its standard error, and the core-seconds. Finding the skin is not counted."""
    with Peer(PAPER, rate, TIME_STEP) as peer:
        peer.tune_skin(steps=500)
        started = time.process_time()
        peer.run(round(RELAXATION / TIME_STEP))
        stress = peer.stress(round(planned_time(rate) / SLICE), SLICE)
        seconds = time.process_time() - started
    batches = np.array_split(stress, min(BATCHES, len(stress) // 10))
    values = [each[:, 0, 1].mean() / rate if rate else green_kubo(each) for each in batches]
    return np.mean(values), np.std(values, ddof=1) / np.sqrt(len(values)), seconds


def checked(name: str, values: np.ndarray, errors: np.ndarray) -> str:
    """The largest distance from the reference, in combined errors. Ends the benchmark above 3."""
    expected, own = np.transpose(list(REFERENCE.values()))
    distance = np.max(np.abs(values - expected) / np.hypot(errors, own))
    if distance > 3:
        raise SystemExit(f"{name} gives {values} ± {errors}, and the reference {expected}")
    return f"{distance:.1f}"


def lammps_rows() -> tuple[float, list[str]]:
    """The core-seconds of the baseline, and its rows."""
    print("| LAMMPS at rate | Time units | Viscosity | Half-width | Core-seconds |")
    print("| --- " * 5 + "|")
    rates, points = [0.0, *RATES[RATES > LOWEST_SHEARED]], []
    for rate in rates:
        points.append(point := lammps_point(rate))
        value, error, seconds = point
        cells = (
            f"{planned_time(rate):,.0f} | {value:.3f} ± {error:.3f} | {1.96 * error / value:.1%}"
        )
        print(f"| {rate:.3g} | {cells} | {seconds:.0f} |", flush=True)
    values, errors, seconds = np.transpose(points)
    distance = checked("LAMMPS", *(np.interp(list(REFERENCE), rates, y) for y in (values, errors)))
    duration, sweep = sum(map(planned_time, rates)), sum(map(planned_time, RATES))
    per_time = PAPER.particles / TIME_STEP
    return seconds.sum(), [
        f"LAMMPS with Green-Kubo, {duration:,.0f} time units | {duration * per_time:.1e} "
        f"| {seconds.sum():.0f} | {1.96 * np.max(errors / values):.1%} | {distance} | 1×",
        f"LAMMPS shearing all nine rates, {sweep:,.0f} time units, extrapolated "
        f"| {sweep * per_time:.1e} | {sweep * seconds[1] / planned_time(rates[1]):.0f} | | |",
    ]


def our_row(way: str, runs: list[Invocation], baseline: float) -> str:
    distances = [checked(way, *run.viscosities) for run in runs]
    steps = mean(run.summary["md"]["particle_steps"] for run in runs)
    half_width = max(run.summary["closure"]["half_width"] for run in runs)
    seconds = [run.core_seconds for run in runs]
    return (
        f"hmmflow, {way} | {steps:.1e} | {', '.join(f'{each:.0f}' for each in seconds)} "
        f"| {half_width:.1%} | {max(distances)} | {baseline / mean(seconds):.1f}×"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="runs of the default strategy")
    parser.add_argument("--default-only", action="store_true")
    arguments = parser.parse_args()
    baseline, rows = lammps_rows()
    case = WORKFLOWS / "poiseuille.toml"
    invoke("train", case, {"closure.tolerance": 0.5})  # fills the compile cache

    print("\n| Way | Particle steps | Core-seconds | Half-width | Errors off | Saving |")
    print("| --- " * 6 + "|", *(f"| {row} |" for row in rows), sep="\n")
    for way, settings in WAYS.items():
        if settings and arguments.default_only:
            continue
        seeds = range(1, 2 if settings else arguments.seeds + 1)
        runs = [invoke("train", case, CURVE | settings | {"md.seed": n}, REFERENCE) for n in seeds]
        print(f"| {our_row(way, runs, baseline)} |", flush=True)


if __name__ == "__main__":
    main()
