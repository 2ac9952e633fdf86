"""The confined Oldroyd-B cylinder in pyoomph, for `elastic_cylinder.py`. Prints one line of JSON.

    python pyoomph_peer.py SIZES CELLS FORMULATION STEPS

It has the half domain, Taylor-Hood elements with a quadratic
conformation, code compiled for speed, and Pardiso. The drag is a volume integral, which converges
faster than one over the surface. The time leaves out meshing and compiling. SUPG is off, as it
was slower and no more accurate here.
"""

import json
import sys
import tempfile
import time

from pyoomph import DirichletBC, GmshTemplate, Problem
from pyoomph.equations.navier_stokes import StokesEquations
from pyoomph.equations.viscoelastic import ViscoelasticEquations, ViscoelasticInflowBC
from pyoomph.expressions import dot, grad, matproduct, maximum, square_root, sym, var, vector

SIZES, (CELLS, FORMULATION), STEPS = json.loads(sys.argv[1]), sys.argv[2:4], int(sys.argv[4])
WEISSENBERG, FIRST_WEISSENBERG, SOLVENT = 0.6, 0.01, 0.59
sys.argv[1:] = []


class HalfChannel(GmshTemplate):
    def define_geometry(self):
        self.mesh_mode, (front, top, back, wake, wall, far) = CELLS, SIZES
        places = [(-20, 0, far), (-1, 0, front), (0, 1, top), (1, 0, back), (3, 0, wake)]
        places += [(20, 0, far), (20, 2, far), (0, 2, wall), (-20, 2, far)]
        points = [self.point(x, y, size=size) for x, y, size in places]
        names = [
            "middle",
            "cylinder",
            "cylinder",
            "middle",
            "middle",
            "outlet",
            "wall",
            "wall",
            "inlet",
        ]
        centre = self.point(0, 0)
        for name, start, end in zip(names, points, points[1:] + points[:1], strict=True):
            if name == "cylinder":
                self.circle_arc(start, end, center=centre, name=name)
            else:
                self.line(start, end, name=name)
        self.plane_surface(*dict.fromkeys(names), name="fluid")


class Polymer(ViscoelasticEquations):
    def define_additional_functions(self):
        super().define_additional_functions()
        x, y = var(["coordinate_x", "coordinate_y"])
        radius = square_root(x**2 + y**2)
        depth = maximum(2 - radius, 0)
        slope = 6 * depth * (1 - depth) * vector(x, y) / radius  # of a smooth step from 1 to 0
        stress = self.get_polymer_stress() + 2 * SOLVENT * sym(grad(var("velocity")))
        drag = dot(vector(1, 0), matproduct(stress, slope) - var("pressure") * slope)
        self.add_integral_function("drag", 2 * drag * self.get_dx())


class Cylinder(Problem):
    def define_problem(self):
        self.add_mesh(HalfChannel())
        self.time_of_polymer = self.define_global_parameter(relaxation_time=FIRST_WEISSENBERG)
        inflow = 1.5 * (1 - var("coordinate_y") ** 2 / 4)
        equations = StokesEquations(dynamic_viscosity=SOLVENT) + Polymer(
            relaxation_time=self.time_of_polymer,
            polymer_viscosity=1 - SOLVENT,
            formulation=FORMULATION,
            output_conformation=False,
        )
        equations += DirichletBC(velocity_x=0, velocity_y=0) @ ["wall", "cylinder"]
        equations += DirichletBC(velocity_y=0) @ ["middle", "outlet"]
        equations += DirichletBC(velocity_x=inflow, velocity_y=0) @ "inlet"
        equations += ViscoelasticInflowBC(vector(inflow, 0)) @ "inlet"
        self.add_equations(equations @ "fluid")


with tempfile.TemporaryDirectory() as folder, Cylinder() as problem:
    problem.set_output_directory(f"{folder}/out")
    problem.set_c_compiler("system").optimize_for_max_speed()
    problem.set_linear_solver("pardiso")
    problem.set_num_threads(1)
    problem.max_residuals, problem.max_newton_iterations = 1e12, 20
    started = time.perf_counter()
    problem.initialise()
    set_up, started = time.perf_counter() - started, time.process_time()
    problem.solve(newton_solver_tolerance=0.5)  # from rest, Newton's method needs a weak flow
    for step in range(1, STEPS + 1):
        problem.time_of_polymer.value = WEISSENBERG * step / STEPS
        problem.solve(newton_solver_tolerance=1e-6 if step == STEPS else 1e-2)
    drag = float(problem.get_mesh("fluid").evaluate_observable("drag"))
    seconds = time.process_time() - started
    print(
        json.dumps({"unknowns": problem.ndof(), "seconds": seconds, "drag": drag, "set_up": set_up})
    )
