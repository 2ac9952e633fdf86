"""What `flow.tolerance` saves over refining the whole law, for the flow rate of a WCA channel.

Both runs promise the flow rate within the same 95% half-width. A viscosity that is that good at
every rate from `closure.min_rate` up is the way to promise it without knowing the flow.
"""

from __future__ import annotations

from statistics import mean

from product import WORKFLOWS, invoke

TOLERANCE = 0.01
SEEDS = (1, 2)
CHANNEL = {
    "flow.body_force": 3.0,
    "flow.cells": [1, 4],
    "flow.solver": "newton",
    "closure.offline_rate": 1.0,
}
WAYS = {
    f"`closure.tolerance = {TOLERANCE}`": {"closure.tolerance": TOLERANCE},
    f"`flow.tolerance = {TOLERANCE}`": {"flow.tolerance": TOLERANCE},
}


def main() -> None:
    print("| Way | Flow rate | Its half-width | Particle steps | Core-seconds | Saving in steps |")
    print("| --- " * 6 + "|")
    whole = None
    for way, settings in WAYS.items():
        case = WORKFLOWS / "poiseuille.toml"
        runs = [invoke("run", case, CHANNEL | settings | {"md.seed": seed}) for seed in SEEDS]
        flows = [run.summary["flow"] for run in runs]
        rate = mean(flow["flow_rates"]["outlet"] for flow in flows)
        half_width = 1.96 * mean(flow["flow_rates_error"]["outlet"] for flow in flows) / rate
        steps = mean(run.summary["md"]["particle_steps"] for run in runs)
        whole = whole or steps
        print(
            f"| {way} | {rate:.4f} | {half_width:.2%} | {steps:.1e} "
            f"| {mean(run.core_seconds for run in runs):.0f} | {whole / steps:.1f}× |",
            flush=True,
        )


if __name__ == "__main__":
    main()
