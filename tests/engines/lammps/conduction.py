"""LAMMPS's own pressure and Green-Kubo conductivity of the Lennard-Jones fluid, as a program.

It runs in a process of its own, and prints them with their errors.
"""

import json
import sys

import numpy as np

from benchmarks.lammps_peer import instance

STEP, EVERY, LAGS, PARTS = 0.004, 5, 75, 10
WATCHED = "c_flux[1] c_flux[2] c_flux[3] c_thermo_press"


def measure(temperature, density, duration):
    lammps, steps = instance(), round(duration / PARTS / STEP)
    lammps.commands_string(f"""
        units lj
        lattice fcc {density}
        region box block 0 5 0 5 0 5
        create_box 1 box
        create_atoms 1 box
        mass 1 1
        pair_style lj/cut 2.5
        pair_coeff 1 1 1 1
        pair_modify shift yes
        neigh_modify every 1 delay 0 check yes
        velocity all create 6 1
        timestep {STEP / 2}
        fix melt all nvt temp 6 {temperature} 0.2
        run 6000 post no
        unfix melt
        timestep {STEP}
        fix bath all nvt temp {temperature} {temperature} 2.0
        run 8000 post no
        reset_timestep 0
        compute kinetic all ke/atom
        compute potential all pe/atom
        compute virial all stress/atom NULL virial
        compute flux all heat/flux kinetic potential virial
        fix series all ave/time {EVERY} 1 {EVERY} {WATCHED} file series.txt
        run {PARTS * steps} post no
        unfix series
    """)
    parts = np.loadtxt("series.txt")[1:, 1:].reshape(PARTS, -1, 4)
    flux = parts[..., :3]
    products = [
        np.mean(flux[:, lag:] * flux[:, : flux.shape[1] - lag], axis=(1, 2)) for lag in range(LAGS)
    ]
    integrals = np.trapezoid(products, dx=EVERY * STEP, axis=0) * density / (500 * temperature**2)
    found = {"conductivity": integrals, "pressure": parts[..., 3].mean(axis=1)}
    return {name: [x.mean(), x.std(ddof=1) / np.sqrt(PARTS)] for name, x in found.items()}


if __name__ == "__main__":
    print(json.dumps(measure(*map(float, sys.argv[1:]))))
