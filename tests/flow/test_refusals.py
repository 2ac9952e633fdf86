"""Each mistake gets one `InputError` that names its key, before any work starts."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from hmmflow.errors import InputError
from hmmflow.flow.checks import checked_domain
from hmmflow.flow.problem import Problem, Wall
from tests.flow.meshes import CELL_TYPES, PADDED, bent, unit_box
from tests.flow.tools import WATER, flow, formulas, solve

MESH = Path(__file__).parents[2] / "workflows" / "cylinder.msh"
BOUNDARIES = {
    "inlet": {"velocity": ["y * (0.41 - y)", 0]},
    "outlet": {"outflow": True},
    "walls": {"velocity": [0, 0]},
    "cylinder": {"velocity": [0, 0]},
}


def cylinder(keys=(), **changes):
    boundary = {name: each for name, each in {**BOUNDARIES, **changes}.items() if each is not None}
    return {"kind": "mesh", "mesh": MESH, "boundary": boundary, **dict(keys)}


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        (cylinder(walls=None), "boundary.walls", "no condition"),
        (cylinder(walls={}), "boundary.walls", "no condition"),
        (cylinder(wall={"symmetry": True}), "boundary.wall", "`walls`.*`inlet`"),
        (cylinder(outlet={"velocity": [0, 0]}), "boundary", "net inflow"),
        (cylinder(outlet={"outflow": True, "symmetry": True}), "boundary.outlet", "exclude"),
        (cylinder(walls={"velocity": [0, 0, 0]}), "boundary.walls.velocity", "2D"),
        (cylinder(walls={"velocity": ["z", 0]}), "boundary.walls.velocity", "uses z"),
        (cylinder(walls={"velocity": ["sqrt(-x)", 0]}), "boundary.walls", "not a finite"),
        (cylinder(walls={"velocity": ["t", 0]}), "end_time", "depends on t"),
        (cylinder(inlet={"periodic": "outlet"}), "boundary.outlet", "two conditions"),
        (cylinder(inlet={"periodic": "outlet"}, outlet=None), "boundary.inlet.periodic", "shifted"),
        (cylinder({"body_force": [1]}), "body_force", "2D"),
        (cylinder({"tolerance": 0.01}), "quantity", "needs a quantity"),
        (cylinder({"quantity": {"force": "sphere"}}), "quantity.force", "`cylinder`"),
        (cylinder({"quantity": {"velocity": [0.2, 0.2]}}), "quantity.velocity", "not in the fluid"),
        ({"kind": "couette", "quantity": {}}, "quantity", "exactly one"),
        ({"kind": "couette", "quantity": {"force": "inlet"}}, "quantity.force", "periodic"),
        ({"kind": "couette", "cells": [10**6, 10**6]}, "cells", "limit is 10,000,000"),
        ({"kind": "cavity", "cells": [100, 100, 100]}, "cells", "limit is 10,000,000"),
        ({"kind": "contraction", "cells": [10**9, 4]}, "cells", "limit is 10,000,000"),
        ({"kind": "couette", "solver": "newton", "end_time": 1}, "solver", "only steady"),
        ({"kind": "couette", "time_scheme": "euler"}, "time_scheme", "projection"),
        ({"kind": "couette", "tolerance": 0.01, "end_time": 1}, "tolerance", "steady"),
        ({"kind": "couette", "output_interval": 1}, "output_interval", "end_time"),
        (
            {"kind": "couette", "output_interval": 1e-9, "end_time": 1},
            "output_interval",
            "snapshots",
        ),
        ({"kind": "couette", "initial_velocity": ["log(-y)", 0]}, "initial_velocity", "finite"),
    ],
)
def test_a_mistake_in_the_case_names_its_key(keys, key, words):
    with pytest.raises(InputError, match=words) as caught:
        flow(**keys).domain(1.0)
    assert caught.value.key == f"flow.{key}"


@pytest.mark.parametrize("value", ["__import__('os')", "4*y*(1-y", True, [1]])
def test_a_bad_formula_is_refused_when_the_case_is_read(value):
    with pytest.raises(ValidationError, match="wall_velocity"):
        flow(kind="couette", wall_velocity=value)


def enclosed(mesh):
    return Problem(mesh, 1, dict.fromkeys(mesh.boundaries, Wall()))


@pytest.mark.parametrize("cell_type", [*CELL_TYPES, *PADDED])
def test_a_node_pushed_through_its_neighbours_inverts_a_cell(cell_type):
    mesh = unit_box(cell_type, 4)
    nodes = mesh.nodes.copy()
    nodes[(nodes == 0.5).all(axis=1), 0] = 0.85
    with pytest.raises(InputError, match="inverted"):
        checked_domain(enclosed(replace(mesh, nodes=nodes)))


def test_an_edge_curved_through_its_cell_inverts_it():
    def dented(nodes):
        return nodes + [0, 0.9] * np.isclose(nodes, [0.5, 0]).all(axis=1, keepdims=True)

    with pytest.raises(InputError, match="inverted"):
        checked_domain(enclosed(bent(unit_box("triangle", 1), dented)))


def test_facets_without_a_name_are_located():
    mesh = unit_box("triangle", 1)
    named = {name: facets for name, facets in mesh.boundaries.items() if name != "y1"}
    with pytest.raises(InputError, match=r"no name.*\(0.5, 1\)"):
        checked_domain(enclosed(replace(mesh, boundaries=named)))


def test_a_group_that_others_cover_needs_no_condition_and_gets_their_force():
    mesh = unit_box("quadrilateral", 2)
    groups = {**mesh.boundaries, "all": np.vstack(list(mesh.boundaries.values()))}
    problem = replace(
        enclosed(mesh), mesh=replace(mesh, boundaries=groups), body_force=formulas(2, 3)
    )
    assert solve(problem, WATER).forces["all"] == pytest.approx((2, 3))


def test_a_steady_flow_needs_a_wall():
    mesh = unit_box("quadrilateral", 2)
    with pytest.raises(InputError, match="no wall"):
        checked_domain(Problem(mesh, 2, {}, periodic=[("x0", "x1"), ("y0", "y1")]))


def test_an_imbalance_of_rounded_velocities_is_corrected():
    mesh = unit_box("triangle", 4)
    ends = {"x0": Wall(formulas("sin(pi*y)", 0)), "x1": Wall(formulas("3.82 * y * (1-y)", 0))}
    solution = solve(Problem(mesh, 2, {"y0": Wall(), "y1": Wall(), **ends}), WATER)
    assert solution.divergence < 1e-12
    assert solution.flow_rates["x1"] == pytest.approx(2 / np.pi, rel=1e-3)
