"""Schäfer-Turek 3D-1Z against NGSolve, at equal accuracy and on all cores.

Needs `pip install ngsolve gmsh`. Both solve the half of the channel below its mirror plane, on the
same ladder of block-structured meshes, with curved prisms or hexahedra and of degree 2 to 4. A row
counts if it and the next finer one are within the tolerances, and each solver's quickest is taken.
Those two are then timed in turns, since the host's speed drifts. Times are wall seconds from a
finished mesh to the forces, in a process that has already solved once.
"""

from __future__ import annotations

import itertools
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

REFERENCE = (6.18533, 0.009401)
"""The drag and lift coefficients of Braack and Richter (2006), Computers & Fluids 35, 372."""
TOLERANCES = (0.001, 0.1)
"""The lift is a 650th of the drag. Schäfer and Turek bound it to about a tenth."""
HEIGHT = 0.41
TO_COEFFICIENT = 2 * 2 / (0.2**2 * 0.1 * HEIGHT)
"""From the force on half of the cylinder."""
INFLOW = f"7.2 * y * z * ({HEIGHT} - y) * ({HEIGHT} - z) / {HEIGHT**4}"
FINENESSES = range(3, 9)
"""The cells along a quarter of the cylinder; as many lie out from it, and along half its length."""
ROUNDS = 7
OUR_TOLERANCE, PEER_TOLERANCE = 0.001, 0.01
"""The relative changes at which Newton's method ends: the largest that leave the lift settled."""


class Method(NamedTuple):
    degree: int
    cells: str


METHODS = [Method(*each) for each in itertools.product((3, 4, 2), ("prisms", "hexahedra"))]


class Row(NamedTuple):
    unknowns: int
    errors: tuple[float, ...]
    seconds: float

    @property
    def is_accurate(self) -> bool:
        return bool(np.all(np.abs(self.errors) <= TOLERANCES))


def errors_of(force: Any) -> tuple[float, ...]:
    return tuple(TO_COEFFICIENT * f / exact - 1 for f, exact in zip(force, REFERENCE, strict=False))


