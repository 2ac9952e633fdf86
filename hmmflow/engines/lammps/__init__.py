"""Runs any LAMMPS model. Only `server` imports LAMMPS, in a process of its own."""
