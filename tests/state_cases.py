"""Cases for the engine with a known law of three axes, and their true flows."""

import numpy as np

from hmmflow.case.load import Draft
from hmmflow.closure.measure.data import Data
from hmmflow.closure.measure.measurement import measure
from hmmflow.closure.measure.statistics import Z95
from hmmflow.closure.refine.goal import Goal
from hmmflow.demand import QuantityTarget
from hmmflow.workflow.run.job import Job
from hmmflow.workflow.sampling.task import _stacked
from tests import state_engine
from tests.cases import ROOT
from tests.flow.tools import final_state

CHANNEL = {"kind": "poiseuille", "size": 20, "body_force": 0.08, "wall_temperature": 1.0}
SLIDER = {"kind": "slider", "size": 10, "length": 150, "wall_velocity": 4, "wall_temperature": 1.0}


def state_case(flow=None, **options):
    fluid = {"model": "python", "file": str(ROOT / "tests" / "state_engine.py"), "factory": "make"}
    return {
        "fluid": fluid | {"options": options, "temperature": 1.0, "density": 1.0},
        "md": {"replicas": 2},
        "closure": {"tolerance": 0.05},
        "flow": flow or CHANNEL | {"cells": [1, 4]},
        "cluster": {"workers": 2},
    }


def true_channel(size, force, wall=1.0, viscosity=state_engine.viscosity):
    """The flow rate, the centre's temperature and the pressure of a closed channel, in 1D."""
    from scipy.integrate import solve_bvp
    from scipy.optimize import newton

    def slopes(y, values, pressure):
        _, temperature, flux, _, _ = values
        density = newton(lambda r: state_engine.pressure(temperature, r) - pressure[0], 1 + 0 * y)
        stress, rate = force * (size / 2 - y), np.zeros(y.shape)
        for _ in range(60):
            rate = stress / viscosity(rate, temperature, density)
        gradient = -flux / state_engine.conductivity(temperature, density)
        return [rate, gradient, stress * rate, density / size, values[0]]

    def ends(low, high, _):
        return [low[0], low[1] - wall, high[2], low[3], high[3] - 0.5, low[4]]

    heights, guess = np.linspace(0, size / 2, 30), np.outer([0, wall, 0, 0, 0], np.ones(30))
    found = solve_bvp(slopes, ends, heights, guess, [6.5], tol=1e-6)
    assert found.success
    return 2 * found.y[4, -1], found.y[1, -1], found.p[0]


class Campaign:
    """The controller's loop for a steady flow, in this process and with no store."""

    def __init__(self, case, seed):
        self.job = Job("run", Draft.read(case).validated())
        self.system, self.seed, self.data, self._blocks = self.job.system, seed, Data(), {}
        self.refiner = self.system.refiner()
        self.solver = self.job.case.flow.make_solver(self.job.domain)

    @property
    def cost(self):
        return self.refiner.costs.spent(self.data)

    def sample(self, requests):
        self.data = self.data.merged(Data({x.condition: self._measured(x) for x in requests}))
        self.law = self.refiner.fit(self.data)

    def _measured(self, request):
        condition, blocks, replicas = vars(request).values()
        rows = [self._replica(condition, replica, blocks) for replica in range(replicas)]
        series = {name: np.stack([row[name] for row in rows]) for name in rows[0]}
        return measure(condition, self.system.plan(condition), series)

    def _replica(self, condition, replica, count):
        key = [self.seed, replica, *condition.stream_key]
        random, blocks = self._blocks.setdefault(
            (condition, replica), (np.random.default_rng(key), [])
        )
        engine = state_engine.StateEngine(*condition.state)
        blocks += [
            engine.advance({"blocks": 0}, condition.rate, random)[1]
            for _ in range(count - len(blocks))
        ]
        return _stacked(blocks[:count])

    def solve(self):
        """The flow's quantity, and its changes with the law's errors."""
        self.state = final_state(self.solver, self.law)
        self.visits = self.solver.visits(self.state, self.law)
        return self.solver.linearised_quantity(self.state, self.law)[:2]

    def train(self, awaits_quantity=False):
        goal = Goal(self.job.case.closure.offline_goal().region, awaits_quantity=awaits_quantity)
        requests = self.refiner.first_requests(goal)
        while requests:
            self.sample(requests)
            requests = self.refiner.next_requests(self.law, self.data, goal)
        return goal

    def run(self, tolerance=None):
        """With a `tolerance`, it is for the flow's quantity alone."""
        goal = self.train(awaits_quantity=bool(tolerance))
        while True:
            value, changes = self.solve()
            region = goal.region.widened(self.solver.demand(self.state, self.law), self.law.region)
            target = QuantityTarget(tolerance * abs(value) / Z95, changes) if tolerance else None
            goal = Goal(region, target, visits=self.visits)
            if not (requests := self.refiner.next_requests(self.law, self.data, goal)):
                return value, float(np.linalg.norm(changes))
            self.sample(requests)
