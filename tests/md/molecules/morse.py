"""The one file that a new pair potential takes: here Morse's, which the package does not ship."""

import math

from hmmflow.md.potentials.base import PairPotential


class Morse(PairPotential):
    """U = D (x² − 2 x), with x = exp(−α (r − r₀)). The parameters are D, α and r₀."""

    parameter_units = ((1, 0), (0, -1), (0, 1))

    def diameter(self, parameters):
        return parameters[2] - math.log(2) / parameters[1]

    def energy(self, c, s2):
        x = math.e ** (-c[1] * (s2**-0.5 - c[2]))
        return c[0] * x * (x - 2)

    def force(self, c, s2):
        x = math.e ** (-c[1] * (s2**-0.5 - c[2]))
        return 2 * c[0] * c[1] * x * (x - 1) * s2**0.5

    def laplacian(self, c, s2, dimension):
        x = math.e ** (-c[1] * (s2**-0.5 - c[2]))
        return 2 * c[0] * c[1] * x * (c[1] * (2 * x - 1) - (dimension - 1) * (x - 1) * s2**0.5)
