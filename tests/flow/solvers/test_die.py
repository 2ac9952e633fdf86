"""The shipped die against developed flow in its land, by finite volumes on the cross-section."""

import re

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import hmmflow
from tests.cases import ROOT

COARSE = ROOT / "tests/readers/meshes/die-coarse.msh.gz"
"""From `gmsh -3 die.geo -setnumber fineness 0.6`."""


def land_flow_rate(gradient, count=30):
    """Through a quarter of the land, for ∇·(η∇u) = −gradient, with `count` cells a millimetre."""
    step = 1e-3 / count

    def to_faces(cells):
        """Differences and means on the far face of each cell. The last is a wall."""
        difference = sparse.diags([-1.0, 1.0], [0, 1], (cells, cells), "lil")
        difference[-1, -1] = -2
        mean = sparse.diags([0.5, 0.5], [0, 1], (cells, cells), "lil")
        mean[-1, -1] = 0
        return difference / step, mean, sparse.diags([0.5, 0.5], [0, -1], (cells, cells))

    across, along = to_faces(count), to_faces(6 * count)
    dy, my, cy = (sparse.kron(each, sparse.eye(6 * count), "csr") for each in across)
    dz, mz, cz = (sparse.kron(sparse.eye(count), each, "csr") for each in along)
    speed = np.zeros(6 * count**2)
    for _ in range(40):  # each step leaves 1 − n = 0.6 of the error
        matrix = 0
        for normal, mean, tangent in ((dy, my, cz @ dz), (dz, mz, cy @ dy)):
            rate = np.hypot(normal @ speed, mean @ tangent @ speed)
            viscosity = 8000 * (1 + (0.5 * rate) ** 2) ** -0.3
            matrix += normal.T @ sparse.diags(viscosity * (1 + mean.sum(axis=1).A1) / 2) @ normal
        speed = spsolve(matrix.tocsc(), np.full(len(speed), gradient))
    return speed.sum() * step**2


@pytest.mark.slow
def test_the_pressure_gradient_in_the_land_carries_the_flow_rate(tmp_path):
    overrides = {"flow.mesh": str(COARSE)}
    result = hmmflow.run(ROOT / "workflows/die.toml", store=tmp_path / "store", overrides=overrides)
    first, second = result.probe([(x, 3e-4, 1.5e-3) for x in (6e-3, 16e-3)])["pressure"].values
    rate = result.summary["flow"]["flow_rates"]["outlet"]
    assert rate == pytest.approx(land_flow_rate((first - second) / 10e-3), rel=0.01)
    page = result.report(tmp_path / "die.html").read_text()
    assert re.findall(r"Force on \w+ along (\w)", page)[:2] == ["x", "x"]  # the others cancel
    assert "own units" in page
