"""Reading a script in the order written, into the plain list of commands that may run.

Includes and `if` branches are followed, and each line is judged with its variables expanded. The
data file is read first. Only what LAMMPS needs before it moves up, with the values that it had in
its place: the first style of each kind, for the data file's coefficients, and `BEFORE_BOX`.
"""

from __future__ import annotations

import re
from dataclasses import replace
from functools import lru_cache
from typing import Any

from hmmflow.engines.lammps import allowed, confinement
from hmmflow.engines.lammps.evaluator import SEED, Evaluator
from hmmflow.engines.lammps.model import Model
from hmmflow.engines.lammps.process import LammpsError, call
from hmmflow.engines.lammps.source import DATA_NAME, Source
from hmmflow.engines.lammps.syntax import (
    ScriptLine,
    arguments,
    localised,
    split,
    statements,
    unquoted,
)
from hmmflow.errors import InputError
from hmmflow.readers.text import decode

KEY = "fluid.force_field"
OWN_SEED = "variable seed delete"
"""Makes way for a variable of the user's that has the name of ours."""
_MAX_DEPTH = 16
"""The deepest nesting of includes and branches. It is LAMMPS's own limit for includes."""
_MAX_LINES = 1_000_000
_READ_DATA = f"read_data {DATA_NAME}"
_TRICLINIC = "change_box all triclinic"  # before any kspace_style
_CHANGES_ATOMS = re.compile(r"set|group|(create|delete)_(atoms|bonds)")


class _NeedsLammps(Exception):
    """The script has variables or conditions."""


@lru_cache(maxsize=8)
def read_model(source: Source) -> Model:
    """The model, with its `refusals`. A script with no `$` or `if` is read without LAMMPS."""
    reader = _Reader(source, None)
    try:
        return reader.model()
    except _NeedsLammps:
        pass
    # The first reading finds the styles, without which the second could not have the coefficients.
    opening = [*reader.settings(), f"{_READ_DATA} nocoeff", _TRICLINIC]
    try:
        commands = call(source.files, _read, source, opening).commands
        return call(source.files, _read, source, commands[: commands.index(_TRICLINIC) + 1])
    except LammpsError as error:
        raise InputError(f"LAMMPS says: {error}", "Correct the lines", KEY) from None


def plain_model(source: Source) -> Model | None:
    """The model, or None if only LAMMPS could read its script. This runs nothing."""
    try:
        return _Reader(source, None).model()
    except _NeedsLammps:
        return None


def _read(lammps: Any, source: Source, opening: list[str]) -> Model:
    return _Reader(source, Evaluator(lammps, opening)).model()


