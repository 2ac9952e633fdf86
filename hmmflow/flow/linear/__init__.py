"""Solvers for the linearised equations."""
