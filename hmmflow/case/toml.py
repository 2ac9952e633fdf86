"""TOML files and `--set` values, as people save and type them."""

from __future__ import annotations

import copy
import logging
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hmmflow.case.study import dotted
from hmmflow.errors import InputError
from hmmflow.readers.text import decode, guessed_code_page

logger = logging.getLogger(__name__)

MAX_CASE_BYTES = 2**20
_NOT_UNICODE = "The file does not say which code page it is in: save it as UTF-8"
_REMEDIES = {
    r"[“”„‘’]": 'Replace the curly quotes with straight ones: "',
    r"=.*\\": "Write a path with / instead of \\, or put it in 'single quotes'",
    r"=\s*[-+]?\d+,\d": "Write decimals with a point, as in 0.8",
    r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "Put a digit on both sides of the point, as in 0.5 or 1.0",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true or false in lower case",
    r"=\s*[A-Za-z]": 'Put text in quotes, as in model = "wca"',
    r"^\s*\w+\s*:": "Write `key = value`, with an equals sign",
}


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_CASE_BYTES + 1)
    except OSError as error:
        remedy = "Give the path of a TOML file; `hmmflow init` writes one to start from"
        raise InputError(f"cannot read it: {error.strerror}", remedy, file=path) from None
    if len(content) > MAX_CASE_BYTES:
        remedy = "Give the TOML file here, and name meshes and data inside it"
        raise InputError("it is over the 1 MiB limit for case files", remedy, file=path)
    code_page = guessed_code_page(content)
    try:
        text = decode(content).replace("\N{NO-BREAK SPACE}", " ")
        tables = tomllib.loads(text)
    except InputError as error:
        raise error.located(file=path) from None
    except tomllib.TOMLDecodeError as error:
        mistake = _syntax_error(text, error)
        # In East Asian code pages, half of a letter can be a backslash.
        remedy = f"{_NOT_UNICODE}. Otherwise: {mistake.remedy}" if code_page else mistake.remedy
        raise InputError(mistake.problem, remedy, mistake.key, path) from None
    except (RecursionError, ValueError):
        remedy = "Remove deeply nested brackets and very long numbers"
        raise InputError("it cannot be read as TOML", remedy, file=path) from None
    guessed = [f"{key} = {value!r}" for key, value in dotted(tables).items()]
    if code_page and (guessed := [line for line in guessed if not line.isascii()]):
        reading = f"read as {code_page}, it has {guessed[0]}, which may be wrong"
        logger.warning("warning: %s: %s. %s.", path, reading, _NOT_UNICODE)
    elif damaged := [line for line in guessed if "\N{REPLACEMENT CHARACTER}" in line]:
        logger.warning("warning: %s: a letter of %s is damaged. Type it again.", path, damaged[0])
    return tables


def parse_setting(setting: str) -> tuple[str, Any]:
    """Parse `section.key=value`. A value that is not TOML is tried as a list, and is else text."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not (key and equals):
        remedy = "Write section.key=value, as in --set md.seed=2"
        raise InputError(f"`{setting}` sets nothing", remedy, "--set")
    for candidate in (text, f"[{text}]") if text else ():
        try:
            return key, tomllib.loads(f"value = {candidate}")["value"]
        except (RecursionError, ValueError):
            continue
    return key, text


def with_overrides(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with each dotted key set. The value None removes a key."""
    changed = copy.deepcopy(dict(data))
    for path, value in overrides.items():
        *tables, name = path.split(".")
        table = changed
        for part in tables:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise InputError(f"`{part}` is a value, not a table", "Set it whole", path)
        if value is None:
            table.pop(name, None)
        else:
            table[name] = copy.deepcopy(value)
    return changed


def _syntax_error(text: str, error: tomllib.TOMLDecodeError) -> InputError:
    where = re.search(r"line (\d+)", str(error))
    lines = text.split("\n")[: int(where[1])] if where else text.rstrip().split("\n")
    line = lines[-1].strip()
    remedy = next(
        (remedy for pattern, remedy in _REMEDIES.items() if re.search(pattern, line)),
        "Correct that line: a case file holds [tables] and `key = value` lines",
    )
    if re.search("overwrite|twice", str(error)):
        remedy = "It is given twice: remove one"
    tables = re.findall(r"^\s*\[([^\[\]\n]+)\]", "\n".join(lines), re.MULTILINE)
    name = re.match(r"([\w.-]+)\s*[=:]", line)
    key = ".".join(tables[-1:] + ([name[1]] if name else [])) or None
    return InputError(f"line {len(lines)} is not valid TOML: `{line[:80]}`", remedy, key)
