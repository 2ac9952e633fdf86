"""`model = "python"`: any simulator, plugged in from the user's own Python file."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

from pydantic import JsonValue

from hmmflow.case.closure import ClosureSettings
from hmmflow.case.fluids.base import MolecularFluid
from hmmflow.case.input_file import InputFile
from hmmflow.case.md import MDSettings, refuse_md_keys
from hmmflow.conditions import StatePoint
from hmmflow.engine import Engine
from hmmflow.engines.plugin import PluginEngine
from hmmflow.errors import InputError, locating
from hmmflow.readers.text import decode
from hmmflow.settings import Positive


class PythonEngine(MolecularFluid):
    """An `Engine` that you write. hmmflow runs the file, so such a case is code."""

    model: Literal["python"] = "python"
    file: InputFile
    """The Python file. It is kept in the store and sent to the workers; what it imports is not."""
    factory: str = "make_engine"
    """The function or class in `file` that returns the `Engine`."""
    options: dict[str, JsonValue] = {}  # noqa: RUF012
    """Keyword arguments for `factory`."""
    files: dict[str, InputFile] = {}  # noqa: RUF012
    """More keyword arguments: paths of files, which `factory` gets as `bytes`."""
    units: Literal["reduced", "SI"] = "reduced"
    """The units of all that the engine takes and returns, and so of the flow."""
    temperature: Positive | None = None
    """The engine's own, for `closure.state`. Its `density` must then be given too."""

    @property
    def is_si(self) -> bool:
        return self.units == "SI"

    def check(self, md: MDSettings, closure: ClosureSettings) -> None:
        refuse_md_keys(md, "Pass what the engine needs in fluid.options")
        for name in self.files.keys() & self.options.keys():
            raise InputError("it is in fluid.options too", "Remove one", f"fluid.files.{name}")
        (engine := self.engine_for(md, closure.tolerance)).plan(closure.trained_rate)
        if engine.particles() is None and md.frame_interval:
            raise InputError(
                f"the engine in {self.file.name} does not offer its particles",
                "Remove the key, or give the engine the methods `particles` and `positions`",
                "md.frame_interval",
            )

    def deformation_advice(self) -> str:
        return f"Give the engine in {self.file.name} a method `deform`, as the manual describes"

    def box_advice(self, along_flow: bool = False) -> str:
        return f"Enlarge the box of the engine in {self.file.name}"

    def physics(self, md: MDSettings, tolerance: float) -> dict[str, Any]:
        return {
            "model": self.model,
            "file": self.file.digest,
            "factory": self.factory,
            "options": self.options,
            "files": {name: file.digest for name, file in self.files.items()},
            "relax_time": md.relax_time,
        }

    def engine_at(
        self, md: MDSettings, tolerance: float, state: StatePoint, at_rest: bool
    ) -> Engine:
        return replace(self.engine_for(md, tolerance), state=(state[0], state[1]))

    def check_states(self, md: MDSettings, tolerance: float, has_heat: bool) -> None:
        if not self.engine_for(md, tolerance).has_states:
            problem = f"the engine in {self.file.name} knows only one state"
            remedy = "Give it a method `at_state`, as the manual describes"
            raise InputError(problem, remedy, "closure.state")
        for key in sorted({"temperature", "density"} - self.model_fields_set):
            raise InputError("closure.state needs the engine's own", "Add it", f"fluid.{key}")

    def engine_for(self, md: MDSettings, tolerance: float) -> PluginEngine:
        with locating(key="fluid.file"):
            source = decode(self.file.content)
        arguments = self.options | {name: file.content for name, file in self.files.items()}
        return PluginEngine(
            self.file.name, source, self.factory, arguments, md.relax_time, md.sample_time
        )
