"""What the samples of one condition say: averages with errors, and warnings."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hmmflow.closure.measure import arrest, checks
from hmmflow.closure.measure.fluctuations import Periodogram, periodogram
from hmmflow.closure.measure.green_kubo import conductivity, green_kubo
from hmmflow.closure.measure.statistics import Estimate, mean_estimate
from hmmflow.closure.measure.transient import Transient, transient
from hmmflow.conditions import Condition
from hmmflow.engine import Plan
from hmmflow.records import Array


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """Averages over all replicas of one condition, the relaxation left out."""

    condition: Condition
    blocks: int
    """The number of blocks of each replica, the relaxation included."""
    time: float
    """The time that is averaged over, summed over the replicas."""
    shear_stress: Estimate
    viscosity: Estimate
    """Shear stress, or in extension σ_xx − σ_yy, over the rate. At rest, Green-Kubo's integral."""
    pressure: Estimate
    first_normal_difference: Estimate
    """σ(flow, flow) − σ(gradient, gradient)."""
    normal_stress: Estimate
    """The mean of those two stresses: the isotropic part in the plane of the flow."""
    energy: Estimate | None
    collision_stress: Estimate | None
    temperature: float
    order: float | None
    ordered: bool
    unsound: bool
    """Whether the fluid changed its state on the way, or was not isotropic at rest."""
    relaxation_time: float | None
    """At rest only: the mean decay time of the stress's autocorrelation."""
    replica_stress: Array = field(compare=False, repr=False)
    """(replica, d, d): each replica's mean stress."""
    warnings: tuple[str, ...]
    spanning: float = 0.0
    """The share of molecules that can meet their own images."""
    second_normal_difference: Estimate | None = None
    """σ(gradient, gradient) − σ(vorticity, vorticity), in 3D."""
    fluctuations: Periodogram | None = field(default=None, compare=False, repr=False)
    transient: Transient | None = field(default=None, compare=False, repr=False)
    """Only a law with memory needs `fluctuations`, at rest, and `transient`, in flow."""
    conductivity: Estimate | None = None
    phase: str | None = None
    """What the fluid does if it is no liquid, as in "boils"."""
    stress_time: float | None = None
    """The value of `Plan.stress_time`."""
    held_stress: float | None = None
    """The size of the shear stress that does not relax, at rest or within a small strain."""
    may_hold_stress: bool = False
    """At rest only: whether it passes a milder test for such a stress."""
    starts_slowly: bool = False
    """Whether the shear stress took more than a block to build up."""

    @property
    def rate(self) -> float:
        return self.condition.rate

    @property
    def replicas(self) -> int:
        return len(self.replica_stress)


