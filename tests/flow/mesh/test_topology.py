import numpy as np

from hmmflow.flow.mesh.cells import Mesh
from hmmflow.flow.mesh.topology import pair_sides


def test_facets_of_two_types_are_paired_among_their_own():
    """A prism's facets 0 and 4 are triangles. The first has one on top, and one beside it."""
    cells = np.array([[0, 1, 2, 4, 5, 6], [4, 5, 6, 8, 9, 10], [1, 3, 2, 5, 7, 6]])
    nodes = np.array([[x, y, z] for z in range(3) for y in range(2) for x in range(2)], dtype=float)
    named = {"floor": np.array([[0, 1, 2], [1, 2, 3]]), "front": np.array([[0, 1, 4, 5]])}
    twins, boundaries = pair_sides(Mesh("prism", 1, nodes, cells, named))
    inner = {side: twin for side, twin in enumerate(twins.tolist()) if side != twin}
    assert inner == {4: 5, 5: 4, 3: 12, 12: 3}
    assert {name: sides.tolist() for name, sides in boundaries.items()} == {
        "floor": [0, 10],
        "front": [1],
    }
