"""A checkpoint's names are part of the store's format 1."""

import itertools

import pytest

from hmmflow.closure.laws.analytic import OstwaldLaw
from tests.flow.tools import THINNING, WATER, flow, solver_of, states

CAVITY = {"kind": "cavity", "cells": [3, 3], "degree": 2}
FACTORS = "anchor_inertia anchor_shift anchor_time anchor_ramp anchor_viscosity"
CHANNEL = {"kind": "poiseuille", "body_force": 3, "cells": [1, 3], "degree": 2}


@pytest.mark.parametrize(
    ("keys", "law", "numbers", "arrays"),
    [
        (
            CAVITY,
            THINNING,
            f"share solved_share iterations setbacks {FACTORS}",
            "solved stress anchor anchor_stress",
        ),
        (
            {**CAVITY, "end_time": 1},
            THINNING,
            f"last_step older_step next_step {FACTORS}",
            "previous older stress anchor anchor_stress",
        ),
        (
            {**CAVITY, "solver": "projection", "end_time": 1},
            WATER,
            "last_step",
            "previous acceleration",
        ),
        ({**CHANNEL, "solver": "projection"}, OstwaldLaw(1, 0.3), "last_step", "previous stress"),
    ],
    ids=["newton", "semi-implicit", "adams-bashforth", "lagged-stress"],
)
def test_records_keep_the_layout_of_format_1(keys, law, numbers, arrays):
    path = itertools.islice(states(solver_of(flow(**keys)), law), 8)
    records = [state.to_record() for state in path]
    scalars = {"time", "step", "finished", "change", "ramp_time", "numbers"}
    assert {name for each in records for name in each.attributes} == scalars
    assert {name for each in records for name in each.attributes["numbers"]} == set(numbers.split())
    assert {name: v.dimensions for each in records for name, v in each.variables.items()} == {
        name: ("cell", "component", "point") if "stress" in name else ("cell", "unknown")
        for name in ["unknowns", *arrays.split()]
    }
