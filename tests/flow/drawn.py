"""Small cases of every kind of flow, drawn from a seed."""

import numpy as np

CHANNEL_MESH = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
4
1 1 "inlet"
1 2 "outlet"
1 3 "walls"
2 4 "fluid"
$EndPhysicalNames
$Nodes
6
1 0 0 0
2 1.2 0 0
3 2 0 0
4 0 1 0
5 0.9 1 0
6 2 1 0
$EndNodes
$Elements
9
1 1 2 1 1 1 4
2 1 2 2 2 3 6
3 1 2 3 3 1 2
4 1 2 3 3 2 3
5 1 2 3 3 4 5
6 1 2 3 3 5 6
7 3 2 4 4 1 2 5 4
8 2 2 4 4 2 3 6
9 2 2 4 4 2 6 5
$EndElements
"""
FLOWS = [
    {"kind": "couette", "cells": [1, 3], "slip_length": 0.1},
    {"kind": "poiseuille", "cells": [2, 2], "body_force": 6.0},
    {"kind": "pipe", "cells": [1, 2], "body_force": 16.0, "slip_length": 0.05},
    {"kind": "cavity", "cells": [3, 3], "wall_velocity": "8*x^2*(1-x)^2", "reynolds": 5.0},
    {"kind": "contraction", "cells": [4, 3]},
    {"kind": "contraction", "cells": [4, 3], "axisymmetric": True},
    {"kind": "slider", "cells": [4, 2], "length": 10.0},
    {
        "kind": "mesh",
        "boundary": {
            "inlet": {"pressure": 14.0},
            "outlet": {"pressure": 10.0},
            "walls": {"velocity": [0, 0]},
        },
    },
    {"kind": "poiseuille", "cells": [2, 1, 1], "body_force": 6.0},
    {"kind": "cavity", "cells": [2, 2, 2], "wall_velocity": "8*x^2*(1-x)^2"},
]
VISCOUS = [
    {"model": "newtonian"},
    {"model": "carreau", "relaxation_time": 2.0, "index": 0.5},
    {"model": "power-law", "consistency": 1.0, "index": 0.6},
]
_ONE_MODE = {"solvent_viscosity": 0.4, "viscosity": 0.6, "relaxation_time": 0.2}
_TWO_MODES = {"solvent_viscosity": 0.4, "viscosity": [0.4, 0.2], "relaxation_time": [0.3, 0.05]}
ELASTIC = [
    {"model": "oldroyd-b", **_ONE_MODE},
    {"model": "giesekus", "mobility": 0.1, **_TWO_MODES},
    {"model": "oldroyd-b", **_TWO_MODES},
]
HEAT = {"conductivity": 1.0, "heat_capacity": 1.0, "temperature": 300.0}
STATES = [
    {},
    {},
    {"pressure_coefficient": 0.002},
    {**HEAT, "temperature_coefficient": 0.3},
    {**HEAT, "temperature_coefficient": 0.3, "pressure_coefficient": 0.001},
    {**HEAT, "temperature_coefficient": 0.3, "compressibility": 1e-3, "thermal_expansion": 1e-3},
]
_IN_TIME = {"end_time": 0.02, "output_interval": 0.005}
METHODS = [
    {},
    {"mesh_tolerance": 0.005},
    {**_IN_TIME, "time_step": 0.0025},
    _IN_TIME,
    {"solver": "semi-implicit", "steady_tolerance": 0.01},
    {"solver": "projection", "end_time": 0.004, "output_interval": 0.002},
]


def drawn_case(seed, folder):
    """The tables of a case, and whether its linear systems are to be solved by iteration.

    Successive seeds take the geometries in turn. A mesh file is written into the folder.
    """
    random = np.random.default_rng(seed)

    def one_of(choices):
        return choices[random.integers(len(choices))]

    flow, method = FLOWS[seed % len(FLOWS)] | {"degree": 2}, one_of(METHODS)
    fluid = one_of(VISCOUS + ELASTIC) | one_of(STATES)
    if method.get("solver") == "projection":  # which has neither memory nor states
        fluid = one_of(VISCOUS)
    if len(flow.get("cells", ())) == 3:
        flow["degree"] = 1
    if "mesh_tolerance" in method and flow["degree"] == 1:
        method = {"mesh_tolerance": 0.1}
    if "conductivity" in fluid:
        flow["wall_temperature"] = 300.0
    if flow["kind"] == "mesh":
        (folder / "channel.msh").write_text(CHANNEL_MESH)
        flow["mesh"] = str(folder / "channel.msh")
    return {"fluid": fluid, "flow": flow | method}, bool(random.integers(2))
