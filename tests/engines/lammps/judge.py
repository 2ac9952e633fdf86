"""Plain LAMMPS scripts, which share nothing with hmmflow's reading of a model or its thermostat."""

import numpy as np

from hmmflow.engines.lammps.process import call

LANGEVIN = """
units real
atom_style molecular
read_data liquid.data
{force_field}
velocity all create {temperature} {seed} dist gaussian mom yes
timestep 1
fix move all nve
fix bath all langevin {temperature} {temperature} 500 {seed} zero yes
run 10000
variable pascal equal press*101325
fix mean all ave/time 1 1000 1000 v_pascal file pressure.txt
run {femtoseconds}
"""


def _pressures(lammps, script):
    lammps.commands_string(script)
    return np.loadtxt("pressure.txt")[:, 1]


def pressures_at_rest(data, force_field, temperature, picoseconds, seed=1):
    """In Pa, the mean of each picosecond in a Langevin bath with steps of 1 fs."""
    script = LANGEVIN.format(
        force_field=force_field, temperature=temperature, seed=seed, femtoseconds=1000 * picoseconds
    )
    return call([("liquid.data", data)], _pressures, script)


def _forces(lammps, lines):
    sums = ["compute virial all pressure NULL virial", "thermo_style custom pe c_virial[1]"]
    try:
        for line in (*lines, *sums, "thermo_modify norm no", "run 0 post no"):
            lammps.command(line)
    except Exception as error:  # LAMMPS raises the bare class
        return str(error)
    rows = np.argsort(lammps.numpy.extract_atom("id")[: lammps.get_natoms()])
    virial = lammps.numpy.extract_compute("virial", 0, 1)[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    return lammps.numpy.extract_atom("f")[rows], virial, lammps.get_thermo("pe")


def forces(data, atom_style, styles, lines):
    """The forces, the virial over the volume and the energy in `lj` units, or LAMMPS's error."""
    script = ["units lj", f"atom_style {atom_style}", *styles, "read_data liquid.data", *lines]
    return call([("liquid.data", data)], _forces, script)
