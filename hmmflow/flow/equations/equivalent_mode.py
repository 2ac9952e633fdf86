"""One mode and a viscosity that respond like all of a fluid's modes together.

A wave that the flow carries past a fluid element at the frequency ω meets the complex viscosity
Σ η/(1 + λ (shift + iω)). The equivalent mode is fitted to that at the frequencies that the mesh
resolves. It serves only a preconditioner, so it does not change the solution.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from hmmflow.flow.equations.mode_transport import ModeTransport

FREQUENCIES, LOWEST_FREQUENCY = 30, 0.1
"""The number of frequencies in the fit, and the lowest times the longest relaxation time. By
judgement they cover the plateau and resolve each mode's smooth response."""


def equivalent_mode(modes: Sequence[ModeTransport], solvent: float) -> tuple[int, float, float]:
    """Return the best mode's index, a factor on its stress, and a viscosity to add."""
    advection = modes[0].advection
    rule = advection.operators.rule
    times = np.array([each.time for each in modes])
    viscosities = 2 * times * [each.scale for each in modes]
    crossing = np.max(np.abs(advection.carrier.outward) / rule.depths, axis=1)
    highest = max(float(np.median(crossing)), 1 / times.max())
    frequencies = np.geomspace(LOWEST_FREQUENCY / times.max(), highest, FREQUENCIES)[:, None]
    responses = viscosities / (1 + times * (advection.shift + 1j * frequencies))
    of_modes = responses.sum(axis=1)
    fits = []
    for index, response in enumerate(responses.T):
        columns = np.column_stack([response, np.full(len(response), viscosities.sum()), of_modes])
        columns /= np.abs(of_modes + solvent)[:, None]
        table = np.vstack([columns.real, columns.imag])
        (weight, share), misfit = nnls(table[:, :2], table[:, 2])
        fits.append((misfit, (index, float(weight), float(share * viscosities.sum()))))
    return min(fits)[1]
