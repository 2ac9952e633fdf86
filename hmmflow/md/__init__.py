"""Particles to stress series: non-equilibrium molecular dynamics of steady shear.

Only `kernels` and `trajectory` import numba, and nothing imports those until a sample runs.
"""
