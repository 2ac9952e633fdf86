"""From a stress law to velocity and pressure, by a discontinuous Galerkin method.

Shapes in this package use C cells, d dimensions, F facets of a cell, P quadrature points of a
cell of which the last T lie on its facets, n polynomials for a velocity component, and s
components of a symmetric tensor.
"""
