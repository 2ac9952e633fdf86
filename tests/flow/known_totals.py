"""Flows on coarse meshes, each with one force or flow rate whose true value is known."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

from hmmflow.closure.laws.analytic import CarreauLaw, NewtonianLaw, OstwaldLaw
from hmmflow.flow.expression import Expression
from hmmflow.flow.problem import Opening, Problem, Wall
from tests.flow.meshes import cylinder_channel, pipe, unit_box
from tests.flow.tools import WATER, flow, formulas

CYLINDER_DRAG = 5.57953523 * 0.2**2 * 0.1 / 2
SMOOTH_LID = "16*x^2*(1-x)^2"


@dataclass(frozen=True)
class Known:
    what: object
    """Flow settings or a problem."""
    law: object
    value: float
    boundary: str
    axis: int | None = None
    """Of a force; None for the flow rate."""

    def of(self, forces, flow_rates):
        return flow_rates[self.boundary] if self.axis is None else forces[self.boundary][self.axis]


def bingham(yield_stress, index=0.0, sharpness=1e4):
    """With a plastic viscosity of 0.1."""
    return CarreauLaw(sharpness * yield_stress, 0.1, sharpness, index)


def rate_at(law, stress):
    return brentq(lambda rate: law.shear_stress(rate) - stress, 0, 1e9, xtol=1e-14)


def channel_flow_rate(law, force, slip_length=0.0):
    """Through a gap of 1, by the balance of stress across it."""
    sheared = quad(lambda y: 2 * y * rate_at(law, force * y), 0, 0.5, epsrel=1e-9, limit=200)[0]
    return sheared + slip_length * rate_at(law, force / 2)


def channel(law, force, cells, degree, slip_length=0.0):
    keys = {"body_force": force, "cells": cells, "degree": degree, "slip_length": slip_length}
    value = channel_flow_rate(law, force, slip_length) * (len(cells) - 1)
    return Known(flow(kind="poiseuille", **keys), law, value, "outlet")


def distorted_channel(law, force, cell_type, counts, degree):
    """Driven by the pressure."""
    conditions = {"y0": Wall(), "y1": Wall(), "x0": Opening(Expression(force)), "x1": Opening()}
    problem = Problem(unit_box(cell_type, counts, jitter=0.2), degree, conditions, density=1e-6)
    return Known(problem, law, channel_flow_rate(law, force), "x1")


def duct(cell_type, across, degree):
    """A square one, by its Fourier series."""
    odd = np.arange(1, 200, 2)
    value = (1 - 192 / np.pi**5 * np.sum(np.tanh(odd * np.pi / 2) / odd**5.0)) / 12
    mesh = unit_box(cell_type, (across, across, 1))
    walls = dict.fromkeys(["x0", "x1", "y0", "y1"], Wall())
    problem = Problem(mesh, degree, walls, [("z0", "z1")], body_force=formulas(0, 0, 1))
    return Known(problem, WATER, value, "z1")


def round_pipe(law, across, degree, order=2, slip_length=0.0):
    """Of radius 1, with a wall stress of 1."""
    value = np.pi * quad(lambda r: r**2 * rate_at(law, r), 0, 1, limit=200)[0]
    value += np.pi * slip_length * rate_at(law, 1)
    mesh, wall = pipe(across, 1, 0.5, order), {"wall": Wall(slip_length=slip_length)}
    problem = Problem(mesh, degree, wall, [("inlet", "outlet")], body_force=formulas(0, 0, 2))
    return Known(problem, law, value, "outlet")


def cylinder(cell_type, around, layers, degree, order=2):
    inlet = Wall(formulas("4 * 0.3 * y * (0.41 - y) / 0.41^2", 0))
    conditions = {"inlet": inlet, "outlet": Opening(), "walls": Wall(), "cylinder": Wall()}
    problem = Problem(cylinder_channel(cell_type, around, layers, order), degree, conditions)
    return Known(problem, NewtonianLaw(0.001), CYLINDER_DRAG, "cylinder", 0)


def cavity(reynolds, across, degree):
    """With a smooth lid. Its force is this solver's on 10² cells of degree 6, good to 10⁻⁴."""
    keys = {"wall_velocity": SMOOTH_LID, "reynolds": reynolds, "degree": degree}
    value = {1: -4.2955, 100: -0.050087, 400: -0.019657}[reynolds]
    return Known(flow(kind="cavity", cells=[across] * 2, **keys), WATER, value, "lid", 0)


def contraction(cells, degree):
    """The force on its inlet is this solver's, refined to a mesh error of 2 × 10⁻⁵."""
    return Known(flow(kind="contraction", cells=cells, degree=degree), WATER, -31.2248, "inlet", 0)


def kovasznay(cell_type, across, degree):
    """At Re = 40 on the unit square."""
    decay = 20 - math.sqrt(400 + 4 * math.pi**2)
    wave = f"exp({decay}*x)"
    wall = Wall(formulas(f"1 - {wave}*cos(2*pi*y)", f"{decay}/(2*pi)*{wave}*sin(2*pi*y)"))
    mesh = unit_box(cell_type, across, jitter=0.1)
    problem = Problem(mesh, degree, dict.fromkeys(mesh.boundaries, wall))
    # The pressure is −exp(2 λ x) / 2, less its mean.
    value = 0.5 - math.expm1(2 * decay) / (4 * decay)
    return Known(problem, NewtonianLaw(1 / 40), value, "x0", 0)


