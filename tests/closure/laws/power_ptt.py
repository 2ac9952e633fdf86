"""A model with two parameters, written by the recipe for a new mode. It is only for tests."""

from hmmflow.closure.laws.modes.base import Mode, ParameterKey


class PowerPTTMode(Mode):
    """A network whose rate of relaxation is a power of that in the linear PTT model.

    R = (1 + ε tr s)ⁿ s. With η = λ = 1, steady shear has τ (1 + 2 ε τ²)ⁿ = γ̇ and N₁ = 2 τ².
    """

    model = "power-ptt"
    title = "power PTT"
    keys = (ParameterKey("epsilon", "ε", {"ge": 0}), ParameterKey("power", "n", {"gt": 0}))
    strongest = 1.0

    @staticmethod
    def parameters_at(strength):
        return strength, 3.0

    def relaxation(self, strain):
        epsilon, power = self.parameters
        return (1 + epsilon * strain.sum(axis=0)) ** power * strain
