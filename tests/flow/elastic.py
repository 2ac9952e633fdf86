"""Laws with memory, and the closed forms of their flows in channels and pipes."""

from dataclasses import replace

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

from hmmflow.closure.laws.analytic import NewtonianLaw
from hmmflow.closure.laws.modes import MODELS
from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.flow.equations.law import memory_of
from hmmflow.flow.solvers.elastic_newton import ElasticNewton
from tests.flow.tools import solver_for

CREEPING = 1e-8


def elastic(model, viscosity=1.0, time=1.0, parameter=0.0, solvent=0.0, slip=0.0):
    columns = np.broadcast_arrays(*map(np.atleast_1d, (viscosity, time, parameter)))
    modes = tuple(MODELS[model](*map(float, each), slip) for each in zip(*columns, strict=True))
    return ViscoelasticLaw(modes, NewtonianLaw(solvent) if solvent else None)


def elastic_solver(problem, law, method=ElasticNewton):
    return solver_for(replace(problem, memory=memory_of(law)), method)


def rate_at(model, parameter, stress):
    """The steady shear rate of one mode with η = λ = 1 and no solvent."""
    if model == "giesekus":
        root, skew = np.sqrt(1 - (2 * parameter * stress) ** 2), 2 * parameter - 1
        return 2 * parameter * stress * (1 + skew * root) / (skew + root) ** 2
    square = 2 * parameter * stress**2
    return stress * (np.exp(square) if model == "exponential-ptt" else 1 + square)


class Developed:
    """Between walls at ±1 or in a pipe of radius 1, at the mean velocity λU/1 = `weissenberg`."""

    def __init__(self, model, parameter, weissenberg, is_pipe):
        self.model, self.parameter, power = model, parameter, 1 + is_pipe

        def excess(wall):
            moment = quad(lambda y: y**power * rate_at(model, parameter, wall * y), 0, 1)[0]
            return moment - weissenberg

        top = 0.999 * np.sqrt(1 / parameter - 1) if model == "giesekus" else 3 / np.sqrt(parameter)
        self.wall_stress = brentq(excess, 0, top, xtol=1e-13)
        self.force = power * self.wall_stress
        self.flow_rate = weissenberg * (np.pi if is_pipe else 2)

    def velocity(self, distances):
        """At these distances from the middle."""

        def rate(y):
            return rate_at(self.model, self.parameter, self.wall_stress * y)

        return np.array([quad(rate, abs(each), 1)[0] for each in distances])


def start_up(y, time, solvent_share, relaxation_time, terms=400):
    """Waters and King's flow of an Oldroyd-B fluid from rest, between walls at 0 and 1.

    The density, the total viscosity and the body force are 1. A sine obeys u′ = f − k (β k u + τ)
    and λ τ′ + τ = (1 − β) k u, whose two exponents are the roots of a quadratic.
    """
    k = np.pi * np.arange(1, 2 * terms, 2)[:, None]
    force, damping = 4 / k, 1 / relaxation_time + solvent_share * k**2
    root = np.sqrt(damping**2 - 4 * k**2 / relaxation_time + 0j)
    slow, fast, steady = (root - damping) / 2, -(root + damping) / 2, force / k**2
    first = (force + fast * steady) / root
    amplitudes = steady + first * np.exp(slow * time) - (steady + first) * np.exp(fast * time)
    return np.sum(amplitudes.real * np.sin(k * y), axis=0)
