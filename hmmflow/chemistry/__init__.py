"""Alkanes: from a SMILES to a box of TraPPE-UA molecules, written as a LAMMPS model."""
