"""Principal stresses: the bridge between a sheared box and any plane flow.

A rotation Θ turns a plane strain rate into simple shear, whose eigenvalues are λ = ∓γ̇/2 with the
fixed eigenvectors P. In that basis the stress is nearly diagonal, with the entries
f(λ) = a ∓ τ. The off-diagonal entry is half the first normal-stress difference, and is dropped.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hmmflow.closure.laws.base import StressLaw
from hmmflow.records import Array

EIGENVECTORS = np.array([[-1.0, 1.0], [1.0, 1.0]]) / np.sqrt(2)
"""P: its columns are the directions of compression and of extension in simple shear."""


def to_principal(stress: Array) -> Array:
    """(..., 2, 2): Pᵀ σ P, for the flow-gradient plane of (..., d, d) stresses."""
    return EIGENVECTORS.T @ stress[..., :2, :2] @ EIGENVECTORS


def from_principal(diagonal: Array) -> Array:
    """(..., 2, 2): the stress in the box whose principal stresses are (..., 2) f(∓γ̇/2)."""
    return (EIGENVECTORS * diagonal[..., None, :]) @ EIGENVECTORS.T


def principal_stress(law: StressLaw, eigenvalue: ArrayLike) -> Array:
    """f(λ) of a law, without the pressure at rest."""
    rate = 2 * np.asarray(eigenvalue, dtype=float)
    return law.normal_stress(rate) + law.shear_stress(rate)
