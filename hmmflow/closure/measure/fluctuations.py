"""The spectrum of the stress's fluctuations at rest, which is the Fourier transform of G(t).

By the fluctuation-dissipation theorem each deviatoric component has the spectral density
2 kT η′(ω)/V, where η′ = G″/ω = ∫ G(t) cos ωt dt. Unlike the values of G(t) or of its running
integral, the periodogram's are independent, with a known variance (Whittle). The ringing of the
bonds lies at high frequencies, apart from the modes that a flow feels.

The constants here are choices by judgement, unless their docstrings say how they were found.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hmmflow.closure.measure.green_kubo import shear_components
from hmmflow.records import Array

_BAND_RATIO = 1.4
"""The ratio of a band's edges. Wider bands are less noisy, but resolve fewer modes."""
_NODES = 6
"""A model is evaluated at this many frequencies of each band."""
_STEPS = 8
"""The integral for G′ takes this many steps from one band to the next."""


@dataclass(frozen=True, eq=False)
class Periodogram:
    """η′ in bands of frequency, as the stress's means over equal intervals show it."""

    interval: float
    length: int
    """The number of intervals in a replica."""
    harmonics: Array
    """(band, node): whole multiples of the lowest frequency that stand for each band."""
    values: Array
    counts: Array
    """The number of independent values in each band. Its relative variance is the inverse."""

    @property
    def frequencies(self) -> Array:
        """The angular frequency of each band."""
        return 2 * math.pi * self.harmonics.mean(axis=1) / (self.length * self.interval)

    def moduli(self) -> tuple[Array, Array]:
        """G′ + i G″ at `frequencies`, and their standard errors as real and imaginary parts.

        G′ follows from η′ by the Kramers-Kronig relation,
        G′(ω) = (2ω²/π) ⨍ η′(u)/(ω² − u²) du, with η′ taken as constant beyond the bands.
        """
        at, errors = self.frequencies, self.values / np.sqrt(self.counts)
        places = np.arange(len(at))
        edges = np.interp(np.arange(0.5 / _STEPS, len(at) - 1, 1 / _STEPS), places, at)
        middles = np.arange(len(edges) + 1) / _STEPS
        primitive = np.log(np.abs((at[:, None] + edges) / (at[:, None] - edges)))
        weights = np.diff(primitive, prepend=0.0, append=0.0) @ (
            1 - np.abs(middles[:, None] - places)
        ).clip(0)
        storage, storage_errors = weights @ self.values, np.sqrt(weights**2 @ errors**2)
        return at * (storage / math.pi + 1j * self.values), at * (
            storage_errors / math.pi + 1j * errors
        )

    def expected(self, times: Array) -> Array:
        """(time, band): the values for a mode of unit viscosity. Near 1/(1 + ω²λ²).

        This is exact for means over intervals and for a series of finite length, so neither
        aliasing nor leakage biases a fit.
        """
        ratio = self.interval / times[:, None, None]
        lost = -np.expm1(-ratio)
        turn = np.exp(2j * math.pi * self.harmonics / self.length)
        series = 1 / (1 - (1 - lost) * turn)
        lagged = turn * series * (1 + np.expm1(-ratio * self.length) * series / self.length)
        return (1 - lost / ratio + lost**2 / ratio * lagged.real).mean(axis=-1)


def periodogram(stress: Array, interval: float, prefactor: float) -> Periodogram | None:
    """The spectrum of (replica, slice, d, d) stresses, given V/kT. None if they are too few."""
    rows = shear_components(stress).reshape(-1, length := stress.shape[1])
    if (top := (length - 1) // 2) < 2:
        return None
    power = np.square(np.abs(np.fft.rfft(rows)[:, : top + 1])).mean(axis=0)
    bands = math.ceil(math.log(top + 1) / math.log(_BAND_RATIO))
    edges = np.unique(np.rint(np.geomspace(1, top + 1, bands + 1)).astype(int))
    widths = np.diff(edges)
    values = np.add.reduceat(power, edges[:-1]) / widths * (prefactor * interval / (2 * length))
    nodes = edges[:-1, None] + np.floor(np.outer(widths, np.arange(_NODES) + 0.5) / _NODES)
    return Periodogram(interval, length, nodes, values, (widths * len(rows)).astype(float))
