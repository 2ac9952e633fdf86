"""The text whose hash names a model's samples.

Release 0.1 ran all styles before the data file, left out no fix, and sheared constraints wrongly.
A model that it ran rightly all the same keeps the text that it had, so its samples stay in use.
Any other gets a text that 0.1 cannot have had.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from hmmflow.engines.lammps.allowed import STYLE
from hmmflow.engines.lammps.model import Model
from hmmflow.engines.lammps.reader import OWN_SEED, read_model
from hmmflow.engines.lammps.source import DATA_NAME, Source
from hmmflow.engines.lammps.syntax import localised, split, unquoted
from hmmflow.readers.text import decode

_RAN_FIRST = re.compile(
    rf"{STYLE.pattern}|special_bonds|atom_modify|newton|package|suffix|plugin"
)  # in 0.1, so never to be changed
_USES_SPECIAL_BONDS = ("create_bonds", "delete_atoms", "delete_bonds")


def sample_name(source: Source, is_gzipped: bool) -> str:
    model = read_model(source)
    is_changed = model.is_constrained or model.dropped or model.refusals
    if not (is_changed or _is_restyled(model) or _uses_own_seed(model)):
        settings = model.commands[:4]
        lines = _former_lines(source.script, dict(source.listed))
        early, late = _former_order([line for line in lines if line not in settings])
        former = read_model(replace(source, script="\n".join([*settings, *early, *late])))
        if _effect(former) == _effect(model):
            data = f"read_data {DATA_NAME}{'.gz' if is_gzipped else ''}"
            return "\n".join([*settings, *early, data, "change_box all triclinic", *late])
    return "\n".join(["# in order", *model.commands, *(line.expanded for line in model.rigid)])


def _is_restyled(model: Model) -> bool:
    """Whether a style is replaced, and 0.1 gave the data file's coefficients to the wrong one."""
    styles = {tuple(line.words) for line in model.lines if STYLE.fullmatch(line.words[0])}
    return b"Coeffs" in model.data and len(styles) > len({words[0] for words in styles})


def _uses_own_seed(model: Model) -> bool:
    """0.1 put its own `seed` in place of the user's."""
    uses = (re.search(r"\$\{seed\}|v_seed\b", command) for command in model.commands)
    return OWN_SEED in model.commands and any(uses)


def _effect(model: Model) -> list[list[str]]:
    """The expanded lines, in an order that differs only where that can change the forces."""

    def subject(words: list[str]) -> str:
        return "special" if words[0] in _USES_SPECIAL_BONDS else words[0].partition("_")[0]

    return sorted((line.words for line in model.lines if line.words[0] != "variable"), key=subject)


def _former_lines(script: str, files: Mapping[str, bytes]) -> Iterator[str]:
    for line in re.sub(r"&[ \t]*\n", " ", script).split("\n"):
        words = [localised(word, files) for word in split(line)]
        if words[:1] == ["include"] and (name := unquoted(" ".join(words[1:]))) in files:
            yield from _former_lines(decode(files[name]), files)
        elif words:
            yield " ".join(words)


def _former_order(lines: list[str]) -> tuple[list[str], list[str]]:
    """The lines before and after `read_data`. Variables went first if a style might need them."""
    commands = [line.partition(" ")[0] for line in lines]
    styles = {at for at, command in enumerate(commands) if _RAN_FIRST.fullmatch(command)}
    last_use = max((at for at in styles if "$" in lines[at]), default=0)
    early = styles | {at for at in range(last_use) if commands[at] == "variable"}
    return (
        [line for at, line in enumerate(lines) if at in early],
        [line for at, line in enumerate(lines) if at not in early],
    )
