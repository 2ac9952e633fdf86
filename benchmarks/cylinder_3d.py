"""Schäfer-Turek 3D-1Z against NGSolve, at equal accuracy and on all cores.

Needs `pip install ngsolve gmsh`. Both solve the half of the channel below its mirror plane, on
curved prisms that thin toward the side wall. Each climbs its own ladder of meshes and degrees, and
its quickest row within the tolerances counts. Times are wall seconds from a finished mesh to the
forces, in a process that has already solved once; imports and meshing are left out.
"""

from __future__ import annotations

import itertools
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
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
NEAR, FAR = 0.03, 0.16
"""The cell sizes at the cylinder and far from it, at a fineness of 1."""
FINENESSES = (0.7, 0.85, 1.0, 1.2, 1.45, 1.75, 2.1)


class Row(NamedTuple):
    title: str
    unknowns: int
    errors: tuple[float, ...]
    seconds: float

    @property
    def is_accurate(self) -> bool:
        return bool(np.all(np.abs(self.errors) <= TOLERANCES))


def layers(fineness: float) -> list[float]:
    """The tops of the layers, as shares of the half height."""
    return (np.linspace(0, 1, round(3 * fineness) + 1)[1:] ** 1.7).tolist()


def errors_of(force: Any) -> tuple[float, ...]:
    return tuple(TO_COEFFICIENT * f / exact - 1 for f, exact in zip(force, REFERENCE, strict=False))


def write_mesh(fineness: float, path: Path) -> None:
    import gmsh

    gmsh.initialize(["gmsh", "-v", "0"])
    model, occ, tops = gmsh.model, gmsh.model.occ, layers(fineness)
    disk, box = occ.addDisk(0.5, 0.2, 0, 0.05, 0.05), occ.addRectangle(0, 0, 0, 2.5, HEIGHT)
    base = occ.cut([(2, box)], [(2, disk)])[0]
    occ.extrude(base, 0, 0, HEIGHT / 2, [1] * len(tops), tops, recombine=True)
    occ.synchronize()
    places = {"inlet": (0, 0), "outlet": (0, 2.5), "cylinder": (0, 0.5), "mirror": (2, HEIGHT / 2)}
    groups: dict[str, list[int]] = {}
    for _, face in model.getEntities(2):
        centre = occ.getCenterOfMass(2, face)
        names = [name for name, (axis, x) in places.items() if abs(centre[axis] - x) < 1e-6]
        groups.setdefault(names[0] if names else "walls", []).append(face)
    for name, faces in groups.items():
        model.addPhysicalGroup(2, faces, name=name)
    model.addPhysicalGroup(3, [1], name="fluid")
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    model.mesh.setSizeCallback(
        lambda _, __, x, y, *___: (
            min(NEAR + 0.4 * (np.hypot(x - 0.5, y - 0.2) - 0.05), FAR * max(1, x / 1.2)) / fineness
        )
    )
    model.mesh.generate(3)
    model.mesh.setOrder(3)
    gmsh.write(str(path))
    gmsh.finalize()


def hmmflow_row(fineness: float, degree: int) -> Row:
    from hmmflow.case.load import Draft

    wall = {"velocity": [0, 0, 0]}
    boundary = {"inlet": {"velocity": [INFLOW, 0, 0]}, "outlet": {"outflow": True}}
    boundary |= {"walls": wall, "cylinder": wall, "mirror": {"symmetry": True}}
    with tempfile.TemporaryDirectory() as folder:
        write_mesh(fineness, path := Path(folder) / "cylinder.msh")
        flow = {"kind": "mesh", "mesh": str(path), "degree": degree, "boundary": boundary}
        shipped = Draft.read(Path(__file__).parents[1] / "workflows" / "cylinder.toml")
        case = shipped.changed({"flow": flow | {"steady_tolerance": 1e-3}}).validated()
    law = case.fluid.law(case.closure)
    case.flow.layout()
    start = time.perf_counter()
    solver = case.flow.make_solver(case.flow.domain(case.fluid.flow_density))
    state = solver.initial_state()
    while not state.finished:
        state = solver.advance(state, law)
    errors = errors_of(solver.solution(state, law).forces["cylinder"])
    return Row(f"degree {degree}", state.unknowns.size, errors, time.perf_counter() - start)


