"""What a rheometer would measure of a law with memory, as columns with their errors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hmmflow.closure.laws.viscoelastic import ViscoelasticLaw
from hmmflow.conditions import Deformation
from hmmflow.records import Array


def normal_differences(law: ViscoelasticLaw, rate: Array) -> dict[str, Array]:
    columns = _with_errors(
        law,
        first_normal_difference=lambda each: each.first_normal_difference(rate),
        second_normal_difference=lambda each: each.second_normal_difference(rate),
    )
    for quantity in ("first", "second"):
        name = f"{quantity}_normal_difference_error"
        columns[name] = np.hypot(columns[name], law.misfit(quantity, rate))
    return columns


def extension(law: ViscoelasticLaw, rate: Array, deformation: Deformation) -> dict[str, Array]:
    viscosity, error = _with_errors(
        law, of=lambda x: x.extensional_viscosity(rate, deformation)
    ).values()
    error = np.hypot(error, law.misfit(deformation, rate) / np.where(rate, rate, 1))
    return {
        "extensional_stress": viscosity * rate,
        "extensional_stress_error": error * np.abs(rate),
        "extensional_viscosity": viscosity,
        "extensional_viscosity_error": error,
    }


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
