"""Use a trained stress law in a solver of your own: here, a film that runs down a slope.

    python own_solver.py couette.zarr

SciPy's boundary-value solver needs nothing from hmmflow but the law's viscosity and tangent.
"""

import sys

import numpy as np
from scipy.integrate import solve_bvp

import hmmflow


def surface_velocity(law: hmmflow.StressLaw, body_force: float, depth: float = 1.0) -> float:
    """Solve τ(u')' = -g, with u = 0 on the slope and no stress at the free surface."""

    def slopes(height: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        _, shear_rate = unknowns
        return np.array([shear_rate, -body_force / law.tangent(shear_rate)])

    def conditions(slope: np.ndarray, surface: np.ndarray) -> np.ndarray:
        return np.array([slope[0], surface[1]])

    heights = np.linspace(0, depth, 50)
    film = solve_bvp(slopes, conditions, heights, np.zeros((2, len(heights))), tol=1e-6)
    if not film.success:
        raise RuntimeError(film.message)
    return float(film.y[0, -1])


if __name__ == "__main__":
    law = hmmflow.load(sys.argv[1]).law
    body_force = 0.9 * float(law.shear_stress(min(law.valid_rate, 1.0)))  # inside the law's range
    print(
        f"surface velocity {surface_velocity(law, body_force):.5f} at body force {body_force:.4f}"
    )
