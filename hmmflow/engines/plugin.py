"""An engine from a user's Python file, held to the `Engine` contract."""

from __future__ import annotations

import copy
import difflib
import hashlib
import linecache
import math
import numbers
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from hmmflow.conditions import Condition
from hmmflow.engine import Block, Engine, Frame, Particles, Plan, State
from hmmflow.engines import plugin_particles
from hmmflow.errors import InputError, SampleError
from hmmflow.records import Array

_DEFORMATIONS = ("planar", "uniaxial", "history")
_LONGEST_NAME = 48
_LOADING = threading.Lock()
_BLOCK_AXES = {"stress": 2, "velocity_profile": 1, "fine_stress": 3, "heat_flux": 2}


@dataclass(frozen=True)
class PluginEngine:
    """The engine that `factory(**arguments)` in `source` returns. Only that recipe is pickled."""

    file_name: str
    source: str
    factory: str
    arguments: Mapping[str, Any]
    relax_time: float | None = None
    sample_time: float | None = None
    state: tuple[float, float] | None = None
    """The temperature and the density, if they are not the engine's own."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    def plan(self, rate: float) -> Plan:
        engine = self._engine
        try:
            plan = engine.plan(rate)
        except Exception as error:
            raise self._mistake(f"plan({rate:g}) raised {self._cause(error)}") from error
        if problem := _plan_problem(plan):
            raise self._mistake(f"plan({rate:g}) {problem}")
        if self.relax_time is not None:
            plan = replace(plan, relax_blocks=_blocks(self.relax_time, plan))
        if self.sample_time is not None:
            plan = replace(plan, sample_blocks=_blocks(self.sample_time, plan))
        return plan

    def start(self, rate: float, random: np.random.Generator) -> State:
        return self._checked_state(self._call("start", rate, random), "start")

    def advance(
        self, state: State, rate: float, random: np.random.Generator
    ) -> tuple[State, Block]:
        return self._block("advance", state, rate, random)

    @property
    def deformations(self) -> tuple[str, ...]:
        """An engine with a method `deform` offers all, unless it lists its own."""
        if not callable(getattr(self._engine, "deform", None)):
            return ()
        offered = getattr(self._engine, "deformations", _DEFORMATIONS)
        if not isinstance(offered, list | tuple | set) or any(
            x not in _DEFORMATIONS for x in offered
        ):
            raise self._mistake(f"`deformations` must list some of {_DEFORMATIONS}")
        return tuple(each for each in _DEFORMATIONS if each in offered)

    @property
    def has_states(self) -> bool:
        return callable(getattr(self._engine, "at_state", None))

    def particles(self) -> Particles | None:
        return self._particles

    @cached_property
    def _particles(self) -> Particles | None:
        describe = getattr(self._engine, "particles", None)
        if not (callable(describe) and callable(getattr(self._engine, "positions", None))):
            return None
        try:
            found = describe()
        except Exception as error:
            raise self._mistake(f"particles() raised {self._cause(error)}") from error
        try:
            return plugin_particles.checked_particles(found)
        except ValueError as error:
            raise self._mistake(f"particles() {error}") from None

    def frame(self, state: State) -> Frame:
        particles = self.particles()
        assert particles is not None
        found = self._call("positions", {name: np.array(x) for name, x in state.items()})
        try:
            return plugin_particles.checked_frame(found, len(particles.species))
        except ValueError as error:
            raise SampleError(f"{self.file_name}: positions {error}.") from None

    def plan_deformed(self, condition: Condition) -> Plan:
        plan = self.plan(condition.shear_rate)
        if condition.history is None:
            return plan
        at_rest, driven = condition.history.blocks(plan.block_time)
        return replace(plan, relax_blocks=at_rest, sample_blocks=driven)

    def start_deformed(self, condition: Condition, random: np.random.Generator) -> State:
        return self.start(condition.shear_rate, random)

    def deform(
        self, state: State, condition: Condition, gradient: Array, random: np.random.Generator
    ) -> tuple[State, Block]:
        return self._block("deform", state, condition.shear_rate, gradient.copy(), random)

    def _block(self, method: str, state: State, *arguments: Any) -> tuple[State, Block]:
        copies = {name: np.array(values) for name, values in state.items()}
        result = self._call(method, copies, *arguments)
        if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Block)):
            raise SampleError(f"{self.file_name}: {method} must return `state, Block(...)`.")
        return self._checked_state(result[0], method), self._checked_block(result[1])

    @cached_property
    def _engine(self) -> Engine:
        factory = self._find_factory()
        try:
            engine = factory(**copy.deepcopy(self.arguments))
        except Exception as error:
            raise InputError(
                f"calling {self.factory} in {self.file_name} raised {self._cause(error)}",
                "Each option is passed to it as a keyword argument: correct one or the other",
                "fluid.options",
            ) from error
        if self.state:
            try:
                engine = engine.at_state(*self.state)
            except Exception as error:
                raise self._mistake(f"at_state{self.state} raised {self._cause(error)}") from error
        for method in ("plan", "start", "advance"):
            if not callable(getattr(engine, method, None)):
                kind = type(engine).__name__
                raise self._mistake(f"{self.factory} returned a {kind} with no method `{method}`")
        return engine

    def _find_factory(self) -> Callable[..., Any]:
        try:
            module = _module(self.source, self.file_name)
        except (Exception, SystemExit) as error:
            remedy = "Correct that line"
            if isinstance(error, ImportError):
                remedy = "Only this one file reaches the workers: install what it imports"
            problem = f"loading {self.file_name} raised {self._cause(error)}"
            raise InputError(problem, remedy, "fluid.file") from error
        if callable(factory := getattr(module, self.factory, None)):
            return factory
        own = [k for k, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
        close = difflib.get_close_matches(self.factory, own, n=8, cutoff=0)
        raise InputError(
            f"{self.file_name} has no function or class {self.factory!r}",
            f"Name the one that makes the engine. It defines: {', '.join(close) or 'none'}",
            "fluid.factory",
        )

    def _call(self, method: str, *arguments: Any) -> Any:
        bound = getattr(self._engine, method)
        try:
            return bound(*arguments)
        except (SampleError, OSError, MemoryError):  # the last two may pass on another attempt
            raise
        except (Exception, SystemExit) as error:
            raise SampleError(f"{self.file_name}: {method} raised {self._cause(error)}") from error

    def _checked_state(self, state: Any, method: str) -> State:
        wanted = f"{self.file_name}: the state from {method} must be a dict of numeric arrays"
        if not isinstance(state, Mapping):
            raise SampleError(f"{wanted}, not a {type(state).__name__}.")
        for name, values in state.items():
            if not (isinstance(name, str) and name.isidentifier()):
                raise SampleError(f"{wanted} with names like `positions`, not {name!r}.")
            if not _is_numeric(values):
                raise SampleError(f"{wanted}, and {name!r} is not one.")
        return {name: np.array(values) for name, values in state.items()}

    def _checked_block(self, block: Block) -> Block:
        checked: dict[str, Any] = {}
        for field in fields(block):
            value, where = getattr(block, field.name), f"{self.file_name}: Block.{field.name}"
            if value is None and field.default is None:
                continue
            if field.name == "observables":
                checked[field.name] = _checked_observables(value, where)
                continue
            axes = _BLOCK_AXES.get(field.name, 0)
            if not _is_numeric(value):
                raise SampleError(f"{where} must be numeric, not a {type(value).__name__}.")
            value = np.array(value, dtype=float)
            is_tensor = "stress" in field.name and axes
            if value.ndim != axes or (is_tensor and value.shape[-2:] not in ((2, 2), (3, 3))):
                wanted = ("a number", "(bins,)", "(d, d)", "(slices, d, d)")[axes]
                wanted = "(slices, d)" if field.name == "heat_flux" else wanted
                raise SampleError(f"{where} must be {wanted}, but its shape is {value.shape}.")
            if not np.isfinite(value).all():
                raise SampleError(f"{where} is not finite. Try a smaller time step.")
            checked[field.name] = value if axes else float(value)
        return Block(**checked)

    def _cause(self, error: BaseException) -> str:
        """The exception, and the last line of the user's file that led to it."""
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == self.file_name]
        where = f" (line {lines[-1]})" if lines else ""
        return f"{type(error).__name__}: {error}{where}"

    def _mistake(self, problem: str) -> InputError:
        return InputError(
            f"in {self.file_name}, {problem}", "See `help(hmmflow.Engine)`", "fluid.file"
        )


