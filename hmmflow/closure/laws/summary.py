"""The numbers by which rheologists describe a flow curve."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hmmflow.closure.laws.analytic import CarreauLaw, HerschelBulkleyLaw, OstwaldLaw
from hmmflow.closure.laws.base import StressLaw
from hmmflow.closure.laws.fitted import FittedLaw
from hmmflow.closure.laws.learned import LearnedLaw
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.closure.measure.statistics import Estimate

THINNED = 0.9
"""Thinning sets in where the viscosity has fallen to this share of its value at rest."""
_PLATEAU_SLOPE = 0.1
"""Data show a plateau if they begin with |d log η / d log γ̇| under this. Chosen by judgement."""


@dataclass(frozen=True)
class RheologySummary:
    """Each number is None where the law's range does not show it."""

    zero_shear_viscosity: Estimate | None
    thinning_rate: float | None
    """Where the viscosity is 10% below that at rest."""
    power_law_index: float | None
    """n in τ ∝ γ̇ⁿ. For a fitted law, over the factor of 4 in rate where it is furthest from 1.
    With a yield stress it is the n of τ − τ_y ∝ γ̇ⁿ, over all the data."""
    yield_stress: Estimate | None = None


def summarize(law: StressLaw) -> RheologySummary:
    """Zero-shear viscosity, onset of thinning, power-law index and yield stress."""
    at_rest = Estimate(float(law.viscosity(0.0)), float(law.viscosity_error(0.0)))
    if law.yield_stress:
        error = law.yield_stress * at_rest.error / at_rest.value
        return RheologySummary(None, None, _excess_index(law), Estimate(law.yield_stress, error))
    if isinstance(law, FittedLaw):
        if not _shows_plateau(law):
            return RheologySummary(None, None, _steepest_index(law))
        return RheologySummary(at_rest, _thinning_rate(law, law.valid_rate), _steepest_index(law))
    if isinstance(law, OstwaldLaw):
        return RheologySummary(at_rest if law.index == 1 else None, None, law.index)
    if isinstance(law, CarreauLaw) and law.relaxation_time > 0:
        return RheologySummary(at_rest, _thinning_rate(law, 1e6 / law.relaxation_time), law.index)
    if isinstance(law, ViscoelasticLaw):
        top = min(law.valid_rate, 1e4 / min(each.relaxation_time for each in law.modes))
        index = _steepest_index(law.flow_curve) if isinstance(law, LearnedLaw) else None
        return RheologySummary(at_rest, _thinning_rate(law, top), index)
    return RheologySummary(at_rest, None, None)


def _excess_index(law: StressLaw) -> float | None:
    if isinstance(law, HerschelBulkleyLaw):
        return law.index
    low, high = law.shear_stress([law.least_rate, law.valid_rate]) - law.yield_stress
    return math.log(high / low, law.valid_rate / law.least_rate) if 0 < low < high else None


def _shows_plateau(law: FittedLaw) -> bool:
    first = law.rates[0]
    return first == 0 or abs(float(law.log_viscosity.log_slope(first))) < _PLATEAU_SLOPE


def _thinning_rate(law: StressLaw, top: float) -> float | None:
    rates = np.geomspace(1e-12 * top, top, 2000)
    share = law.viscosity(rates) / law.viscosity(0.0)
    after = int(np.argmax(share <= THINNED))
    if after == 0:
        return None
    return float(np.interp(THINNED, share[[after, after - 1]], rates[[after, after - 1]]))


def _steepest_index(law: FittedLaw) -> float | None:
    """None if the viscosity changes by less than 10% over all the data."""
    first = next(rate for rate in law.rates if rate > 0)
    span = min(4.0, law.valid_rate / first)
    rates = np.geomspace(first, law.valid_rate / span, 200)
    viscosity = law.viscosity(np.concatenate([law.rates, rates]))
    if span == 1 or viscosity.min() > THINNED * viscosity.max():
        return None
    slopes = np.log(law.viscosity(span * rates) / law.viscosity(rates)) / math.log(span)
    return 1 + float(slopes[np.abs(slopes).argmax()])
