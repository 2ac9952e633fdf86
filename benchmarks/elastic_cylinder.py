"""The confined Oldroyd-B cylinder at Wi = 0.6 against pyoomph, and six modes against one.

Needs `pip install gmsh pyoomph`. If pyoomph is in another environment, give that one's Python as
the argument. Each row is its own process on one core, from a cold start. Times are CPU seconds
from a finished mesh to the drag, the best of two. pyoomph's compiling is listed apart.

Both programs get a ladder of settings, and each is judged by its fastest run that is within 0.1%.
"""

from __future__ import annotations

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])

import json  # noqa: E402
import resource  # noqa: E402
import subprocess  # noqa: E402
import sys  # noqa: E402
import tempfile  # noqa: E402
import time  # noqa: E402
from concurrent.futures import ProcessPoolExecutor  # noqa: E402
from multiprocessing import get_context  # noqa: E402
from pathlib import Path  # noqa: E402
from typing import Any  # noqa: E402

CASE = Path(__file__).parents[1] / "workflows" / "confined-cylinder.toml"
DRAG, TOLERANCE = 117.775, 0.001
"""Hulsen, Fattal and Kupferman (2005)."""
GRADINGS = {
    "shipped": (0.286, 0.176, 0.22, 0.55, 0.33, 3.0),
    "gap": (0.5, 0.2, 0.5, 2.0, 0.4, 12.0),
    "cylinder": (0.4, 0.16, 0.3, 2.0, 0.6, 12.0),
}
"""Cell sizes before, on and behind the cylinder, in its wake, at the wall above it and far away."""
POINTS = ((3,), (4,), (5,), (6,), (9,), (2, 7, 8, 10))
"""Those of the case's .geo file that have each size."""
OURS = (("gap", 1.0), ("gap", 1.2), ("cylinder", 1.0), ("cylinder", 1.2), ("shipped", 1.0))
"""A grading, and the fineness that divides its sizes."""
PEERS = (
    ("shipped", 1.5, "tris", "log-conf", 2),
    ("shipped", 1.7, "quads", "log-conf", 2),
    ("shipped", 2.0, "tris", "conformation", 1),
    ("gap", 2.5, "tris", "log-conf", 2),
    ("gap", 2.5, "quads", "log-conf", 2),
    ("cylinder", 2.0, "tris", "log-conf", 2),
    ("cylinder", 2.5, "quads", "log-conf", 2),
    ("cylinder", 2.5, "tris", "conformation", 1),
)
"""Also the cells, the formulation and the steps of the continuation."""
SIX_MODES = {
    "fluid.viscosity": [0.41 / 6] * 6,
    "fluid.relaxation_time": [0.6 / 3**index for index in range(6)],
}


def hmmflow_row(settings: dict[str, Any]) -> dict[str, float]:
    """Through the solver that `hmmflow run` uses. Memory is what the solve adds at its peak."""
    import hmmflow.flow.solvers.elastic_newton
    import hmmflow.flow.solvers.projection
    import hmmflow.readers.mesh.read  # noqa: F401
    from hmmflow.case.load import Draft

    case = Draft.read(CASE).changed(settings).validated()
    law, before = case.fluid.law(case.closure), _megabytes()
    start = time.process_time()
    solver = case.flow.make_solver(case.flow.domain(case.fluid.flow_density, law))
    state = solver.initial_state()
    while not state.finished:
        state = solver.advance(state, law)
        solver.demand(state, law)
    drag = 2 * solver.solution(state, law).forces["cylinder"][0]
    seconds, megabytes = time.process_time() - start, _megabytes() - before
    return {
        "unknowns": state.unknowns.size,
        "seconds": seconds,
        "drag": drag,
        "megabytes": megabytes,
    }


def _megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def ours(settings: dict[str, Any]) -> dict[str, float]:
    rows = []
    for _ in range(2):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows.append(pool.submit(hmmflow_row, settings).result())
    return min(rows, key=lambda row: row["seconds"])


def peer(python: str, arguments: tuple[Any, ...], folder: str) -> dict[str, float] | None:
    """None if it diverges. `set_up` is the first run's, which compiles each formulation once."""
    script, cell_sizes = Path(__file__).with_name("pyoomph_peer.py"), sizes(*arguments[:2])
    words = [python, str(script), json.dumps(cell_sizes), *map(str, arguments[2:])]
    rows = []
    for _ in range(2):
        done = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
        if "ModuleNotFoundError" in done.stderr:
            sys.exit(done.stderr)
        rows += [json.loads(line) for line in done.stdout.splitlines() if line.startswith('{"')]
    return rows[0] | {"seconds": min(row["seconds"] for row in rows)} if rows else None


def sizes(grading: str, fineness: float) -> list[float]:
    return [size / fineness for size in GRADINGS[grading]]


def mesh(cell_sizes: list[float], path: Path) -> str:
    import gmsh

    gmsh.initialize(["gmsh", "-v", "0"])
    gmsh.open(str(CASE.with_suffix(".geo")))
    for points, size in zip(POINTS, cell_sizes, strict=True):
        gmsh.model.mesh.setSize([(0, point) for point in points], size)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()
    return str(path)


def fastest(rows: dict[str, dict[str, float] | None]) -> float:
    """Print the rows, and return the least time of an accurate one."""
    times = []
    for name, row in rows.items():
        if row is None:
            print(f"{name:54} diverges")
            continue
        error = row["drag"] / DRAG - 1
        times += [row["seconds"]] * (abs(error) <= TOLERANCE)
        set_up = f"  + {row['set_up']:.1f} s to set up" if "set_up" in row else ""
        print(
            f"{name:54} {row['unknowns']:6} unknowns  drag {row['drag']:.3f} ({error:+.3%})  "
            f"{row['seconds']:5.2f} s{set_up}",
            flush=True,
        )
    return min(times, default=float("nan"))


def main(python: str = sys.executable) -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PYOOMPH_JIT_CACHE_DIR"] = str(Path(folder, "compiled"))
        path = Path(folder, "mesh.msh")
        own = fastest(
            {f"hmmflow, {each}": ours({"flow.mesh": mesh(sizes(*each), path)}) for each in OURS}
        )
        other = fastest({f"pyoomph, {each}": peer(python, each, folder) for each in PEERS})
    print(f"Within 0.1%: hmmflow {own:.2f} s, pyoomph {other:.2f} s, ratio {own / other:.2f}")
    one, six = ours({}), ours(SIX_MODES)
    for name, unit in (("seconds", "s"), ("megabytes", "MiB")):
        both = f"{six[name]:.3g} {unit} against {one[name]:.3g} {unit}"
        print(f"Six modes against one: {both}, ratio {six[name] / one[name]:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
