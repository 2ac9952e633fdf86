"""The matrix of a flow with a relaxation mode."""

from hmmflow.flow.linear.direct import DirectSolver
from tests.flow.heated import laid_out
from tests.flow.tools import final_state


def test_the_matrix_tells_the_multigrid_cycle_the_polynomials_of_each_component(monkeypatch):
    """Wrong counts that do not add up to a block ended the iteration with a `ValueError`."""
    matrices, invert = [], DirectSolver.invert
    monkeypatch.setattr(
        DirectSolver, "invert", lambda solver, each: matrices.append(each) or invert(solver, each)
    )
    fluid = {"model": "oldroyd-b", "solvent_viscosity": 0.5, "relaxation_time": 0.1, "viscosity": 1}
    final_state(*laid_out(fluid, kind="couette", cells=[1, 2], degree=4))
    assert matrices[-1].sizes == (15, 15, 10, 15, 15, 15)
    assert sum(matrices[-1].sizes) == matrices[-1].blocks.shape[-1]
