"""The syntax of Abaqus and CalculiX input: keyword lines with parameters, and their data lines.

Only the keywords that define a mesh are kept. Those of materials, loads and steps are skipped.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from hmmflow.errors import InputError

FLATTEN = "Export the mesh alone, as one part in one file that lists every node and element"

_PARAMETERS = {
    "NODE": "NSET SYSTEM INPUT",
    "ELEMENT": "TYPE ELSET INPUT",
    "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    # Those from PROPERTY on matter only in contact.
    "SURFACE": "NAME TYPE COMBINE INTERNAL TRIM PROPERTY MAXRATIO NOOFFSET NOTHICK SCALETHICK",
    "INSTANCE": "NAME PART",
}
"""The parameters that are understood. Any other on these keywords is refused."""
_REQUIRED = {"ELEMENT": "TYPE", "NSET": "NSET", "ELSET": "ELSET", "SURFACE": "NAME"}
_STRUCTURE = ("PART", "ASSEMBLY", "ENDINSTANCE", "PARAMETER")
_OTHER_FILES = ("INCLUDE", "IMPORT", "IMPORTNSET", "IMPORTELSET", "MANIFEST")
_GENERATORS = (
    *("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYMMETRICMODELGENERATION"),
    *("SYSTEM", "ADJUST", "IMPERFECTION", "PARAMETERSHAPEVARIATION"),
)
_KEYWORDS = (*_PARAMETERS, *_STRUCTURE, *_OTHER_FILES, *_GENERATORS)
_MISSPELLING = 0.85
"""The similarity from which a keyword is taken for a misspelt one. ELEMNT has 0.92 with ELEMENT,
and the real keyword SURFACE FLAW has 0.78 with SURFACE."""
_KEYWORD = re.compile(r"[A-Z][-\w]*")
_UNQUOTED_COMMA = re.compile(r',(?=(?:[^"]*"[^"]*")*[^"]*$)')


class Card(NamedTuple):
    keyword: str
    """The keyword in full, in capitals and without blanks, like the names of the parameters."""
    parameters: dict[str, str]
    rows: list[list[str]]
    line: str
    """The keyword line as it is written, for messages."""
    in_assembly: bool = False
    """Whether it stands in the assembly, outside the part and its instance."""

    @property
    def words(self) -> list[str]:
        return [word for row in self.rows for word in row if word]

    def choice(self, parameter: str, values: tuple[str, ...]) -> str:
        """The parameter's value in full. The first of `values` is its default."""
        given = _plain(self.parameters.get(parameter, values[0]))
        if len(found := _completions(given, values)) != 1:
            raise self.not_read(f"{parameter}={given}")
        return found[0]

    def not_read(self, what: str, remedy: str = FLATTEN) -> InputError:
        return InputError(f"{what} is not read, in `{self.line}`", remedy)


def read_cards(text: str) -> Iterator[Card]:
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text)
    if quoted := re.search(r'(?m)^"\*[A-Za-z].*', text):
        fault = f"the keyword line `{quoted[0]}` is in quotes, as a spreadsheet saves it"
        raise InputError(fault, "Remove the quotes, and edit it in a text editor")
    before, *blocks = re.split(r"(?m)^[ \t]*\*", text)
    if re.search(r"(?m)^[ \t]*\d+[ \t]*,", before):
        raise ValueError("it has data lines before its first keyword")
    for block in blocks:
        head, *lines = [line for line in map(str.strip, block.split("\n")) if line] or [""]
        is_remark = not lines and "=" not in head and not _KEYWORD.fullmatch(_name(head))
        if not is_remark and (keyword := _keyword(head)):
            card = _card(keyword, head, lines)
            if keyword in _OTHER_FILES or "INPUT" in card.parameters:
                raise InputError(f"it refers to another file, in `{card.line}`", FLATTEN)
            # *SYSTEM without data lines returns to the global coordinates.
            if keyword in _GENERATORS and (card.rows or keyword != "SYSTEM"):
                raise InputError(f"it generates or moves its mesh with `{card.line}`", FLATTEN)
            yield card


def _keyword(head: str) -> str | None:
    """The keyword of this line in full, or None if it does not concern the mesh."""
    if not _KEYWORD.fullmatch(name := _name(head)):
        raise ValueError(f"`*{head}` is no keyword line. Commas separate its parameters")
    found = _completions(name, _KEYWORDS)
    if len(found) == 1:
        return found[0]
    if found := found or difflib.get_close_matches(name, _PARAMETERS, cutoff=_MISSPELLING):
        remedy = f"Write it in full, as in *{found[0]}"
        raise InputError(f"the keyword of `*{head}` is unknown or ambiguous", remedy)
    return None


def _card(keyword: str, head: str, lines: list[str]) -> Card:
    known = _PARAMETERS.get(keyword, "").split()
    # A comma at its end continues a keyword line, but some programs put one before the data too.
    while head.endswith(",") and lines and _starts_with_parameter(lines[0], known):
        head += lines.pop(0)
    rows = [row for row in map(_fields, lines) if any(row)]  # a spreadsheet's empty row has commas
    card = Card(keyword, {}, rows, f"*{head}")
    for field in filter(None, _fields(head)[1:] if known else ()):
        name, _, value = field.partition("=")
        if len(found := _completions(_plain(name), known)) != 1:
            raise card.not_read(f"the parameter {name.strip().upper()}")
        card.parameters[found[0]] = value.strip().strip('"')
    if keyword in _REQUIRED and not card.parameters.get(_REQUIRED[keyword]):
        raise ValueError(f"`{card.line}` lacks its {_REQUIRED[keyword]}=")
    if known and (variable := re.search(r"<\w+>", "\n".join([head, *lines]))):
        raise card.not_read(f"the variable {variable[0]} of *PARAMETER")
    return card


def _starts_with_parameter(line: str, known: Collection[str]) -> bool:
    return "=" in line or len(_completions(_name(line), known)) == 1


def _name(line: str) -> str:
    return _plain(line.partition(",")[0])


def _completions(start: str, names: Collection[str]) -> list[str]:
    """Abaqus lets keywords, parameters and their values be shortened while they stay distinct."""
    return [start] if start in names else [name for name in names if name.startswith(start)]


def _plain(word: str) -> str:
    return "".join(word.split()).upper()


def _fields(line: str) -> list[str]:
    fields = _UNQUOTED_COMMA.split(line) if '"' in line else line.split(",")
    return [field.strip().strip('"') for field in fields]