def measure(
    condition: Condition, plan: Plan, series: Mapping[str, Array], memory: bool = False
) -> Measurement:
    """Average the series of one condition: `Block` field name -> (replica, block, ...).

    The series include the relaxation. If a sample ends within it, its last block is used.
    """
    rate, blocks = condition.rate, series["stress"].shape[1]
    skipped = min(plan.relax_blocks, blocks - 1)
    steady = {name: np.asarray(values[:, skipped:], float) for name, values in series.items()}
    stress = steady["stress"]
    time = stress.shape[0] * stress.shape[1] * plan.block_time
    shear = (stress[..., 0, 1] + stress[..., 1, 0]) / 2
    pressure = -np.trace(stress, axis1=-2, axis2=-1) / stress.shape[-1]
    difference = stress[..., 0, 0] - stress[..., 1, 1]
    second = stress[..., 1, 1] - stress[..., 2, 2] if stress.shape[-1] == 3 else None
    if condition.deformation == "uniaxial" and second is not None:
        difference = difference + second / 2  # y and z are alike: their mean is less noisy

    relax_time, unsound, fluctuations = skipped * plan.block_time, None, None
    if rate == 0:
        slices = steady.get("fine_stress", stress[:, :, None])
        fine = slices.reshape(len(slices), -1, *slices.shape[-2:])
        interval, prefactor = plan.block_time / slices.shape[2], plan.volume / plan.thermal_energy
        viscosity, relaxation_time = green_kubo(fine, interval, prefactor, relax_time)
        noise = _thermal_noise(plan, viscosity.value, time)
        shear_stress, unsound = mean_estimate(shear, noise), checks.anisotropy_warning(fine, noise)
        fluctuations = periodogram(fine, interval, prefactor) if memory else None
    elif condition.deformation != "shear":
        noise = _thermal_noise(plan, difference.mean() / (2 * condition.shear_rate), time)
        shear_stress, relaxation_time = mean_estimate(shear, noise), None
        tension = mean_estimate(difference, 2 * noise)
        viscosity = Estimate(tension.value / rate, tension.error / abs(rate))
    else:
        noise = _thermal_noise(plan, shear.mean() / rate, time)
        shear_stress, relaxation_time = mean_estimate(shear, noise), None
        viscosity = Estimate(shear_stress.value / rate, shear_stress.error / abs(rate))

    order = float(steady["order"].mean()) if "order" in steady else None
    strings = None
    if order is not None and order > plan.order_limit:
        strings = checks.strings_warning(condition, order, plan.order_limit)
    watched = {"shear stress": shear, "pressure": pressure, "normal-stress difference": difference}
    watched |= {name: steady[name] for name in ("energy", "temperature") if name in steady}
    watched = {} if condition.history else watched
    unsound = checks.change_warning(condition, plan, watched) or unsound
    held, loading = None if strings else _held_stress(condition, plan, stress), None
    if held and rate == 0:
        unsound = arrest.rest_warning(held, stress.shape[1] * plan.block_time)
    elif held:
        loading = arrest.loading_warning(condition, plan, blocks)
    # Strings grow slowly; relaxing for longer is no remedy for them.
    warning = strings or loading or unsound
    warning = warning or checks.relaxation_warning(condition, relax_time, watched)
    temperature, conducted = float(steady["temperature"].mean()), None
    if (flux := steady.get("heat_flux")) is not None:
        prefactor = plan.volume / (plan.thermal_energy * temperature)
        fine_flux = flux.reshape(len(flux), -1, flux.shape[-1])
        conducted = conductivity(fine_flux, plan.block_time / flux.shape[2], prefactor)
    return Measurement(
        condition=condition,
        blocks=blocks,
        time=time,
        shear_stress=shear_stress,
        viscosity=viscosity,
        pressure=mean_estimate(pressure, noise),
        first_normal_difference=mean_estimate(difference, 2 * noise),
        normal_stress=mean_estimate((stress[..., 0, 0] + stress[..., 1, 1]) / 2, noise),
        energy=_optional_mean(steady.get("energy")),
        collision_stress=_optional_mean(steady.get("collision_stress")),
        temperature=temperature,
        order=order,
        ordered=strings is not None,
        unsound=unsound is not None,
        relaxation_time=relaxation_time,
        replica_stress=stress.mean(axis=1),
        warnings=(warning,) if warning else (),
        spanning=float(np.mean(steady.get("spanning", 0.0))),
        second_normal_difference=_optional_mean(second),
        fluctuations=fluctuations,
        transient=transient(condition, plan, series["stress"]) if memory and rate else None,
        conductivity=conducted,
        stress_time=plan.stress_time,
        phase=checks.phase_change(series),
        held_stress=held,
        may_hold_stress=not (rate or strings) and bool(arrest.held_stress(stress, is_sure=False)),
        starts_slowly=bool(rate) and arrest.starts_slowly(series["stress"][..., 0, 1]),
    )


def _held_stress(condition: Condition, plan: Plan, stress: Array) -> float | None:
    is_strained = arrest.relaxing_strain(condition, plan) >= arrest.RELAXING_STRAIN
    if condition.deformation != "shear" or is_strained:
        return None
    return arrest.held_stress(stress, is_sheared=bool(condition.rate))


def _thermal_noise(plan: Plan, viscosity: float, time: float) -> float:
    """The error of a mean stress by the fluctuation-dissipation theorem, for a lone block."""
    return math.sqrt(2 * abs(viscosity) * plan.thermal_energy / (plan.volume * time))


def _optional_mean(series: Array | None) -> Estimate | None:
    return None if series is None else mean_estimate(series)
