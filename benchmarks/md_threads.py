"""What a second thread gives one sample. Both runs must end with the same bits."""

from __future__ import annotations

import sys
import time
from statistics import median
from typing import Any

import numpy as np

from hmmflow.case.load import Draft
from hmmflow.md import threads

RATE, TURNS = 1e11, 5
HEXADECANE = {"model": "alkane", "smiles": "C" * 16, "temperature": 300, "density": 770}


def second_thread(tables: dict[str, Any], rate: float) -> str:
    case = Draft(tables).validated()
    engine, seconds = case.fluid.engine_for(case.md, 0.02), np.zeros((2 * TURNS, 2))
    with threads.offering(2):
        state = engine.start(rate, np.random.default_rng(0))
    for turn in range(2 * TURNS):
        ends = []
        for count in (1, 2):
            with threads.offering(count):
                started = time.perf_counter()
                ends.append(engine.advance(state, rate, np.random.default_rng(turn)))
                seconds[turn, count - 1] = time.perf_counter() - started
        (state, one), (other, two) = ends
        if (state["momentum"] != other["momentum"]).any() or (one.stress != two.stress).any():
            sys.exit("Two threads gave other bits than one")
    ratio = median(seconds[:, 0] / seconds[:, 1])
    return f"| {case.fluid.model} | {engine.system.particles:,} | {ratio:.2f}× |"


def main() -> None:
    print("| Fluid | Atoms | Two threads over one |")
    print(second_thread({"fluid": HEXADECANE | {"molecules": 640}}, RATE), flush=True)
    box = dict.fromkeys(("flow", "gradient", "vorticity"), 24)
    print(second_thread({"fluid": {"model": "lj"}, "md": {"box": box}}, 0.5))


if __name__ == "__main__":
    main()
