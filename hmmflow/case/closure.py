"""`[closure]`: how precise the stress law must be, over which rates, and at what cost."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field, model_validator

from hmmflow.conditions import Condition, Region
from hmmflow.errors import InputError
from hmmflow.settings import Count, NonNegative, Number, OneOrMany, Positive, Section

if TYPE_CHECKING:
    from hmmflow.closure.fit.ensemble import FitOptions
    from hmmflow.closure.refine.goal import Goal
    from hmmflow.closure.refine.refiner import Refiner
    from hmmflow.closure.refine.states import StateComponent
    from hmmflow.engine import Plan

_BUDGET, _BUDGET_WITH_STATES = 500, 1500
"""The default budgets, in first samples. They are choices by judgement that end a run
whose tolerance is out of reach."""


class OfflineState(Section):
    temperature: Positive | None = None
    """Default: the fluid's own."""
    density: Positive | None = None
    """Give this or `pressure`, or neither for the fluid's own pressure."""
    pressure: Number | None = None
    """Absolute."""

    @model_validator(mode="after")
    def _is_one_state(self) -> OfflineState:
        if self.density is not None and self.pressure is not None:
            problem = "the density and the pressure are both given, and the one sets the other"
            raise InputError(problem, "Remove one of them", "closure.offline_states")
        return self


class ClosureSettings(Section):
    """How the stress law is fitted and refined."""

    tolerance: Positive = 0.02
    """The 95% half-width of the viscosity, relative, that refinement reaches: from `min_rate` up,
    and on average over the flow's own rates."""
    min_rate: Positive | None = None
    """The lowest shear rate of the range in which the tolerance holds. For a flow that is over 30
    times slower, it holds at the flow's rates alone. Default: `offline_rate` / 10."""
    offline_rate: Positive = 1.0
    """The law is trained up to this rate before the flow starts; more is sampled on demand. An
    alkane's default is ten over the time in which its stress relaxes. That of chains of over 20
    beads is 100 to 200 over that time."""
    max_rate: Positive | None = None
    """No rate above this is sampled; beyond it the law keeps its last viscosity. Default: no
    limit but the fluid's own."""
    budget: Positive | None = None
    """The most MD that the law may rest on, in particle steps. Default: 500 times the cost of
    the first sample at `offline_rate`, or 1,500 times with `state`."""
    strategy: Literal["adaptive", "greedy", "uniform"] = "adaptive"
    """Where to sample next: where the band narrows most per cost (`adaptive`), beside the worst
    residual (`greedy`), or on an even grid (`uniform`). The last two keep samples equally long."""
    parallel_samples: Annotated[Count, Field(le=4096)] | None = None
    """How many samples a round should keep running: set it to the size of a large pool. Rates then
    get more and shorter replicas, and idle workers run ahead. It shapes the result, which the
    pool's size never does. Default: `md.replicas` for each rate."""
    memory: bool = False
    """Learn a viscoelastic law from MD, and audit it in the flow. With `state`, its times and
    moduli shift with the state. For a `table` fluid, fit one to the G′ and G″, or the G(t), in its
    file."""
    state: OneOrMany[Literal["temperature", "pressure"]] = ()
    """What a law from MD depends on besides the rate. Its ranges grow on demand from the fluid's
    own state. Default: both if the flow has heat, and otherwise neither."""
    offline_states: Annotated[tuple[OfflineState, ...], Field(max_length=32)] = ()
    """With `state`: further states to train at before the flow starts, as in
    `[{ temperature = 1.5, density = 0.8 }]`."""
    green_kubo: bool = True
    """Whether to sample the fluid at rest, and anchor the law at its Green-Kubo viscosity."""
    fit: Literal["auto", "split", "joint"] = "auto"
    """Fit the two principal stresses as branches that meet at rest (`split`), or as one function
    that is smooth there (`joint`). `auto` weighs both by their evidence."""
    degree: Annotated[Count, Field(le=40)] | None = None
    """The degree of the Chebyshev series. Default: chosen from the data."""
    size_penalty: Positive | None = None
    """α₁, the Tikhonov weight on the Chebyshev coefficients. Default: chosen from the data."""
    slope_penalty: NonNegative | None = None
    """α₂, the Tikhonov weight on oscillations of the derivative. Default: chosen from the data."""

    @model_validator(mode="after")
    def _is_consistent(self) -> ClosureSettings:
        if self.tolerance >= 1:
            raise InputError(
                f"{self.tolerance:g} is not below 1",
                "Give it as a fraction, such as 0.02 for 2%",
                "closure.tolerance",
            )
        if self.min_rate and self.max_rate and self.min_rate > self.max_rate:
            raise InputError(
                f"{self.min_rate:g} is above closure.max_rate, {self.max_rate:g}",
                "Lower it, or raise closure.max_rate",
                "closure.min_rate",
            )
        return self

    @property
    def trained_rate(self) -> float:
        """Where the offline phase ends: `offline_rate`, or `max_rate` if that is lower."""
        return min(self.offline_rate, self.max_rate or math.inf)

    @property
    def lowest_rate(self) -> float:
        """`min_rate`, with its default filled in."""
        return self.min_rate or self.trained_rate / 10

    def offline_goal(self) -> Goal:
        """What the law must reach before the flow starts."""
        from hmmflow.closure.refine.goal import Goal

        return Goal(Region(self.trained_rate))

    def fit_options(self) -> FitOptions:
        """What the user has fixed about the fit."""
        from hmmflow.closure.fit.ensemble import FitOptions

        return FitOptions(self.fit, self.degree, self.size_penalty, self.slope_penalty)

    def refiner(
        self,
        plan: Callable[[Condition], Plan],
        replicas: int,
        deformations: tuple[str, ...] = (),
        states: StateComponent | None = None,
    ) -> Refiner:
        """The refinement of these settings, for a `plan` and `replicas` of each condition.

        `deformations` are those that the engine offers besides shear.
        """
        from hmmflow.closure.refine.costs import Costs
        from hmmflow.closure.refine.ladder import Ladder
        from hmmflow.closure.refine.memory import MemoryComponent
        from hmmflow.closure.refine.rates import RateComponent
        from hmmflow.closure.refine.refiner import Refiner

        costs = Costs(plan, replicas)
        samples = _BUDGET_WITH_STATES if states else _BUDGET
        return Refiner(
            costs=costs,
            ladder=Ladder(self.offline_rate, self.max_rate or math.inf),
            tolerance=self.tolerance,
            min_rate=self.lowest_rate,
            budget=self.budget or samples * costs.first(Condition(self.trained_rate)),
            green_kubo=self.green_kubo,
            parallel_samples=self.parallel_samples,
            rate=RateComponent(self.strategy, self.fit_options()),
            memory=MemoryComponent(deformations) if self.memory else None,
            others=(states,) if states else (),
        )
