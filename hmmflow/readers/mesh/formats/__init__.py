"""The mesh formats. Gmsh's reader returns `MeshData`, and every other a `NamedMesh`."""
