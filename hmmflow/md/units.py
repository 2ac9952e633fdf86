"""What the engine's reduced units stand for."""

from __future__ import annotations

from dataclasses import dataclass, replace

from hmmflow.engine import Block, Plan


@dataclass(frozen=True, kw_only=True)
class ReducedUnits:
    """The engine's units, expressed in those of the flow. For beads all of them are 1."""

    length: float = 1.0
    time: float = 1.0
    energy: float = 1.0
    temperature: float = 1.0
    stated_time: float = 1.0
    """The engine's unit of time, expressed in that of the keys of `[md]`."""

    @property
    def stress(self) -> float:
        return self.energy / self.length**3

    def plan(self, plan: Plan) -> Plan:
        return replace(
            plan,
            block_time=plan.block_time * self.time,
            time_step=plan.time_step * self.time,
            stress_time=plan.stress_time and plan.stress_time * self.time,
            volume=plan.volume * self.length**3,
            thermal_energy=plan.thermal_energy * self.energy,
        )

    def block(self, block: Block) -> Block:
        factors = {
            "stress": self.stress,
            "temperature": self.temperature,
            "energy": self.energy,
            "collision_stress": self.stress,
            "velocity_profile": self.length / self.time,
            "fine_stress": self.stress,
            "heat_flux": self.stress * self.length / self.time,
        }
        values = {name: getattr(block, name) for name in factors}
        return replace(
            block, **{name: factors[name] * v for name, v in values.items() if v is not None}
        )