def write_mesh(fineness: int, cells: str, order: int, path: Path) -> None:
    """Four blocks around the cylinder, one before and one behind; thinner toward the side wall."""
    import gmsh

    gmsh.initialize(["gmsh", "-v", "0"])
    model, geo = gmsh.model, gmsh.model.geo

    def divided(curve: int, count: int = fineness, growth: float = 1.0) -> int:
        geo.mesh.setTransfiniteCurve(curve, count + 1, coef=growth ** (1 / count))
        return curve

    def line(first: int, last: int, *division: Any) -> int:
        return divided(geo.addLine(first, last), *division)

    centre, offsets = geo.addPoint(0.5, 0.2, 0), np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    inner = [geo.addPoint(x, y, 0) for x, y in (0.5, 0.2) + 0.05 / 2**0.5 * offsets]
    low, high = ([geo.addPoint(x, y, 0) for x in (0, 0.3, 0.7, 2.5)] for y in (0, HEIGHT))
    outer = [low[1], low[2], high[2], high[1]]
    arcs = [divided(geo.addCircleArc(inner[i - 1], centre, inner[i])) for i in range(4)]
    sides = [line(outer[i - 1], outer[i]) for i in range(4)]
    rays = [line(inner[i], outer[i], fineness, 6) for i in range(4)]
    loops = [[rays[i - 1], sides[i], -rays[i], -arcs[i]] for i in range(4)]
    before = [line(*wall[:2], fineness // 2) for wall in (low, high)]
    behind = [line(*wall[2:], round(4 / 3 * fineness), 8) for wall in (low, high)]
    loops.append([before[0], -sides[0], -before[1], line(high[0], low[0])])
    loops.append([behind[0], line(low[3], high[3]), -behind[1], -sides[2]])
    base = [(2, geo.addPlaneSurface([geo.addCurveLoop(each)])) for each in loops]
    for _, block in base:
        geo.mesh.setTransfiniteSurface(block, "AlternateLeft")
        if cells == "hexahedra":
            geo.mesh.setRecombine(2, block)
    tops = (np.linspace(0, 1, fineness + 1)[1:] ** 1.7).tolist()
    geo.extrude(base, 0, 0, HEIGHT / 2, [1] * fineness, tops, recombine=True)
    geo.synchronize()
    groups: dict[str, list[int]] = {}
    for _, face in model.getBoundary(volumes := model.getEntities(3), oriented=False):
        groups.setdefault(boundary_name(*model.getBoundingBox(2, face)), []).append(face)
    for name, faces in groups.items():
        model.addPhysicalGroup(2, faces, name=name)
    model.addPhysicalGroup(3, [tag for _, tag in volumes], name="fluid")
    model.mesh.generate(3)
    model.mesh.setOrder(order)
    gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
    gmsh.write(str(path))
    gmsh.finalize()


def boundary_name(x0: float, y0: float, z0: float, x1: float, y1: float, _: float) -> str:
    tests = {"inlet": x1 < 0.1, "outlet": x0 > 2.4, "mirror": z0 > 0.1}
    tests |= {"cylinder": y0 > 0.1 and y1 < 0.3, "walls": True}
    return next(name for name, holds in tests.items() if holds)


def hmmflow_row(fineness: int, degree: int, cells: str) -> Row:
    from hmmflow.case.load import Draft

    wall = {"velocity": [0, 0, 0]}
    boundary = {"inlet": {"velocity": [INFLOW, 0, 0]}, "outlet": {"outflow": True}}
    boundary |= {"walls": wall, "cylinder": wall, "mirror": {"symmetry": True}}
    with tempfile.TemporaryDirectory() as folder:
        write_mesh(fineness, cells, 3, path := Path(folder) / "cylinder.msh")
        flow = {"kind": "mesh", "mesh": str(path), "degree": degree, "boundary": boundary}
        shipped = Draft.read(Path(__file__).parents[1] / "workflows" / "cylinder.toml")
        case = shipped.changed({"flow": flow | {"steady_tolerance": OUR_TOLERANCE}}).validated()
    law = case.fluid.law(case.closure)
    case.flow.layout()
    start = time.perf_counter()
    solver = case.flow.make_solver(case.flow.domain(case.fluid.flow_density))
    state = solver.initial_state()
    while not state.finished:
        state = solver.advance(state, law)
    errors = errors_of(solver.solution(state, law).forces["cylinder"])
    return Row(state.unknowns.size, errors, time.perf_counter() - start)


def ngsolve_row(fineness: int, degree: int, cells: str) -> Row:
    """Taylor-Hood elements. Stokes flow is condensed, and factorised once by sparse Cholesky.

    It preconditions rough GMRES solves of the Newton steps. That is two or three times as quick
    as Pardiso's factors of one Jacobian, and quicker than a convection that is not assembled.
    """
    import ngsolve as ng
    from netgen.read_gmsh import ReadGmsh

    with tempfile.TemporaryDirectory() as folder, redirect_stdout(None):
        write_mesh(fineness, cells, 1, path := Path(folder) / "cylinder.msh")
        mesh = ng.Mesh(ReadGmsh(str(path)))
    bend, ray = ng.GridFunction(ng.VectorH1(mesh, order=3)), ng.CF((ng.x - 0.5, ng.y - 0.2, 0))
    bend.Set(ray * (0.05 / ng.Norm(ray) - 1), definedon=mesh.Boundaries("cylinder"), dual=True)
    mesh.SetDeformation(bend)
    start = time.perf_counter()
    with ng.TaskManager():
        held = "walls|inlet|cylinder"
        space = ng.VectorH1(mesh, order=degree, dirichlet=held, dirichletz=f"{held}|mirror")
        space *= ng.H1(mesh, order=degree - 1)
        (u, p), (v, q) = space.TnT()
        flow, test = ng.GridFunction(space), ng.GridFunction(space)
        w, inflow = flow.components[0], eval(INFLOW, {"y": ng.y, "z": ng.z})
        w.Set(ng.CF((inflow, 0, 0)), definedon=mesh.Boundaries("inlet"))
        stokes = 0.001 * ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - ng.div(u) * q - ng.div(v) * p
        stokes = (stokes - 1e-8 * p * q) * ng.dx
        linear = ng.BilinearForm(stokes).Assemble().mat
        outer, one = ng.BilinearForm(stokes, symmetric=True, condense=True), ng.IdentityMatrix()
        inverse = outer.Assemble().mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
        inverse = (one + outer.harmonic_extension) @ inverse
        inverse = inverse @ (one + outer.harmonic_extension_trans) + outer.inner_solve
        flow.vec.data -= inverse @ linear * flow.vec
        change = ng.BilinearForm(((ng.Grad(u) * w + ng.Grad(w) * u) * v).Compile() * ng.dx)
        convection = ng.BilinearForm(ng.Grad(u) * u * v * ng.dx, nonassemble=True)
        jacobian = linear.CreateMatrix()

        def residual() -> Any:
            return (linear * flow.vec + convection.mat * flow.vec).Evaluate()

        for _ in range(20):
            jacobian.AsVector().data = linear.AsVector() + change.Assemble().mat.AsVector()
            step = ng.solvers.GMRes(
                jacobian, residual(), pre=inverse, reltol=0.1, maxsteps=60, printrates=False
            )
            flow.vec.data -= step
            if step.Norm() < PEER_TOLERANCE * flow.vec.Norm():
                break
        force, left = [], residual()
        for direction in ((1, 0, 0), (0, 1, 0)):
            test.components[0].Set(ng.CF(direction), definedon=mesh.Boundaries("cylinder"))
            # The test function reaches onto the side wall, whose friction is not the cylinder's.
            friction = 0.001 * ng.BoundaryFromVolumeCF(ng.Grad(w)) * ng.CF((0, 0, -1))
            on_wall = ng.Integrate(
                friction * test.components[0] * ng.ds("walls", bonus_intorder=4), mesh
            )
            force.append(on_wall - ng.InnerProduct(left, test.vec))
    return Row(space.ndof, errors_of(force), time.perf_counter() - start)


class Entry(NamedTuple):
    seconds: float = np.inf
    arguments: tuple[Any, ...] = ()


def ladder(solve: Callable[..., Row], method: Method, best: Entry) -> tuple[list[Row], Entry]:
    """Ever finer, until a row counts or is slower than the `best`; and the best after that."""
    rows: list[Row] = []
    solve(FINENESSES[0], *method)
    for fineness in FINENESSES:
        rows.append(row := solve(fineness, *method))
        if len(rows) > 1 and row.is_accurate and rows[-2].is_accurate:
            return rows, min(best, Entry(rows[-2].seconds, (fineness - 1, *method)))
        if row.seconds > best.seconds * (1.5 if row.is_accurate else 1):
            break
    return rows, best


def _leave_threads_to_the_solver() -> None:
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


def main() -> None:
    print("| Solver | Degree | Cells | Unknowns | Drag | Lift | Seconds |")
    print("| --- | ---: | --- |" + " ---: |" * 4)
    solvers = {"hmmflow": hmmflow_row, "NGSolve": ngsolve_row}
    best, spawn = dict.fromkeys(solvers, Entry()), get_context("spawn")
    apart = {name: ProcessPoolExecutor(1, spawn, _leave_threads_to_the_solver) for name in solvers}
    for method, name in itertools.product(METHODS, solvers):
        rows, best[name] = apart[name].submit(ladder, solvers[name], method, best[name]).result()
        for row in rows:
            errors = f"{row.errors[0]:+.3%} | {row.errors[1]:+.1%}"
            title = f"{name} | {method.degree} | {method.cells}"
            print(f"| {title} | {row.unknowns:,} | {errors} | {row.seconds:.1f} |", flush=True)
    if not all(each.arguments for each in best.values()):
        raise SystemExit("A solver missed the tolerances")
    times: dict[str, list[float]] = {name: [] for name in solvers}
    for _, name in itertools.product(range(ROUNDS), solvers):
        row = apart[name].submit(solvers[name], *best[name].arguments).result()
        times[name].append(row.seconds)
    for name, seconds in times.items():
        apart[name].shutdown()
        print(f"\n{name}, {best[name].arguments}: {', '.join(f'{x:.1f}' for x in seconds)} s")
    ratio = np.median(times["hmmflow"]) / np.median(times["NGSolve"])
    print(f"\nhmmflow takes {ratio:.2f} of NGSolve's time, by the medians.")


if __name__ == "__main__":
    main()
