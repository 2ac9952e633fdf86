"""Finds the brief and the narrow features of formulas, so that the solvers do not miss them."""
