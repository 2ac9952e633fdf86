"""The soft-matter fluids against LAMMPS. Each figure is (value, standard error).

The exhaustive runs print their rows of docs/explanation/validation.md; run them with `-s`.
"""

import json
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import hmmflow
from hmmflow.md.state import cartesian
from tests.cases import ROOT
from tests.engines.lammps.models import needs_lammps
from tests.md.mixtures.test_forces import CHAINS_AND_SPHERES
from tests.md.mixtures.tools import cube, engine_of
from tests.md.tools import evolved, mean_and_error

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive
NAMES = "viscosity", "pressure", "temperature"
GLASS = {"model": "kob-andersen", "temperature": 0.2}


def suspension(fraction, **keys):
    return {"model": "suspension", "volume_fraction": fraction, **keys}


# LAMMPS 22 Jul 2025, by the recipe of benchmarks/mixture_peer.py:
# fluid, its box's edge, rate, time sampled here, viscosity, pressure.
LAMMPS = [
    pytest.param(suspension(0), None, 0.1, 1200, (1.029, 0.014), (4.271, 0.001), marks=exhaustive),
    pytest.param(suspension(0.2009), 11.909, 0.1, 1200, (1.5, 0.016), (4.273, 0.002), marks=slow),
    pytest.param(
        suspension(0.3049), 11.862, 0.1, 1200, (2.013, 0.015), (4.308, 0.002), marks=exhaustive
    ),
    pytest.param(GLASS, None, 0.01, 2400, (78.4, 1.4), (1.434, 0.013), marks=slow),
    pytest.param(GLASS, None, 0.001, 4000, (610, 19), (1.091, 0.013), marks=exhaustive),
    pytest.param({"model": "dpd"}, None, 0.2, 1200, (0.848, 0.015), (23.703, 0.003), marks=slow),
]


@pytest.mark.parametrize(("fluid", "edge", "rate", "time", "viscosity", "pressure"), LAMMPS)
def test_each_fluid_has_the_viscosity_and_the_pressure_of_lammps(
    fluid, edge, rate, time, viscosity, pressure, tmp_path, client
):
    md = {"replicas": 2, "sample_time": time / 2, **({"box": cube(edge)} if edge else {})}
    result = hmmflow.sample({"fluid": fluid, "md": md}, [rate], store=tmp_path / "s", client=client)
    (found,) = result.summary["samples"]
    print(fluid, rate, {name: found[name] for name in found if name.startswith(NAMES)})
    assert abs(found["viscosity"] - viscosity[0]) < 3 * math.hypot(
        found["viscosity_error"], viscosity[1]
    )
    if fluid is GLASS:
        assert abs(found["pressure"] - pressure[0]) < 3 * math.hypot(
            found["pressure_error"], pressure[1]
        )
    else:  # the reference's own suspensions keep the solvent's pressure to 1%
        assert found["pressure"] == pytest.approx(pressure[0], rel=0.015)
        assert not result.warnings


@exhaustive
@pytest.mark.parametrize(
    "keys",
    [
        {"volume_fraction": 0.5, "size_ratio": 2},
        {"volume_fraction": 0.1, "size_ratio": 4, "density": 0.5},
        {"volume_fraction": 0.35, "size_ratio": 5, "temperature": 2, "density": 0.8},
        pytest.param(
            {"volume_fraction": 0.3, "size_ratio": 6},
            marks=pytest.mark.xfail(
                strict=True,
                raises=AssertionError,
                reason="The colloids aggregate, and the pressure ends 1.6% low.",
            ),
        ),
    ],
)
def test_the_solvent_of_any_suspension_keeps_its_pressure(keys, tmp_path, client):
    pure = {"model": "wca", "density": 0.7} | {
        k: keys[k] for k in keys if k in ("density", "temperature")
    }
    pressures = [
        hmmflow.sample(
            {"fluid": fluid, "md": {"replicas": 2}}, [0], store=tmp_path / "s", client=client
        ).summary["samples"][0]["pressure"]
        for fluid in (pure, {"model": "suspension", **keys})
    ]
    print(keys, pressures)
    assert pressures[1] == pytest.approx(pressures[0], rel=0.015)


