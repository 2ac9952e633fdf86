"""Pair potentials, one to a file. A new one subclasses `PairPotential` and joins the table below.

A case selects one with `model = "lammps"`, by the `pair_style` line of its force field.
"""

PAIR_STYLES = {
    "lj/cut": "hmmflow.md.potentials.lennard_jones:LennardJonesPair",
}
"""For each of LAMMPS's pair styles that the native engine runs, its class as `module:name`."""
