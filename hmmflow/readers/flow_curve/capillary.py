"""Apparent shear rates, which are those of a Newtonian fluid at the same flow rate."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from hmmflow.readers.flow_curve.sweeps import DataSweep
from hmmflow.readers.flow_curve.vocabulary import plain_words
from hmmflow.records import Array

_APPARENT = re.compile(r"\bapp(arente?)?\b|scheinbar|\buncorr")
_CAPILLARY = re.compile(r"\bwall\b|\bwand|[ck]apill|\b(die|pipe|tube)\b")
_SLIT = re.compile(r"\bsl[io]t\b|schlitz|channel|plate|platte|vane|couette")


def true_wall_rates(
    sweeps: Sequence[DataSweep], rates: Array, stresses: Array
) -> tuple[Array, list[str]]:
    """The rates, corrected if they are apparent ones in a round die, and cautions about that.

    By Weissenberg and Rabinowitsch, γ̇ = γ̇ₐ (3 + d ln γ̇ₐ / d ln τ) / 4. The slope is that of a
    parabola through the logarithms, which does not amplify their noise.
    """
    headings = [[s.table.heading(c.index).text for c in s.columns.used[:2]] for s in sweeps]
    is_apparent = [bool(_APPARENT.search(plain_words(rate))) for rate, _ in headings]
    if not any(is_apparent):
        return rates, []
    blocks = [sweep.block for sweep in sweeps]
    texts = [text for b in blocks for text in (*b.titles, *(h.text for h in b.table.headings))]
    words, count = plain_words(" ".join(texts)), len(np.unique(stresses))
    if all(is_apparent) and count > 1 and _CAPILLARY.search(words) and not _SLIT.search(words):
        curve = Polynomial.fit(np.log(stresses), np.log(rates), 1 if count < 5 else 2)
        if ((slopes := curve.deriv()(np.log(stresses))) > 0).all():
            factors = (3 + slopes) / 4
            return rates * factors, [
                f"The apparent shear rates were multiplied by up to {factors.max():.3g}, by the "
                "Weissenberg-Rabinowitsch correction for a round die. The stresses were not "
                "corrected for the entrance (Bagley), nor the rates for slip."
            ]
    return rates, [
        "The shear rates are apparent ones, and were taken as they stand. For a fluid that thins, "
        "the viscosity is then too high, by some 15% at a flow index of 0.3 in a round die. Give "
        "the true rates if you have them."
    ]
