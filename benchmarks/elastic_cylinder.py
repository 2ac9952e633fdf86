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
OURS = ((0.3, 4), (0.4, 4), (0.5, 3), (0.6, 3), (0.7, 3), (1.0, 3))
"""The mesh's fineness, and the degree. The last is the shipped case."""
PEERS = (
    (1.5, "tris", "log-conf", 2, 0),
    (1.7, "tris", "log-conf", 2, 0),
    (1.7, "quads", "log-conf", 2, 0),
    (2.0, "tris", "log-conf", 2, 0),
    (1.7, "tris", "conformation", 1, 0),
    (2.0, "tris", "conformation", 1, 0),
)
"""The arguments of `pyoomph_peer.py`."""
SIX_MODES = {
    "fluid.viscosity": [0.41 / 6] * 6,
    "fluid.relaxation_time": [0.6 / 3**index for index in range(6)],
}


def hmmflow_row(settings: dict[str, Any]) -> dict[str, float]:
    """Through the solver that `hmmflow run` uses. Memory is what the solve adds at its peak."""
    import hmmflow.flow.solvers.elastic_newton
    import hmmflow.flow.solvers.projection
    import hmmflow.readers.gmsh  # noqa: F401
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
    """None if it diverges. `set_up` is the first run's, which compiles unless that was cached."""
    words = [python, str(Path(__file__).with_name("pyoomph_peer.py")), *map(str, arguments)]
    rows = []
    for _ in range(2):
        done = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
        if "ModuleNotFoundError" in done.stderr:
            sys.exit(done.stderr)
        rows += [json.loads(line) for line in done.stdout.splitlines() if line.startswith('{"')]
    return rows[0] | {"seconds": min(row["seconds"] for row in rows)} if rows else None


def mesh(fineness: float, path: Path) -> str:
    import gmsh

    gmsh.initialize(["gmsh", "-v", "0", "-setnumber", "fineness", str(fineness)])
    gmsh.open(str(CASE.with_suffix(".geo")))
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()
    return str(path)


def fastest(rows: dict[str, dict[str, float] | None]) -> float:
    """Print the rows, and return the least time of an accurate one."""
    times = []
    for name, row in rows.items():
        if row is None:
            print(f"{name:46} diverges")
            continue
        error = row["drag"] / DRAG - 1
        times += [row["seconds"]] * (abs(error) <= TOLERANCE)
        set_up = f"  + {row['set_up']:.1f} s to set up" if "set_up" in row else ""
        print(
            f"{name:46} {row['unknowns']:6} unknowns  drag {row['drag']:.3f} ({error:+.3%})  "
            f"{row['seconds']:5.2f} s{set_up}",
            flush=True,
        )
    return min(times, default=float("nan"))


def main(python: str = sys.executable) -> None:
    with tempfile.TemporaryDirectory() as folder:
        own = fastest(
            {
                f"hmmflow, fineness {fineness}, degree {degree}": ours(
                    {"flow.mesh": mesh(fineness, Path(folder, "mesh.msh")), "flow.degree": degree}
                )
                for fineness, degree in OURS
            }
        )
        other = fastest({f"pyoomph, {each}": peer(python, each, folder) for each in PEERS})
    print(f"Within 0.1%: hmmflow {own:.2f} s, pyoomph {other:.2f} s, ratio {own / other:.2f}")
    one, six = ours({}), ours(SIX_MODES)
    for name, unit in (("seconds", "s"), ("megabytes", "MiB")):
        sizes = f"{six[name]:.3g} {unit} against {one[name]:.3g} {unit}"
        print(f"Six modes against one: {sizes}, ratio {six[name] / one[name]:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
