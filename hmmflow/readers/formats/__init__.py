"""Mesh formats other than Gmsh's. Each reader turns a file's bytes into a `NamedMesh`."""
