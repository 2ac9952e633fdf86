"""Reference cells, polynomials, quadrature and the discrete space."""
