"""The compiled time step, which is put together from small parts.

A plane system runs through the same code as a three-dimensional one, with z = 0 throughout.
"""
