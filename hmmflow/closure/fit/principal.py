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


def shear_frame(strain_rate: Array) -> tuple[Array, Array]:
    """Θ (..., 2, 2) and γ̇ ≥ 0 (...) such that Θ S Θᵀ is simple shear, for traceless plane S."""
    stretch, shear = strain_rate[..., 0, 0], strain_rate[..., 0, 1]
    angle = np.arctan2(-stretch, shear) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    rotation = np.stack([np.stack([cos, sin], -1), np.stack([-sin, cos], -1)], -2)
    return rotation, 2 * np.hypot(stretch, shear)


def back_transform(law: StressLaw, strain_rate: Array) -> Array:
    """Θᵀ P f(Λ) Pᵀ Θ for (..., 2, 2) strain rates. `StressLaw.stress` is its closed form."""
    rotation, rate = shear_frame(strain_rate)
    in_box = from_principal(principal_stress(law, rate[..., None] * [-0.5, 0.5]))
    return np.swapaxes(rotation, -1, -2) @ in_box @ rotation
