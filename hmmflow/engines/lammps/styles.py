"""LAMMPS's bonded styles, as terms of the native force field."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.polynomial import chebyshev

from hmmflow.engines.lammps.data_file import require
from hmmflow.md.molecules.force_field import Form

Constants: TypeAlias = dict[Form, Sequence[float]]
_POWERS = 5


def _fene(k: float, limit: float, epsilon: float, sigma: float) -> Constants:
    repulsion = 48 * epsilon * sigma**12, 24 * epsilon * sigma**6, 2 ** (1 / 3) * sigma**2, -epsilon
    return {"fene": (k, limit), "pairs": repulsion}


def _cosine_squared(k: float, degrees: float) -> Constants:
    rest = math.cos(math.radians(degrees))
    return {"angles": (0, 0, k * rest**2, -2 * k * rest, k)}


def _powers(*coefficients: float) -> Constants:
    require(len(coefficients) <= _POWERS)
    return {"torsions": np.pad(coefficients, (0, _POWERS - len(coefficients))).tolist()}


def _counted_powers(count: float, *coefficients: float) -> Constants:
    require(isinstance(count, int) and 0 < count == len(coefficients))
    return _powers(*coefficients)


def _multiples(*coefficients: float) -> Constants:
    """Convert the coefficients of cos n φ, which is Chebyshev's polynomial of cos φ, to powers."""
    return _powers(*chebyshev.cheb2poly(coefficients))


def _opls(a: float, b: float, c: float, d: float) -> Constants:
    return _multiples((a + b + c + d) / 2, a / 2, -b / 2, c / 2, -d / 2)


def _harmonic_dihedral(k: float, sign: float, multiple: float) -> Constants:
    require(sign in (-1, 1) and isinstance(sign, int) and isinstance(multiple, int))
    series = np.zeros(_POWERS)
    series[range(_POWERS).index(int(multiple))] = k * sign
    return _multiples(series[0] + k, *series[1:])


STYLES: dict[str, dict[str, Callable[..., Constants]]] = {
    "bond": {"harmonic": lambda k, length: {"springs": (k, length)}, "fene": _fene},
    "angle": {
        "harmonic": lambda k, degrees: {"angles": (k, math.radians(degrees), 0, 0, 0)},
        "cosine": lambda k: {"angles": (0, 0, k, k, 0)},
        "cosine/squared": _cosine_squared,
    },
    "dihedral": {
        "opls": _opls,
        "multi/harmonic": lambda a, b, c, d, e: _powers(a, b, c, d, e),
        "nharmonic": _counted_powers,
        "harmonic": _harmonic_dihedral,
    },
}
"""Each takes the numbers of a `_coeff` command, as `int` where they are written as integers."""
