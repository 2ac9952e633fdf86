"""Schäfer-Turek 2D-1 against NGSolve on one core, and how the steady solver scales in 2D.

Needs `pip install ngsolve gmsh`. Each row is its own process. Times are CPU seconds from a finished
mesh to the forces, the best of several for the small cases; imports and meshing are left out.

With `--mesh-errors` it stops after the cost of the mesh error's estimate and the refinement of a
coarse cylinder, which need no NGSolve.
"""

from __future__ import annotations

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])

import resource  # noqa: E402
import sys  # noqa: E402
import tempfile  # noqa: E402
import time  # noqa: E402
from collections.abc import Callable  # noqa: E402
from concurrent.futures import ProcessPoolExecutor  # noqa: E402
from dataclasses import dataclass, replace  # noqa: E402
from itertools import pairwise  # noqa: E402
from multiprocessing import get_context  # noqa: E402
from pathlib import Path  # noqa: E402
from typing import Any  # noqa: E402

WORKFLOWS = Path(__file__).parents[1] / "workflows"
REFERENCE = (5.57953523, 0.0106189, 0.11752017)
TOLERANCES = (0.001, 0.02, 0.005)
"""Of the drag, the lift and the pressure difference."""
TO_COEFFICIENT = 2 / (0.2**2 * 0.1)
FINENESSES = [0.5 * 1.07**step for step in range(20)]
"""They divide the sizes of the cells."""
EIGHT_AROUND = 0.35
"""The fineness at which Gmsh puts 8 cells around the cylinder."""


@dataclass(frozen=True)
class Row:
    unknowns: int
    seconds: float
    values: tuple[float, ...] = ()
    megabytes: float = 0.0

    @property
    def errors(self) -> list[float]:
        return [value / exact - 1 for value, exact in zip(self.values, REFERENCE, strict=False)]

    @property
    def is_accurate(self) -> bool:
        return all(abs(e) <= most for e, most in zip(self.errors, TOLERANCES, strict=True))


def hmmflow_row(name: str, settings: dict[str, Any]) -> Row:
    """A shipped case, through the solver that `hmmflow run` uses."""
    import hmmflow.flow.solvers.newton
    import hmmflow.flow.solvers.projection
    import hmmflow.readers.mesh.read  # noqa: F401
    from hmmflow.case.load import Draft

    case = Draft.read(WORKFLOWS / f"{name}.toml").changed(settings).validated()
    law = case.fluid.law(case.closure)
    case.flow.layout()
    start = time.process_time()
    solver = case.flow.make_solver(case.flow.domain(case.fluid.flow_density))
    state = solver.initial_state()
    while not state.finished:
        state = solver.advance(state, law)
        solver.demand(state, law)
    solution, values = solver.solution(state, law), ()
    if name == "cylinder":
        front, back = solution.probe([[0.15, 0.2], [0.25, 0.2]]).pressure
        values = (*(TO_COEFFICIENT * each for each in solution.forces["cylinder"]), front - back)
    return Row(state.unknowns.size, time.process_time() - start, values)


def estimate_row(name: str, settings: dict[str, Any]) -> tuple[int, float, float]:
    """The unknowns, and the seconds of a steady solve and of its mesh error's estimate."""
    import hmmflow.flow.solvers.adaptive
    import hmmflow.flow.solvers.projection
    import hmmflow.readers.mesh.read  # noqa: F401
    from hmmflow.case.load import Draft

    case = Draft.read(WORKFLOWS / f"{name}.toml").changed(settings).validated()
    law, start = case.fluid.law(case.closure), time.process_time()
    domain = case.flow.domain(case.fluid.flow_density)
    adaptive = case.flow.adaptive_solver(domain)
    solver = adaptive.on_mesh_of(state := adaptive.initial_state())
    while not state.finished:
        state = solver.advance(state, law)
        solver.demand(state, law)
    solver.solution(state, law)
    solved = time.process_time()
    adaptive.assess(state, law)
    return state.unknowns.size, solved - start, time.process_time() - solved


