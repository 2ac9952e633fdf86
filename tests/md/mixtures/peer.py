"""LAMMPS's steady shear of a mixture, as a program. It prints the stress of each of 20 blocks."""

import json
import sys

import numpy as np

from hmmflow.md.state import Snapshot
from tests.cases import ROOT
from tests.md.mixtures.tools import engine_of

sys.path.insert(0, str(ROOT / "benchmarks"))

if __name__ == "__main__":
    from mixture_peer import MixturePeer

    fluid, md, rate, time = json.loads(sys.argv[1])
    engine = engine_of(fluid, **md)
    start, plan = Snapshot(**engine.start(rate, np.random.default_rng(0))), engine.plan(rate)
    with MixturePeer(engine.system, start, rate, plan.time_step) as peer:
        peer.run(round(plan.relax_blocks * plan.block_time / plan.time_step))
        print(json.dumps(peer.stress(20, time / 20, interval=plan.time_step).tolist()))
