"""Cells, their topology, the built-in shapes, and finding points."""
