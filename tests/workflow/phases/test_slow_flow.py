import re

import hmmflow
from hmmflow.closure.measure.statistics import Z95
from tests.cases import cheap_case


def test_a_flow_below_the_refined_rates_gets_its_own_band_and_advice_that_narrows_it(
    tmp_path, client, reference
):
    case = cheap_case() | {"flow": {"kind": "couette", "wall_velocity": 1e-4, "cells": [1, 2]}}
    case["closure"] = {"tolerance": 0.1, "min_rate": 0.5, "offline_rate": 1}

    def slow_flow_warnings(result):
        return [each for each in result.summary["warnings"] if "Half of the flow's" in each]

    def half_width(result):
        point = result.curve([result.summary["flow"]["max_rate"]])
        return Z95 * float(point.viscosity_error[0] / point.viscosity[0])

    first = hmmflow.run(case, store=tmp_path / "s.zarr", client=client)
    (warning,) = slow_flow_warnings(first)
    assert half_width(first) > 0.1
    assert f"±{half_width(first):.1%}" in warning
    case["closure"]["min_rate"] = float(re.search(r"min_rate = (\S+)\.$", warning)[1])
    second = hmmflow.run(case, store=tmp_path / "s.zarr", client=client)
    assert half_width(second) <= 0.1
    assert not slow_flow_warnings(second)
    assert not slow_flow_warnings(reference)
