"""Mesh files of every supported format. `read.read_mesh` is the entry point."""
