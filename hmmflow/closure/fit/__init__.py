"""From measurements or a table to a law: POD, and averaged Chebyshev series."""