def refinement_rows(mesh: str) -> list[Row]:
    """The cylinder on each level, with the drag and its estimated error, to a tolerance of 0.1%."""
    from hmmflow.case.load import Draft

    settings = {"flow.mesh": mesh, "flow.mesh_tolerance": TOLERANCES[0]}
    case = Draft.read(WORKFLOWS / "cylinder.toml").changed(settings).validated()
    law, solver = case.fluid.law(case.closure), case.flow.adaptive_solver(case.flow.domain(1.0))
    rows, start, state = [], time.process_time(), solver.initial_state()
    while state:
        while not state.finished:
            state = solver.advance(state, law)
        solution = solver.solution(state, law)
        drag = (solution.forces["cylinder"][0], solution.force_mesh_errors["cylinder"][0])
        values = tuple(TO_COEFFICIENT * each for each in drag)
        rows.append(Row(solution.unknowns, time.process_time() - start, values))
        state = solver.refined(state, law)
    return rows


def ngsolve_row(far: float, near: float, degree: int = 3) -> Row:
    """Taylor-Hood elements on curved cells of these sizes, with Newton's method."""
    import ngsolve as ng
    from netgen.geom2d import SplineGeometry

    ng.SetNumThreads(1)
    geometry = SplineGeometry()
    geometry.AddRectangle((0, 0), (2.2, 0.41), bcs=("wall", "outlet", "wall", "inlet"))
    geometry.AddCircle((0.2, 0.2), 0.05, leftdomain=0, rightdomain=1, bc="cylinder", maxh=near)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=far))
    mesh.Curve(degree)
    start = time.process_time()
    space = ng.VectorH1(mesh, order=degree, dirichlet="wall|inlet|cylinder")
    space *= ng.H1(mesh, order=degree - 1)
    (u, p), (v, q) = space.TnT()
    flow, test = ng.GridFunction(space), ng.GridFunction(space)
    w = flow.components[0]
    w.Set(ng.CF((1.2 * ng.y * (0.41 - ng.y) / 0.41**2, 0)), definedon=mesh.Boundaries("inlet"))
    stokes = 0.001 * ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - ng.div(u) * q - ng.div(v) * p
    # The Jacobian is written out, which is faster than NGSolve's own linearisation.
    linear = ng.BilinearForm(stokes * ng.dx).Assemble()
    convection = ng.BilinearForm((ng.Grad(u) * w + ng.Grad(w) * u) * v * ng.dx).Assemble()
    jacobian, residual = linear.mat.CreateMatrix(), flow.vec.CreateVector()
    convection.mat.AsVector()[:] = 0
    for step in range(20):
        residual.data = linear.mat * flow.vec + 0.5 * convection.mat * flow.vec
        jacobian.AsVector().data = linear.mat.AsVector() + convection.mat.AsVector()
        if step in (0, 1, 3):  # the quickest choice of the steps that get new factors
            inverse = jacobian.Inverse(space.FreeDofs(), inverse="umfpack")
            change = (inverse * residual).Evaluate()
        else:
            change = ng.solvers.GMRes(
                jacobian, residual, pre=inverse, reltol=1e-3, printrates=False
            )
        flow.vec.data -= change
        convection.Assemble()
        if change.Norm() < 1e-6 * flow.vec.Norm():
            break
    residual.data = linear.mat * flow.vec + 0.5 * convection.mat * flow.vec
    values = []
    for direction in ((1, 0), (0, 1)):
        test.components[0].Set(ng.CF(direction), definedon=mesh.Boundaries("cylinder"))
        values.append(-TO_COEFFICIENT * ng.InnerProduct(residual, test.vec))
    front, back = (flow.components[1](mesh(x, 0.2)) for x in (0.15, 0.25))
    return Row(space.ndof, time.process_time() - start, (*values, front - back))


def refined_mesh(fineness: float, path: Path) -> str:
    import gmsh

    gmsh.initialize(["gmsh", "-v", "0", "-setnumber", "fineness", str(fineness)])
    gmsh.open(str(WORKFLOWS / "cylinder.geo"))
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()
    return str(path)