@needs_lammps
@pytest.mark.parametrize(
    ("fluid", "edge", "rate", "time"),
    [
        pytest.param(
            {"model": "solution", "potential": "dpd", "concentration": 0.5}, 6, 0.4, 200, marks=slow
        ),
        pytest.param(
            {"model": "solution", "potential": "dpd", "concentration": 0.3, "chain_length": 20},
            7,
            0.2,
            800,
            marks=exhaustive,
        ),
        pytest.param(CHAINS_AND_SPHERES, 10, 0.3, 400, marks=exhaustive),
    ],
)
def test_solutions_and_mixtures_have_the_stress_of_lammps(fluid, edge, rate, time):
    md = {"box": cube(edge)}
    arguments = [
        sys.executable,
        "-m",
        "tests.md.mixtures.peer",
        json.dumps([fluid, md, rate, time]),
    ]
    done = subprocess.run(arguments, capture_output=True, text=True, cwd=ROOT, check=False)
    assert done.returncode == 0, done.stderr
    engine = engine_of(fluid, **md)
    plan = engine.plan(rate)
    blocks = evolved(engine, rate, plan.relax_blocks + round(time / plan.block_time))[1]
    ours = np.array([block.stress for block in blocks[plan.relax_blocks :]])
    both = ours, np.array(json.loads(done.stdout))
    for part in (lambda s: s[:, 0, 1], lambda s: s[:, 0, 0] - s[:, 1, 1], lambda s: s[:, 2, 2]):
        (first, first_error), (second, second_error) = (mean_and_error(part(s)) for s in both)
        print(f"{first:.4f}({first_error:.4f}) against {second:.4f}({second_error:.4f})")
        assert abs(first - second) < 3 * math.hypot(first_error, second_error)


@slow
def test_a_suspension_from_a_data_file_runs_natively_with_its_own_cutoffs(tmp_path, client):
    """The second row of `LAMMPS`, with its 24 colloids and 860 solvent particles."""
    engine = engine_of(suspension(0.2009), box=cube(11.909))
    engine = replace(engine, system=engine.system.with_counts([24, 860]))
    points = cartesian(evolved(engine, 0.0, 10)[0]["position"], 0.0, engine.system.box) % 11.909
    lines = ["A suspension", "884 atoms", "2 atom types"]
    lines += [f"0 11.909 {axis}lo {axis}hi" for axis in "xyz"]
    lines += ["", "Masses", "", "1 9.896", "2 1", "", "Atoms # atomic", ""]
    lines += [f"{n} {1 + (n > 24)} {x} {y} {z}" for n, (x, y, z) in enumerate(points, 1)]
    (data := tmp_path / "suspension.data").write_text("\n".join([*lines, ""]))
    forces = "pair_style lj/cut 1.122462\npair_coeff 1 1 1 3 3.367386\npair_coeff 2 2 1 1\n"
    fluid = {"model": "lammps", "units": "lj", "temperature": 1, "data": str(data)}
    fluid["force_field"] = forces + "pair_modify shift yes mix arithmetic"
    case = {"fluid": fluid, "md": {"replicas": 2, "sample_time": 300}}
    summary = hmmflow.sample(case, [0.1], store=tmp_path / "s", client=client).summary
    (found,) = summary["samples"]
    print(summary["md"], found["viscosity"], found["viscosity_error"], found["pressure"])
    assert summary["md"]["engine"] == "native"
    assert abs(found["viscosity"] - 1.5) < 3 * math.hypot(found["viscosity_error"], 0.016)
    assert found["pressure"] == pytest.approx(4.273, rel=0.005)
