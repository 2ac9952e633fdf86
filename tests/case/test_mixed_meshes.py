"""Whole runs on prisms, pyramids, mixtures and third-order cells."""

import numpy as np
import pytest

import hmmflow
from hmmflow.case.flow import mesh as mesh_flow
from hmmflow.flow.cost import Size
from hmmflow.readers.mesh import lagrange
from hmmflow.store.store import Store
from hmmflow.workflow.run import corrections
from tests.case.gmsh_files import mesh_case, run_on, write_msh
from tests.flow.meshes import dimension_of, unit_box
from tests.readers.meshes.make import FOLDER

MIXTURES = ["mixed-2d", pytest.param("mixed-3d", marks=pytest.mark.slow)]


def channel(folder, kind, fluid, bottom=None, top=None, **flow):
    """Between y = 0 and y = 1, and periodic along the other axes."""
    dimension = dimension_of(kind)
    walls = {"y0": bottom or {}, "y1": top or {}}
    boundary = {name: {"velocity": [0] * dimension} | keys for name, keys in walls.items()}
    boundary |= {f"{axis}0": {"periodic": f"{axis}1"} for axis in "xz"[: dimension - 1]}
    path = write_msh(folder / "m.msh", unit_box(kind, 2, jitter=0.15))
    case = mesh_case(path, boundary=boundary, **flow) | {"fluid": fluid}
    return hmmflow.run(case, store=folder / "s.zarr")


@pytest.mark.slow
def test_a_pipe_of_curved_prisms_has_poiseuilles_flow_rate(tmp_path):
    boundary = {
        "inlet": {"pressure": 4},
        "outlet": {"outflow": True},
        "wall": {"velocity": [0] * 3},
    }
    result = hmmflow.run(mesh_case(FOLDER / "pipe.msh", boundary=boundary), store=tmp_path / "s")
    flow = result.summary["flow"]
    error = abs(flow["flow_rates"]["outlet"] - np.pi / 64)
    assert error < 2 * flow["flow_rates_mesh_error"]["outlet"] < 5e-3 * np.pi / 64
    page = result.report(tmp_path / "r.html").read_text()
    assert "prism cells" in page and "cross-sections" in page


def test_an_annulus_of_cubic_cells_has_couettes_velocity(tmp_path):
    boundary = {"inner": {"velocity": ["-y", "x"]}, "outer": {"velocity": [0, 0]}}
    case = mesh_case(FOLDER / "annulus.msh", boundary=boundary, degree=4)
    found = hmmflow.run(case, store=tmp_path / "s").probe([(1.5, 0)])["velocity"].values[0]
    assert found == pytest.approx([0, 7 / 18], abs=5e-4)


INEXACT_ADVECTION = pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="The temperature is off by 1.2e-4, in proportion to the heat capacity. The quadrature "
    "is exact to degree 4, and advection is of degree 5. With a rule of degree 6 it is 3e-15.",
)


@pytest.mark.parametrize(
    ("kind", "heat_capacity", "degree"),
    [
        ("mixed-2d", 2, 2),
        pytest.param("mixed-3d", 2, 2, marks=[pytest.mark.slow, INEXACT_ADVECTION]),
        pytest.param("mixed-3d", 2, 3, marks=pytest.mark.slow),
        pytest.param("mixed-3d", 1e-6, 2, marks=pytest.mark.slow),
    ],
)
def test_couette_flow_warms_a_mixed_mesh_to_the_exact_parabola(
    tmp_path, kind, heat_capacity, degree
):
    oil = {"model": "newtonian", "conductivity": 0.5, "temperature": 1}
    oil["heat_capacity"] = heat_capacity
    lid = {"velocity": [2, 0, 0][: dimension_of(kind)], "temperature": 1}
    result = channel(tmp_path, kind, oil, {"temperature": 1}, lid, degree=degree)
    fields = hmmflow.load(result.store).fields()
    y = fields["y"].values
    assert fields["temperature"].values == pytest.approx(1 + 4 * y * (1 - y), abs=1e-7)
    assert result.summary["flow"]["heat_flows"]["y1"] == pytest.approx(2)