def ngsolve_row(fineness: float, degree: int) -> Row:
    """Taylor-Hood elements. Stokes flow is factorised once, by the threaded sparse Cholesky method.

    It preconditions GMRES in each Newton step, which is far quicker than UMFPACK on the Jacobian.
    """
    import ngsolve as ng
    from netgen import occ

    cylinder = occ.Cylinder((0.5, 0.2, 0), occ.Z, 0.05, HEIGHT / 2)
    box = occ.Box((0, 0, 0), (2.5, HEIGHT, HEIGHT / 2))
    cylinder.faces.name, box.faces.name = "cylinder", "walls"
    cylinder.faces[0].maxh = NEAR / fineness
    shape = box - cylinder
    bottom, top = shape.faces.Min(occ.Z), shape.faces.Max(occ.Z)
    shape.faces.Min(occ.X).name, shape.faces.Max(occ.X).name = "inlet", "outlet"
    bottom.name, top.name = "walls", "mirror"
    bottom.Identify(top, "layers", occ.IdentificationType.CLOSESURFACES)
    prisms = occ.OCCGeometry(shape).GenerateMesh(maxh=1.3 * FAR / fineness, grading=0.5)
    prisms.ZRefine("layers", layers(fineness)[:-1])
    mesh = ng.Mesh(prisms)
    mesh.Curve(3)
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
        linear = ng.BilinearForm((stokes - 1e-8 * p * q) * ng.dx, symmetric=True).Assemble()
        inverse = linear.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
        change = (ng.Grad(u) * w + ng.Grad(w) * u) * v * ng.dx
        convection = ng.BilinearForm(change, nonassemble=True)
        flow.vec.data -= inverse @ linear.mat * flow.vec

        def residual() -> Any:
            return (linear.mat * flow.vec + 0.5 * convection.mat * flow.vec).Evaluate()

        for _ in range(20):
            jacobian = linear.mat + convection.mat
            step = ng.solvers.GMRes(
                jacobian, residual(), pre=inverse, reltol=0.03, maxsteps=60, printrates=False
            )
            flow.vec.data -= step
            if step.Norm() < 1e-3 * flow.vec.Norm():
                break
        force, left = [], residual()
        for direction in ((1, 0, 0), (0, 1, 0)):
            test.components[0].Set(ng.CF(direction), definedon=mesh.Boundaries("cylinder"))
            # The test function reaches onto the side wall, whose friction is not the cylinder's.
            friction = 0.001 * ng.BoundaryFromVolumeCF(ng.Grad(w)) * ng.specialcf.normal(3)
            on_wall = ng.Integrate(
                friction * test.components[0] * ng.ds("walls", bonus_intorder=4), mesh
            )
            force.append(on_wall - ng.InnerProduct(left, test.vec))
    return Row(f"degree {degree}", space.ndof, errors_of(force), time.perf_counter() - start)


def ladder(solve: Callable[[float, int], Row], degree: int, best: float) -> list[Row]:
    """Ever finer, up to the first row that is accurate, or much slower than the best so far."""
    from threadpoolctl import threadpool_limits

    rows: list[Row] = []
    with threadpool_limits(1):
        solve(FINENESSES[0], degree)
        for fineness in FINENESSES:
            rows.append(row := solve(fineness, degree))
            if row.is_accurate:
                rows[-1] = min(row, solve(fineness, degree), key=lambda each: each.seconds)
            if row.is_accurate or row.seconds > best:
                break
    return rows


def main() -> None:
    print("| Solver | Unknowns | Drag | Lift | Seconds |\n| --- |" + " ---: |" * 4)
    solvers = {"hmmflow": hmmflow_row, "NGSolve": ngsolve_row}
    best = dict.fromkeys(solvers, np.inf)
    for name, degree in itertools.product(solvers, (3, 4, 2)):
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            rows = process.submit(ladder, solvers[name], degree, best[name]).result()
        for row in rows:
            errors = " | ".join(f"{each:+.3%}" for each in row.errors)
            print(
                f"| {name}, {row.title} | {row.unknowns:,} | {errors} | {row.seconds:.1f} |",
                flush=True,
            )
        best[name] = min([best[name], *(row.seconds for row in rows if row.is_accurate)])
    if max(best.values()) == np.inf:
        raise SystemExit("A solver missed the tolerances")
    print(f"\nhmmflow takes {best['hmmflow'] / best['NGSolve']:.2f} of NGSolve's time.")


if __name__ == "__main__":
    main()
