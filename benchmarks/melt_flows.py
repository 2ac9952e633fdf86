"""A melt's flows from an empty store, against MD of the whole flow: the error and the cost.

The two shipped cases are held against reference values (docs/explanation/validation.md). Then the
channel is made ten times wider at the same rates. Last comes a channel of other chains and another
forcing, whose whole MD runs here."""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from product import WORKFLOWS
from whole_md import BINS, DENSITY, TIME_STEP, Channel, reversals

import hmmflow

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.melt_flows import (
    CHANNEL_VELOCITIES,
    MILL_AMPLITUDES,
    after_reversal,
    mill_amplitude,
    mill_figures,
    relative_misfit,
)

OTHER, OTHER_WIDTH, OTHER_REVERSALS = Channel(10, 24.0, 0.025, 100.0), 9.0, 24
SLAB_DEPTH = 8.0
"""About the least that whole MD of these chains needs along an axis in which nothing varies."""


def steps_of(result: hmmflow.Result) -> int:
    """Of all the MD that a run rests on, whether the store had it or not."""
    return sum(map(result._run.particle_steps, result._run.rows))


def timed(name: str, store: Path, overrides: dict | None = None) -> hmmflow.Result:
    """A run, and its row of the table."""
    started = time.perf_counter()
    result = hmmflow.run(WORKFLOWS / f"{name}.toml", store=store, overrides=overrides)
    md, audit = result.summary["md"], result.summary["closure"].get("audit")
    cost = f"{time.perf_counter() - started:.0f} s, {steps_of(result):.2g} particle steps"
    print(
        f"{store.stem}: {cost} in {md['core_seconds']:.0f} core-seconds; audit {audit}", flush=True
    )
    return result


def checked(title: str, error: float, limit: float) -> None:
    print(f"  {title}: {error:+.1%}", flush=True)
    if abs(error) > limit:
        sys.exit(f"That is over {limit:.0%}")


def shipped(folder: Path, picture: Path | None) -> None:
    channel, mill = (timed(name, folder / f"{name}.zarr") for name in ("melt-channel", "melt-mill"))
    checked(
        "The channel's velocity",
        relative_misfit(after_reversal(channel, 250), CHANNEL_VELOCITIES),
        0.06,
    )
    for (title, expected), found in zip(MILL_AMPLITUDES.items(), mill_figures(mill), strict=True):
        checked(f"The mill's {title}, {found:.3f}", found / expected - 1, 0.1)
    if picture:
        plain = {"closure.memory": False, "closure.min_rate": 0.005, "closure.tolerance": 0.1}
        without = (timed(n, folder / f"{n}.zarr", plain) for n in ("melt-channel", "melt-mill"))
        draw(picture, {"with memory": (channel, mill), "without": tuple(without)})


def draw(path: Path, runs: dict[str, tuple[hmmflow.Result, ...]]) -> None:
    figure = Figure(figsize=(10.8, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    times = 10 * np.arange(BINS) + 5
    for (label, (channel, mill)), style in zip(runs.items(), ("C0-", "C7--"), strict=True):
        left.plot(times, after_reversal(channel, 250), style, label=f"hmmflow, {label}")
        right.plot(*(each[1:] for each in mill_amplitude(mill)), style)
    left.plot(times, CHANNEL_VELOCITIES, "ko", markersize=4, label="MD of the whole flow")
    spans = np.array([[15, 15], [100, 250], [400, 1400]])
    centres = np.sqrt(spans.prod(axis=1))
    right.errorbar(
        centres, [*MILL_AMPLITUDES.values()], None, np.abs(spans.T - centres), "ko", ms=4
    )
    left.set(title="A reversing channel", xlabel="time since the reversal", ylabel="mean velocity")
    right.set(
        title="A four-roll mill", xlabel="time", ylabel="amplitude", xscale="log", ylim=(0, None)
    )
    left.legend(frameon=False)
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def wide(folder: Path) -> None:
    """Momentum needs a hundred times as long to cross it."""
    gap, end = 320, 50_000
    overrides = {"flow.size": gap, "flow.body_force": "0.0017 * sign(sin(pi * t / 25000))"}
    overrides |= {"flow.end_time": end, "flow.output_interval": 500}
    steps = steps_of(timed("melt-channel", folder / "melt-channel.zarr", overrides))
    whole = DENSITY * 2 * gap * SLAB_DEPTH**2 * end / TIME_STEP
    print(
        f"  Its whole MD would take {whole:.2g} particle steps: {whole / steps:.0f} times as many"
    )


def other(folder: Path) -> None:
    force = f"{OTHER.force} * sign(sin(pi * t / {OTHER.half_period}))"
    overrides = {
        "fluid.chain_length": OTHER.beads,
        "flow.size": OTHER.gap,
        "flow.body_force": force,
    }
    overrides |= {"flow.end_time": 5 * OTHER.half_period, "flow.output_interval": 2}
    ours = after_reversal(
        timed("melt-channel", folder / "other.zarr", overrides), OTHER.half_period
    )
    velocities, seconds = reversals(OTHER, OTHER_WIDTH, OTHER_REVERSALS)
    mean = velocities.mean(axis=0)
    noise = np.sqrt(velocities.var(axis=0, ddof=1).mean() / len(velocities)) / mean[-10:].mean()
    print(f"  Its whole MD: {seconds:.0f} core-seconds, with a noise of {noise:.1%}")
    print(f"  {mean.round(3)}\n  {ours.round(3)}")
    checked("The velocity", relative_misfit(ours, mean), 0.06)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=["shipped", "wide", "other"])
    parser.add_argument("--picture", type=Path, help="where to draw the README's figure")
    parser.add_argument("--keep", type=Path, help="a folder for the stores")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        parts = {"shipped": lambda at: shipped(at, given.picture), "wide": wide, "other": other}
        for part in given.parts:
            parts[part](given.keep or Path(name))


if __name__ == "__main__":
    main()
