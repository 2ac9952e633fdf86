"""What the kernels ask of a periodic cell. Each function takes the cell first.

A `Lattice` can follow any velocity gradient. A `ShearedBox` does steady shear with less work.
"""

from __future__ import annotations

from typing import Any, TypeAlias

from hmmflow.compiler import by_type
from hmmflow.md.kernels import lattice, sheared

Cell: TypeAlias = sheared.ShearedBox | lattice.Lattice


def _of_either(name: str) -> Any:
    variants = {sheared.ShearedBox: getattr(sheared, name), lattice.Lattice: getattr(lattice, name)}
    return by_type(0, variants)


oriented = _of_either("oriented")
"""(now): the cell at the start of a call of the kernel."""
stream = _of_either("stream")
"""(particles, motion, now): the cell one step later."""
separation = _of_either("separation")
"""(difference): single-precision (x, y, z), from vectors of differences in (u, v, w)."""
near_separation = _of_either("near_separation")
"""(difference): the same with less work, for pairs within half the cell's least width between
opposite faces. Other pairs may get a further image. Tilted, it rounds differently."""
one_separation = _of_either("one_separation")
"""(position, first, second): (x, y, z) from the second row to the first."""
streaming = _of_either("streaming")
"""(motion, r, line): the flow's difference in velocity over r, along a unit vector."""
dragged = _of_either("dragged")
"""(motion, kicked, before): the momentum `kicked`, less half a step of L times `before`."""
settled = _of_either("settled")
"""(motion, kicked): the same, with the result in place of `before`."""
displacement = _of_either("displacement")
"""(motion, velocity, before): the step's change of (u, v, w), by a peculiar velocity."""
upright = _of_either("upright")
"""(u, v, w): integers along perpendicular axes. Only the first, along the first edge, may wrap."""
upright_units = _of_either("upright_units")
"""(): the lengths of their steps."""
meets_across = _of_either("meets_across")
"""(columns): whether a pencil of the pair list has neighbours along the third edge."""