class _Reader:
    def __init__(self, source: Source, evaluator: Evaluator | None) -> None:
        self._source, self._evaluator, self._files = source, evaluator, dict(source.listed)
        self._early: list[ScriptLine] = []
        self._late: list[ScriptLine] = []
        self._refusals: list[str] = []
        self._atom_style: str | None = None
        self._shakes: dict[str, ScriptLine] = {}
        self._withheld: dict[str, ScriptLine] = {}  # fixes that LAMMPS is not given, by ID
        self._owns_seed = False
        self._count = 0

    def settings(self) -> list[str]:
        return [" ".join(each) for each in self._source.settings(self._atom_style).items()]

    def model(self) -> Model:
        self._script(self._source.script, origin="", depth=0)
        rigid, dropped = [], []
        for line in self._withheld.values():
            if reason := self._fix_objection(line.words):
                self._refuse(line, reason)
            elif allowed.RIGID.fullmatch(line.words[3]):
                rigid.append(line)
            else:
                dropped.append(line)
        shakes = list(self._shakes.values())
        for other in shakes[1:]:
            self._refuse(other, "LAMMPS takes one such fix; list all constraints in the first")
        return Model(
            **vars(self._source),
            lines=(
                *map(ScriptLine.plain, self.settings()),
                *self._early,
                *map(ScriptLine.plain, (_READ_DATA, _TRICLINIC)),
                *self._late,
            ),
            shake=shakes[0] if shakes else None,
            rigid=tuple(rigid),
            dropped=tuple(dropped),
            refusals=tuple(dict.fromkeys(self._refusals)),
        )

    def _script(self, script: str, origin: str, depth: int) -> None:
        for statement in statements(script):
            words = split(statement)
            if words[:1] != ["if"]:  # whose words are whole commands
                words = [localised(word, self._files) for word in words]
            text = " ".join(words)
            try:
                expanded = self._lammps().expand(text) if "$" in text else text
            except ValueError as error:
                self._refuse(ScriptLine(text, text, origin), f"LAMMPS says: {error}")
                continue
            line = ScriptLine(text, expanded, origin if text == expanded else origin or f"`{text}`")
            self._count += 1
            if line.words:
                self._line(line, depth)

    def _line(self, line: ScriptLine, depth: int) -> None:
        command, *rest = words = line.words
        if command in ("include", "if") and (depth == _MAX_DEPTH or self._count > _MAX_LINES):
            self._count = _MAX_LINES
            self._refuse(line, "files are included without end; remove the cycle")
        elif command == "if":
            self._branch(line, depth)
        elif command == "include":
            self._include(line, depth)
        elif command in ("units", "dimension", "boundary", "atom_style"):
            self._setting(line)
        elif command == "processors":
            pass  # a sample has one
        elif reason := allowed.command_objection(words) or next(
            confinement.objections(line, self._source.accepted), None
        ):
            self._refuse(line, reason)
        elif _CHANGES_ATOMS.fullmatch(command) and SEED in line.expanded:
            self._refuse(line, "${seed} would give other atoms in every block; write a number")
        elif command == "fix" and len(words) > 3:
            self._fix(line)
        elif command in ("unfix", "fix_modify") and rest and rest[0] in self._withheld:
            if command == "unfix":
                del self._withheld[rest[0]]
        elif allowed.BEFORE_BOX.fullmatch(command) or self._is_first_style(command):
            self._move_up(line)
        else:
            if command == "unfix" and rest:
                self._shakes.pop(rest[0], None)
            if words[:2] == ["variable", "seed"] and not self._owns_seed:
                self._owns_seed = True
                self._keep(ScriptLine.plain(OWN_SEED))
            self._keep(line)

    def _include(self, line: ScriptLine, depth: int) -> None:
        name = unquoted(localised(" ".join(line.words[1:]), self._files))
        if name not in self._files:
            return self._refuse(
                line, "it would not reach the workers. List that file in fluid.files"
            )
        try:
            script = decode(self._files[name])
        except InputError as error:
            return self._refuse(line, error.problem)
        return self._script(script, name, depth + 1)

    def _branch(self, line: ScriptLine, depth: int) -> None:
        """`if condition then commands... elif condition commands... else commands...`"""
        words = arguments(line.expanded)
        if len(words) < 4 or words.pop(2) != "then":
            return self._refuse(line, "it needs a condition, `then` and a command")
        starts = [at for at, word in enumerate(words) if at == 0 or word in ("elif", "else")]
        for start, end in zip(starts, [*starts[1:], len(words)], strict=True):
            keyword, *commands = words[start:end]
            try:
                if keyword != "else" and not self._lammps().is_true("".join(commands[:1])):
                    continue
            except ValueError as error:
                return self._refuse(line, f"LAMMPS says: {error}")
            for command in commands if keyword == "else" else commands[1:]:
                self._script(unquoted(command), line.origin or f"`if {words[1]} ...`", depth + 1)
            break
        return None

    def _setting(self, line: ScriptLine) -> None:
        command, value = line.words[0], " ".join(line.words[1:])
        if command == "atom_style":
            self._atom_style = self._atom_style or value
        ours = self._source.settings(self._atom_style)[command]
        if value != ours:
            remedy = "The box is periodic" if command == "boundary" else f"Set fluid.{command}"
            self._refuse(line, f"it contradicts `{command} {ours}`. {remedy}")

    def _fix(self, line: ScriptLine) -> None:
        _, name, _, style, *_ = words = line.words
        if allowed.CONSTRAINT.fullmatch(allowed.plain_style(style)):
            # RATTLE gives the positions of SHAKE, and its velocities ignore the sheared boundary.
            written = arguments(line.expanded.replace("\n", " "))
            text = " ".join([*written[:3], "shake", *written[4:]])
            self._shakes[name] = ScriptLine(text, text, line.origin)
            self._keep(self._shakes[name])
        elif (
            allowed.RIGID.fullmatch(style) or self._is_dropped(words) or self._fix_objection(words)
        ):
            self._withheld[name] = line  # judged at the end, since `unfix` may follow
        else:
            self._keep(line)

    def _is_dropped(self, words: list[str]) -> bool:
        is_accepted = allowed.is_accepted(self._source.accepted, words[3], words[1])
        return allowed.is_dropped(words) and not is_accepted

    def _fix_objection(self, words: list[str]) -> str | None:
        if allowed.RIGID.fullmatch(words[3]):
            return allowed.rigid_objection(words)
        if self._is_dropped(words):
            return None
        return allowed.fix_objection(words[1], words[3], self._source.accepted)

    def _is_first_style(self, command: str) -> bool:
        earlier = (line.words[0] for line in self._early)
        return bool(allowed.STYLE.fullmatch(command)) and command not in earlier

    def _move_up(self, line: ScriptLine) -> None:
        text = line.expanded.replace(SEED, "${seed}")
        self._early.append(replace(line, text=text))
        is_style = allowed.STYLE.fullmatch(line.words[0])
        if self._evaluator and is_style and text not in self._evaluator.opening:
            self._evaluator.run(line.expanded)

    def _keep(self, line: ScriptLine) -> None:
        self._late.append(line)
        if self._evaluator:
            self._evaluator.run(line.expanded)

    def _refuse(self, line: ScriptLine, reason: str) -> None:
        self._refusals.append(f"{line}: {reason}")

    def _lammps(self) -> Evaluator:
        if self._evaluator is None:
            raise _NeedsLammps
        return self._evaluator
