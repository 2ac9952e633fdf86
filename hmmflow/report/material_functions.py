"""What a rheometer would measure of a law with memory, as columns with their errors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.conditions import Deformation
from hmmflow.records import Array


def normal_differences(law: ViscoelasticLaw, rate: Array) -> dict[str, Array]:
    return _with_errors(
        law,
        first_normal_difference=lambda each: each.first_normal_difference(rate),
        second_normal_difference=lambda each: each.second_normal_difference(rate),
    )


def extension(law: ViscoelasticLaw, rate: Array, deformation: Deformation) -> dict[str, Array]:
    return _with_errors(
        law,
        extensional_stress=lambda each: each.extensional_viscosity(rate, deformation) * rate,
        extensional_viscosity=lambda each: each.extensional_viscosity(rate, deformation),
    )


def moduli(law: ViscoelasticLaw, frequency: Array) -> dict[str, Array]:
    return _with_errors(
        law,
        storage_modulus=lambda each: each.storage_modulus(frequency),
        loss_modulus=lambda each: each.loss_modulus(frequency),
    )


def relaxation(law: ViscoelasticLaw, time: Array) -> dict[str, Array]:
    return _with_errors(law, relaxation_modulus=lambda each: each.relaxation_modulus(time))


def _with_errors(
    law: ViscoelasticLaw, **functions: Callable[[ViscoelasticLaw], Array]
) -> dict[str, Array]:
    columns = {}
    for name, function in functions.items():
        columns[name] = function(law)
        columns[f"{name}_error"] = np.linalg.norm(law.errors_of(function), axis=-1)
    return columns