def wall_layer(reynolds, across, degree):
    """Couette flow with a cross flow, which presses the shear into a layer of width 1 / Re."""
    walls = {"y0": Wall(formulas(0, 1)), "y1": Wall(formulas(1, 1))}
    problem = Problem(unit_box("quadrilateral", (1, across)), degree, walls, [("x0", "x1")])
    value = 1 / reynolds - 1 / math.expm1(reynolds)
    return Known(replace(problem, reynolds=reynolds), WATER, value, "x1")


def power(index):
    return OstwaldLaw(1.0, index)


TUNED_ON = {
    "channel, index 0.2, 3 cells": partial(channel, power(0.2), 2, [1, 3], 3),
    "channel, index 0.3, 2 cells": partial(channel, power(0.3), 2, [1, 2], 2),
    "channel, index 0.5, degree 1": partial(channel, power(0.5), 2, [1, 6], 1),
    "channel, index 1.8, 3 cells": partial(channel, power(1.8), 2, [1, 3], 2),
    "channel, index 0.3, slip": partial(channel, power(0.3), 2, [1, 3], 2, 0.05),
    "channel, index 0.3, 3D": partial(channel, power(0.3), 2, [3, 1, 1], 2),
    "channel, index 0.3, triangles": partial(distorted_channel, power(0.3), 2, "triangle", 3, 2),
    "plug of 50%, 3 cells": partial(channel, bingham(1), 4, [3, 3], 3),
    "plug of 80%, 3 cells": partial(channel, bingham(1), 2.5, [3, 3], 3),
    "plug of 90%, 3 cells": partial(channel, bingham(1), 2.2, [3, 3], 3),
    "plug of 90%, 8 cells": partial(channel, bingham(1), 2.2, [1, 8], 3),
    "plug of 67%, 5 cells": partial(channel, bingham(1), 3, [1, 5], 2),
    "plug of 67%, triangles": partial(distorted_channel, bingham(1), 3, "triangle", 5, 3),
    "duct, hexahedra": partial(duct, "hexahedron", 3, 2),
    "duct, tetrahedra": partial(duct, "tetrahedron", 2, 2),
    "pipe, index 0.3": partial(round_pipe, power(0.3), 2, 2),
    "pipe, straight cells": partial(round_pipe, WATER, 2, 2, 1),
    "cylinder, 8 triangles around": partial(cylinder, "triangle", 8, 3, 3),
    "cylinder, 8 quadrilaterals around": partial(cylinder, "quadrilateral", 8, 3, 3),
    "cylinder, 16 around, degree 2": partial(cylinder, "triangle", 16, 4, 2),
    "cylinder, 16 straight around": partial(cylinder, "triangle", 16, 4, 3, 1),
    "cavity, Re = 1, 4² cells": partial(cavity, 1, 4, 2),
    "cavity, Re = 100, 4² cells": partial(cavity, 100, 4, 3),
    "cavity, Re = 400, 8² cells": partial(cavity, 400, 8, 2),
    "contraction, degree 2": partial(contraction, [4, 3], 2),
    "contraction, degree 3": partial(contraction, [6, 4], 3),
    "Kovasznay, triangles": partial(kovasznay, "triangle", 3, 2),
    "wall layer, Re = 50": partial(wall_layer, 50, 3, 2),
}
"""The estimate's constants were chosen on these."""
HELD_OUT = {
    "channel, index 0.15, 5 cells": partial(channel, power(0.15), 2, [2, 5], 2),
    "channel, index 0.4, 1 cell": partial(channel, power(0.4), 3, [1, 1], 3),
    "channel, Carreau": partial(channel, CarreauLaw(1, 0.001, 5, 0.25), 1.5, [1, 4], 2),
    "channel, index 0.25, distorted": partial(
        distorted_channel, power(0.25), 2, "quadrilateral", 4, 2
    ),
    "plug of 75%, 4 cells": partial(channel, bingham(3), 8, [1, 4], 3),
    "plug of 85%, 6 cells": partial(channel, bingham(1.7), 4, [2, 6], 2),
    "plug of 95%, 3 cells": partial(channel, bingham(1.9), 4, [1, 3], 3),
    "plug of 60%, slip": partial(channel, bingham(1.2), 4, [1, 3], 2, 0.02),
    "plug of 70%, 3D": partial(channel, bingham(1.4), 4, [4, 1, 1], 2),
    "duct, degree 1": partial(duct, "hexahedron", 6, 1),
    "duct, degree 3": partial(duct, "hexahedron", 2, 3),
    "pipe, index 0.5, straight cells": partial(round_pipe, power(0.5), 3, 2, 1),
    "pipe, plug of 50%": partial(round_pipe, bingham(0.5, sharpness=100), 2, 2),
    "pipe, slip, straight cells": partial(round_pipe, WATER, 2, 2, 1, 0.2),
    "cylinder, 12 around, degree 2": partial(cylinder, "quadrilateral", 12, 4, 2),
    "cylinder, 24 around, degree 1": partial(cylinder, "triangle", 24, 6, 1),
    "cylinder, 12 straight around": partial(cylinder, "quadrilateral", 12, 5, 3, 1),
    "cavity, Re = 100, 6² cells": partial(cavity, 100, 6, 2),
    "cavity, Re = 400, 5² cells": partial(cavity, 400, 5, 3),
    "contraction, degree 1": partial(contraction, [8, 6], 1),
    "Kovasznay, quadrilaterals": partial(kovasznay, "quadrilateral", 3, 3),
    "wall layer, Re = 100": partial(wall_layer, 100, 4, 3),
}
"""These were listed with the others, and first solved when the constants were fixed."""
