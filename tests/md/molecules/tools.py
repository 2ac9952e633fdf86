"""Molecular fluids, and one configuration's forces from both engines."""

from unittest import mock

import numpy as np

from hmmflow.case.fluids.alkane import Alkane
from hmmflow.case.md import MDSettings
from hmmflow.engines.lammps.frames import AtomState, by_id, restore
from hmmflow.engines.lammps.model import load
from hmmflow.engines.lammps.process import call
from hmmflow.md import trajectory
from hmmflow.md.kernels.data import TICKS
from hmmflow.md.schedule import Stepping
from hmmflow.md.state import Snapshot
from tests.md.tools import evolved

LIQUIDS = {
    "butane": {"smiles": "CCCC", "temperature": 291, "density": 583},
    "hexadecane": {"smiles": "C" * 16, "temperature": 300, "density": 770},
    "squalane": {
        "smiles": "CC(C)CCCC(C)CCCC(C)CCCCC(C)CCCC(C)CCCC(C)C",
        "temperature": 373,
        "density": 758,
    },
}
SMALL_BUTANE = LIQUIDS["butane"] | {"molecules": 60, "cutoff": 9}


def engine_of(fluid, **md):
    return (Alkane(**fluid) if isinstance(fluid, dict) else fluid).engine_for(
        MDSettings(**md), 0.02
    )


def with_last_forces(system, begin, flow, stepping):
    """A stretch, and the forces of its last step."""
    layouts = []

    def lay_out(*arguments, original=trajectory.lay_out):
        layouts.append(original(*arguments))
        return layouts[-1]

    with mock.patch.object(trajectory, "lay_out", lay_out):  # to look at its arrays afterwards
        found = trajectory.integrate(system, begin, flow, stepping, np.random.default_rng(0))
    (layout,) = layouts
    rows = (layout.particles.force + layout.forces.inner.force).reshape(-1, 4)[layout.places, :3]
    return found, rows * layout.motion.force_unit


def native_forces(engine, state):
    """The forces, the virial over the volume, and the potential energy, in the flow's units."""
    system, units, still = engine.system, engine.system.units, Stepping(time_step=1e-13, steps=1)
    found, forces = with_last_forces(system, Snapshot(**state), 0, still)
    flux = state["momentum"].T @ state["momentum"]
    return (
        forces * units.energy / units.length,
        (-found.stress[0] - flux / system.volume) * units.stress,
        (found.energy * system.particles - np.trace(flux) / 2) * units.energy,
    )


def _measured(lammps, model, frame):
    load(lammps, model, 1)
    restore(lammps, frame, 0.0)
    lammps.commands_list(
        [
            "compute virial all pressure NULL virial",
            "thermo_style custom pe c_virial[1]",
            "thermo_modify norm no",
            "run 0 post no",
        ]
    )
    virial = lammps.numpy.extract_compute("virial", 0, 1)[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    return lammps.numpy.extract_atom("f")[by_id(lammps)], virial, lammps.get_thermo("pe")


def lammps_forces(fluid, state):
    """The same from LAMMPS."""
    units, box = fluid.unit_style, np.diag(fluid.backend.translation.data.box)
    box[1, 0] = state["offset"][0] * box[0, 0]
    fractions = state["position"] / TICKS + 0.5  # the cell's middle is the native origin
    frame = AtomState(box, fractions, np.zeros_like(fractions))
    force, virial, energy = call(fluid.lammps_model.files, _measured, fluid.lammps_model, frame)
    return force * units.energy / units.length, virial * units.pressure, energy * units.energy


def assert_same_forces(fluid, rate):
    """On a sheared configuration, to single precision in the strongest force of one atom."""
    engine = engine_of(fluid)
    state = evolved(engine, rate, 1)[0]
    ours, theirs, units = (
        native_forces(engine, state),
        lammps_forces(fluid, state),
        engine.system.units,
    )
    thermal = units.energy * engine.system.particles
    scales = (
        np.abs(theirs[0]).max(),
        np.abs(theirs[1]).max() + thermal / engine.plan(0).volume,
        thermal,
    )
    errors = [np.abs(a - b).max() / scale for a, b, scale in zip(ours, theirs, scales, strict=True)]
    print("forces {:.1e}, virial {:.1e}, energy {:.1e}".format(*errors))
    assert max(errors) < 2e-5, errors
