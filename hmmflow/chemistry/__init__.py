"""The chemistry of molecules: from a SMILES to a box of TraPPE-UA alkanes, as a LAMMPS model."""
