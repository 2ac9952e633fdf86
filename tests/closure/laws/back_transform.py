"""The back transform of Stalter et al., step by step: a reference for its closed form."""

import numpy as np

from hmmflow.closure.fit.principal import from_principal, principal_stress


def shear_frame(strain_rate):
    """Θ (..., 2, 2) and γ̇ ≥ 0 (...) such that Θ S Θᵀ is simple shear, for traceless plane S."""
    stretch, shear = strain_rate[..., 0, 0], strain_rate[..., 0, 1]
    angle = np.arctan2(-stretch, shear) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    rotation = np.stack([np.stack([cos, sin], -1), np.stack([-sin, cos], -1)], -2)
    return rotation, 2 * np.hypot(stretch, shear)


def back_transform(law, strain_rate):
    """Θᵀ P f(Λ) Pᵀ Θ for (..., 2, 2) strain rates. `StressLaw.stress` is its closed form."""
    rotation, rate = shear_frame(strain_rate)
    in_box = from_principal(principal_stress(law, rate[..., None] * [-0.5, 0.5]))
    return np.swapaxes(rotation, -1, -2) @ in_box @ rotation