def _with_memory(function: Callable[..., Row], *arguments: Any) -> Row:
    row = function(*arguments)
    return replace(row, megabytes=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(function: Callable[..., Row], *arguments: Any) -> Row:
    return apart(_with_memory, function, *arguments)


def show(title: str, row: Row, peer: Row) -> None:
    errors = [f"{error:+.3%}" for error in row.errors]
    ratio = f"{row.seconds / peer.seconds:.2f}"
    cells = [title, f"{row.unknowns:,}", *errors, f"{row.seconds:.2f}", ratio]
    print(f"| {' | '.join(cells)} | {row.megabytes:.0f} |", flush=True)


def mesh_errors() -> None:
    print("| Steady flow | Unknowns | Solve | Estimate | Share |\n| --- |" + " ---: |" * 4)
    thinning = {"fluid": {"model": "power-law", "consistency": 1.0, "index": 0.5}}
    bingham = {"viscosity": 1e3, "infinite_viscosity": 0.1, "relaxation_time": 1e3, "index": 0.01}
    plastic = {"fluid": {"model": "carreau", **bingham}}
    for title, name, settings, repeats in [
        ("The shipped cylinder", "cylinder", {}, 3),
        ("The shipped cavity", "cavity", {}, 3),
        ("The contraction, power-law index 0.5", "contraction", thinning, 3),
        ("The contraction, with a yield stress", "contraction", plastic, 1),
    ]:
        runs = [apart(estimate_row, name, settings) for _ in range(repeats)]
        unknowns, solve, estimate = map(min, zip(*runs, strict=True))
        print(f"| {title} | {unknowns:,} | {solve:.2f} | {estimate:.2f} | {estimate / solve:.2f} |")
    print("\n| Unknowns | Drag | Estimate | Seconds so far |\n|" + " ---: |" * 4)
    with tempfile.TemporaryDirectory() as folder:
        mesh = apart(refined_mesh, EIGHT_AROUND, Path(folder) / "coarse.msh")
        rows = apart(refinement_rows, mesh)
    for row in rows:
        errors = f"{row.errors[0]:+.3%} | {row.values[1] / REFERENCE[0]:.3%}"
        print(f"| {row.unknowns:,} | {errors} | {row.seconds:.2f} |")
    if abs(rows[-1].errors[0]) > TOLERANCES[0]:
        raise SystemExit("Refinement missed the drag")


def hmmflow_on(fineness: float, degree: int) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        mesh = refined_mesh(fineness, Path(folder) / "cylinder.msh")
        return hmmflow_row("cylinder", {"flow.mesh": mesh, "flow.degree": degree})


def ngsolve_on(fineness: float, degree: int) -> Row:
    return ngsolve_row(0.07 / fineness, 0.01 / fineness, degree)


def coarsest(solve: Callable[[float, int], Row], degree: int) -> float:
    """The first fineness that is within the tolerances, as is the next."""
    rows = ((fineness, solve(fineness, degree)) for fineness in FINENESSES)
    return next(
        f for (f, row), (_, finer) in pairwise(rows) if row.is_accurate and finer.is_accurate
    )


def against_ngsolve() -> None:
    print("| Solver | Unknowns | Drag | Lift | Δp | Seconds | Over NGSolve | Peak MiB |")
    print("| --- |" + " ---: |" * 7)
    solvers = {"NGSolve": ngsolve_on, "hmmflow": hmmflow_on}
    entries = [(name, apart(coarsest, solvers[name], d), d) for name in solvers for d in (3, 4)]
    rounds = [[measure(solvers[name], *rest) for name, *rest in entries] for _ in range(5)]
    rows = [min(each, key=lambda row: row.seconds) for each in zip(*rounds, strict=True)]
    peer = min(rows[:2], key=lambda row: row.seconds)
    for (name, _, degree), row in zip(entries, rows, strict=True):
        show(f"{name}, degree {degree}", row, peer)
    large_peer, large = (measure(solvers[name], 3.4 * f, d) for name, f, d in entries[::2])
    show("NGSolve, degree 3, refined", large_peer, large_peer)
    show("hmmflow, degree 3, refined", large, large_peer)
    if not (large.is_accurate and large_peer.is_accurate):
        raise SystemExit("A solver missed the benchmark's tolerances")


if __name__ == "__main__":
    mesh_errors()
    if "--mesh-errors" not in sys.argv:
        print()
        against_ngsolve()