@pytest.mark.parametrize("kind", MIXTURES)
def test_an_oldroyd_b_fluid_has_its_normal_stress_on_a_mixed_mesh(tmp_path, kind):
    fluid = {"model": "oldroyd-b", "viscosity": 0.5, "solvent_viscosity": 0.5, "relaxation_time": 1}
    result = channel(tmp_path, kind, fluid, top={"velocity": [2, 0, 0][: dimension_of(kind)]})
    assert result.summary["flow"]["forces"]["y1"][0] == pytest.approx(-2)
    assert result.fields()["first_normal_difference"].values == pytest.approx(4)


@pytest.mark.parametrize("solver", ["semi-implicit", "projection"])
@pytest.mark.parametrize("kind", MIXTURES)
def test_a_shear_wave_decays_at_its_rate_on_a_mixed_mesh(tmp_path, kind, solver):
    start = ["sin(pi*y)", 0, 0][: dimension_of(kind)]
    timed = {"initial_velocity": start, "end_time": 0.05, "time_step": 0.0025, "solver": solver}
    flow = channel(tmp_path, kind, {"model": "newtonian"}, **timed).summary["flow"]
    exact = 2 / np.pi * np.exp(-0.05 * np.pi**2)
    assert flow["flow_rates"]["x1"] == pytest.approx(exact, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mixed-2d", "prism", "mixed-3d"])
def test_refinement_meets_its_tolerance(tmp_path, kind):
    dimension = dimension_of(kind)
    force = ["pi^2 * sin(pi*y)", 0, 0][:dimension]
    keys = {"body_force": force, "degree": 1, "mesh_tolerance": 0.01}
    result = channel(tmp_path, kind, {"model": "newtonian"}, **keys)
    flow = result.summary["flow"]
    assert not result.warnings
    assert flow["flow_rates_mesh_error"]["x1"] < 0.01 * flow["flow_rates"]["x1"]
    assert flow["flow_rates"]["x1"] == pytest.approx(2 / np.pi, rel=0.01)
    assert flow["unknowns"] > 2 * len(unit_box(kind, 2).cells) * Size(1, dimension, 1).block


def test_a_solid_zone_of_a_mixture_is_a_wall_of_triangles_and_quadrilaterals(tmp_path):
    mesh = unit_box("mixed-3d", 2)
    is_low = mesh.nodes[mesh.cells].mean(axis=1)[:, 2] < 0.5
    mirror, zones = {"symmetry": True}, {"oil": is_low, "steel": ~is_low}
    boundary = {"x0": {"pressure": 12}, "x1": {"outflow": True}, "y0": mirror, "y1": mirror}
    boundary["z0"] = {"velocity": [0, 0, 0]}
    flow = run_on(tmp_path, mesh, zones, zones="oil", boundary=boundary).summary["flow"]
    assert flow["flow_rates"]["x1"] == pytest.approx(0.5**3)


@pytest.mark.slow
def test_a_revolved_mixture_has_poiseuilles_flow_rate(tmp_path):
    boundary = {"x0": {"pressure": 8}, "x1": {"outflow": True}, "y1": {"velocity": [0, 0]}}
    result = run_on(tmp_path, unit_box("mixed-2d", 3), boundary=boundary, axisymmetric=True)
    assert result.summary["flow"]["flow_rates"]["x1"] == pytest.approx(np.pi)
    page = result.report(tmp_path / "r.html").read_text()
    assert "5 quadrilateral and 8 triangle cells" in page


def test_a_run_whose_quadrilaterals_were_halved_is_kept_and_is_not_misread(
    tmp_path, monkeypatch, caplog
):
    def all_halved(quadrilaterals, *_):
        return quadrilaterals[:0], quadrilaterals[:, [[0, 1, 3], [0, 3, 2]]].reshape(-1, 3)

    def run():
        mesh_flow._read.cache_clear()
        return channel(tmp_path, "mixed-2d", {"model": "newtonian"}, body_force=[12, 0])

    with monkeypatch.context() as earlier:
        earlier.setattr(lagrange, "_cut_dents", all_halved)
        earlier.setattr(corrections, "CORRECTIONS", corrections.CORRECTIONS[:5])
        old = run().summary
    new, store = run().summary, tmp_path / "s.zarr"
    assert "no longer cut in two" in caplog.text
    assert new["flow"]["unknowns"] == 6 * 26 < old["flow"]["unknowns"]
    assert hmmflow.resume(store, run=old["run"]).summary["flow"] == old["flow"]

    Store.open(store).run(old["run"])["result"].clear()
    assert hmmflow.resume(store, run=old["run"]).summary["flow"] == new["flow"]
    assert "The flow starts again" in caplog.text