def _checked_observables(observables: Any, where: str) -> dict[str, float]:
    if not isinstance(observables, Mapping):
        raise SampleError(f"{where} must be a dict, not a {type(observables).__name__}.")
    for name, value in observables.items():
        is_name = isinstance(name, str) and name.isidentifier() and len(name) <= _LONGEST_NAME
        if not is_name or name == "rate" or name.endswith("_error"):
            raise SampleError(
                f"{where} has the name {name!r}. Use short names like `stretch`, other than `rate` "
                "and those that end in `_error`."
            )
        if not (_is_numeric(value) and np.ndim(value) == 0 and np.isfinite(value)):
            raise SampleError(f"{where}[{name!r}] must be one finite number.")
    return {name: float(value) for name, value in observables.items()}


def _module(source: str, file_name: str) -> ModuleType:
    """Run the source once in each process, as a module named by its contents."""
    name = "hmmflow_plugin_" + hashlib.sha256(f"{file_name}\n{source}".encode()).hexdigest()[:16]
    with _LOADING:
        if name not in sys.modules:
            linecache.cache[file_name] = (len(source), None, source.splitlines(True), file_name)
            code = compile(source, file_name, "exec", dont_inherit=True)
            sys.modules[name] = ModuleType(name)  # dataclasses look their module up here
            try:
                exec(code, vars(sys.modules[name]))
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


def _plan_problem(plan: Any) -> str | None:
    if not isinstance(plan, Plan):
        return f"returned a {type(plan).__name__}, not a Plan"
    for name, least in (("relax_blocks", 0), ("sample_blocks", 1), ("particle_steps", 1)):
        value = getattr(plan, name)
        if not isinstance(value, numbers.Integral) or int(value) < least:
            return f"has {name} = {value!r}, which must be an int of {least} or more"
    for name in ("block_time", "time_step", "volume", "thermal_energy", "order_limit"):
        value = getattr(plan, name)
        if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
            return f"has {name} = {value!r}, which must be a positive number"
    return None


def _blocks(time: float, plan: Plan) -> int:
    return math.ceil(time / plan.block_time * (1 - 1e-12))


def _is_numeric(values: Any) -> bool:
    try:
        return np.asarray(values).dtype.kind in "biuf"
    except ValueError:  # a ragged list
        return False
