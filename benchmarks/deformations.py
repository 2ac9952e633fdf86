"""The cost of a step in extension and along a history, over that of a step in shear."""

from __future__ import annotations

import time

import numpy as np

from hmmflow.conditions import UNIT_GRADIENTS, Condition, History
from hmmflow.md.engine import ParticleEngine
from hmmflow.md.system import ParticleSystem

TURNS, BLOCKS = 9, 20
FLUIDS = {
    "`wca`": (ParticleSystem(box=(10, 10, 7.5), particles=600, temperature=1.0), 0.5),
    "`chains` of 20": (
        ParticleSystem(box=(10, 10, 7.5), particles=640, temperature=1.0, chain_length=20),
        0.03,
    ),
}


def costs(engine: ParticleEngine, rate: float) -> np.ndarray:
    """(turn, kind): nanoseconds for a particle step. Every kind has this √(2 S:S)."""
    steady = History.quantised(rate * UNIT_GRADIENTS["shear"][None], 4.0, 0.0)
    others = (
        Condition(rate / 2, "planar"),
        Condition(rate / 3**0.5, "uniaxial"),
        Condition.replay(steady),
    )
    random, found = np.random.default_rng(0), np.zeros((TURNS + 1, 4))
    states = [engine.start(rate, random), *(engine.start_deformed(each, random) for each in others)]
    stresses = np.zeros((TURNS + 1, 4))
    for turn in range(TURNS + 1):
        for kind, condition in enumerate([None, *others]):
            started = time.process_time()
            for _ in range(BLOCKS):
                if condition is None:
                    states[kind], block = engine.advance(states[kind], rate, random)
                else:
                    states[kind], block = engine.deform(
                        states[kind], condition, condition.gradient(0, 2.0), random
                    )
                stresses[turn, kind] += block.stress[0, 1]
            found[turn, kind] = time.process_time() - started
    sheared, _, _, replayed = stresses[1:].mean(axis=0)
    if abs(replayed / sheared - 1) > 0.15:
        raise SystemExit(f"A history of shear gave {replayed / sheared:.2f} times the stress")
    return 1e9 * found[1:] / (BLOCKS * engine.plan(rate).particle_steps)


def main() -> None:
    print(
        "| Fluid | Shear, ns | Planar | Uniaxial | History |\n| --- | ---: | ---: | ---: | ---: |"
    )
    for name, (system, rate) in FLUIDS.items():
        found = costs(ParticleEngine(system), rate)
        ratios = " | ".join(f"{each:.2f}×" for each in np.median(found / found[:, :1], axis=0)[1:])
        print(f"| {name} at rate {rate} | {np.median(found[:, 0]):.1f} | {ratios} |")


if __name__ == "__main__":
    main()
