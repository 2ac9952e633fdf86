"""From particles to stress series: the built-in non-equilibrium molecular dynamics.

numba is imported with the kernels, and nothing imports those until a sample runs.
"""
