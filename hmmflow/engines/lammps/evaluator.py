"""The values of a script's variables and conditions, which only LAMMPS can give."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from hmmflow.engines.lammps.model import expand, plain_message
from hmmflow.engines.lammps.syntax import arguments, as_ascii

SEED = "873654209"
"""Stands for `${seed}` while a script is read, so that its uses can be told afterwards."""


class Evaluator:
    """Runs the lines as they are read. Their mistakes are reported when the model is surveyed."""

    def __init__(self, lammps: Any, opening: Sequence[str]) -> None:
        self._lammps, self.opening = lammps, opening
        self._first_error = ""
        for command in (f"variable seed index {SEED}", *opening):
            self.run(command.replace("${seed}", SEED))

    def run(self, command: str) -> None:
        # After an error, LAMMPS's state can be trusted with nothing but variables.
        if not self._first_error or command.startswith("variable "):
            try:
                self._lammps.command(command)
            except Exception as error:
                self._first_error = self._first_error or plain_message(error)

    def expand(self, text: str) -> str:
        """Raises `ValueError` with LAMMPS's message if a variable has no value."""
        try:
            return expand(self._lammps, text)
        except Exception as error:  # LAMMPS raises the bare class
            raise ValueError(self._first_error or plain_message(error)) from None

    def is_true(self, condition: str) -> bool:
        """Raises `ValueError` with LAMMPS's message if it has no value."""
        words = ["if", as_ascii(condition), "then", '"variable hmmflow_true equal 1"']
        if arguments(" ".join(words)) != words:
            raise ValueError("the condition is not one word")
        try:
            self._lammps.command("variable hmmflow_true equal 0")
            self._lammps.command(" ".join(words))
            return bool(self._lammps.extract_variable("hmmflow_true"))
        except Exception as error:
            raise ValueError(self._first_error or plain_message(error)) from None
