"""How long Newton's method will take on this machine, with the estimate of the mesh's error.

The work is counted in the Newton iterations of `predicted_cost`. A fluid with memory needs a stage
of continuation for each doubling of its Weissenberg number. The constants for that were fitted to
Giesekus fluids in channels, cavities and contractions, at Weissenberg numbers from 0.02 to 5,000.
"""

from __future__ import annotations

import math
import time
from functools import cache
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

from hmmflow.flow.cost import Size, predicted_cost
from hmmflow.flow.equations.balance import LinearisationPoint
from hmmflow.flow.equations.domain import Domain
from hmmflow.flow.equations.law import ConstantViscosity, Law, longest_time
from hmmflow.flow.equations.system import LinearisedSystem
from hmmflow.flow.linear.direct import DirectSolver
from hmmflow.flow.mesh.shapes import box
from hmmflow.flow.problem import Problem, Wall
from hmmflow.flow.solvers.newton import Newton
from hmmflow.flow.solvers.scales import Drive, FlowScales

NEWTON_STEPS = 9
"""The iterations of a thinning fluid, with the estimate. Newtonian creeping flow needs half."""
MEMORY_STEPS = 5
"""What the weakest memory adds to `NEWTON_STEPS`."""
ONE_MODE_STAGE_STEPS, SEVERAL_MODES_STAGE_STEPS = 4.5, 14.0
"""The work of one stage. Several modes need more Krylov iterations, and each has its own factors.
The second number was fitted to a whole run of a melt."""
TYPICAL_WEISSENBERG = 1.0
"""The Weissenberg number that is assumed for a law which is yet to be learned."""
TRIAL_CELLS, TRIAL_DEGREE, TRIALS = 8, 3, 3
"""The size of the trial flow and its repeats. The best time made a noisy machine seem quicker than
it is, so the median counts."""
TRIAL_SECONDS = 0.0155
"""The time of the trial on the machine to which `predicted_cost` is fitted. It was inferred on
another, from the ratio of the two machines' times for the power-law contraction."""


def predicted_seconds(domain: Domain, law: Law | None) -> float:
    """Predict the time of a steady flow on this mesh. The law is None if it is not known yet."""
    size = Size.of(domain.problem)
    steps: float = NEWTON_STEPS * (1 + size.heat)
    if size.modes:
        weissenberg = TYPICAL_WEISSENBERG
        if law is not None:
            weissenberg = FlowScales.of(domain, Drive.of(domain), law).rate * longest_time(law)
        each = ONE_MODE_STAGE_STEPS if size.modes == 1 else SEVERAL_MODES_STAGE_STEPS
        steps += MEMORY_STEPS + each * math.log2(1 + weissenberg)
    return steps * step_seconds(domain)


def step_seconds(domain: Domain) -> float:
    """Predict the time of one Newton iteration."""
    return predicted_cost(domain).step_seconds * slowness()


@cache
def slowness() -> float:
    """Measure this machine's time over the one that `predicted_cost` gives.

    The trial assembles and factorises a small flow's Jacobian. It is timed in CPU seconds, so that
    other work on the machine does not count.
    """
    mesh = box([np.linspace(0, 1, TRIAL_CELLS + 1)] * 2, [("walls", "walls")] * 2)
    solver = Newton(Domain(Problem(mesh, TRIAL_DEGREE, {"walls": Wall()})), DirectSolver())
    point, law = LinearisationPoint(solver.space.zeros(), 1.0), ConstantViscosity(1.0)

    def trial() -> float:
        started = time.thread_time()
        DirectSolver().invert(LinearisedSystem(solver.operators, point, law).assemble())
        return time.thread_time() - started

    with threadpool_limits(1):
        return median(trial() for _ in range(TRIALS)) / TRIAL_SECONDS
