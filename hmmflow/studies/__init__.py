"""Sweeps over the keys of a case: their points, how they are run, their tables and figures."""
