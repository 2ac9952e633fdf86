"""The operations on a periodic cell. Each function takes the cell first, then what is listed.

A `Lattice` can follow any velocity gradient L. A `ShearedBox` does steady shear with less work.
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
"""(now): returns the cell at the start of a call of the kernel."""
stream = _of_either("stream")
"""(particles, motion, now): returns the cell one step later."""
separation = _of_either("separation")
"""(difference): returns single-precision (x, y, z) from vectors of differences in (u, v, w)."""
near_separation = _of_either("near_separation")
"""(difference): is a cheaper `separation`, for pairs within half the cell's least width between
opposite faces. Other pairs may get a further image. In a tilted cell it rounds differently."""
one_separation = _of_either("one_separation")
"""(position, first, second): returns (x, y, z) from the second row to the first."""
streaming = _of_either("streaming")
"""(motion, r, line): returns the flow's difference in velocity over r, dotted with the line."""
with_explicit_drag = _of_either("with_explicit_drag")
"""(motion, kicked, before): returns the momentum `kicked` − ½ Δt L `before`."""
with_implicit_drag = _of_either("with_implicit_drag")
"""(motion, kicked): returns the momentum p that solves p = `kicked` − ½ Δt L p."""
displacement = _of_either("displacement")
"""(motion, velocity, before): returns the step's change of (u, v, w) at a peculiar velocity."""
upright = _of_either("upright")
"""(u, v, w): returns integer coordinates along perpendicular axes. Only the first may wrap."""
upright_units = _of_either("upright_units")
"""(): returns the length of one integer step along each of those axes."""
has_third_neighbours = _of_either("has_third_neighbours")
"""(columns): returns whether a pencil of the pair list has neighbours along the third edge."""
