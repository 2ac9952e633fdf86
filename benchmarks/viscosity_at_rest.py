"""The core time of hexadecane's viscosity at rest, to 10% (95%): `hmmflow train` against GROMACS.

Ours starts from the SMILES, and counts all of its processes. GROMACS gets the prepared liquid for
nothing, in the same box, and runs at rest with its fastest settings while ours runs on the other
core. Its Green-Kubo integral uses all five stress components, and the expert is granted the
shortest window that leaves a bias under the error. Its run is scaled to the length that the
precision needs, since the variance falls as one over that.
"""

from __future__ import annotations

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from gromacs_peer import Gromacs, Settings, build
from product import WORKFLOWS, invoke, processor

import hmmflow
from hmmflow.closure.measure.green_kubo import running_integrals

CASE, TOLERANCE = WORKFLOWS / "hexadecane.toml", 0.1
PEER_TIME, SETTLING, MEASURED = 12_000, 200, 4
"""Two times in ps, and the steps between two values of the stress."""
WINDOW = 110e-12
"""Full weight up to here, and none from twice this. Half of it misses about a tenth more."""


def main() -> None:
    print(f"{processor()}; {build()}")
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1) as beside:
        brief = {"md.relax_time": 0, "md.sample_time": 2000}
        prepared = hmmflow.sample(CASE, [0.0], store=Path(folder, "store"), overrides=brief)
        engine = prepared._run.job.system.engine
        plan = engine.plan(0.0)
        peer = Gromacs(Path(folder), engine.system, engine.start(0.0, np.random.default_rng(0)))
        settings = Settings(1e15 * plan.time_step, 2, "nonbonded dihedral", list_steps=40)
        asked = {"closure.tolerance": TOLERANCE, "closure.min_rate": 1e6, "cluster.workers": 1}
        running = beside.submit(invoke, "train", CASE, asked, [0.0])
        seconds, interval = peer.run(settings, 0.0, PEER_TIME, MEASURED), MEASURED * plan.time_step
        stress = peer.stress()[round(1e-12 * SETTLING / interval) :]
        ours = running.result()
    integrals = running_integrals(stress[None], interval, plan.volume / plan.thermal_energy)
    theirs = min(integrals, key=lambda each: abs(np.log(each.window / WINDOW)))
    factor = (1.96 * theirs.relative_error / TOLERANCE) ** 2
    (value, error), share = np.ravel(ours.viscosities), ours.core_seconds / (factor * seconds)
    peer_error = theirs.viscosity * theirs.relative_error
    print(f"GROMACS, {settings}: {1e3 * theirs.viscosity:.3f} ± {1e3 * peer_error:.3f} mPa s")
    print(f"  {PEER_TIME / 1e3:g} ns in {seconds:.0f} s, with a window of {theirs.window:.3g} s")
    print(f"  it needs {factor * PEER_TIME / 1e3:.0f} ns, or {factor * seconds:.0f} core-seconds")
    print(f"hmmflow, {ours.summary['md']['kernel']}: {1e3 * value:.3f} ± {1e3 * error:.3f} mPa s")
    print(f"  {ours.core_seconds:.0f} core-seconds, {share:.2f} of that")
    print(f"  {ours.summary['md']['particle_steps']:.2g} particle steps, at the rates")
    print(f"  {ours.summary['closure']['rates']}")
    if 1.96 * error > 1.02 * TOLERANCE * value:
        sys.exit("hmmflow missed the tolerance")
    if abs(value - theirs.viscosity) > 3 * np.hypot(error, peer_error):
        sys.exit("The two viscosities differ")


if __name__ == "__main__":
    main()
