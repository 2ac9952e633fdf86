"""What the text above a table calls it."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from hmmflow.readers.flow_curve.grid import Row

_MAX_LENGTH = 60
_NAMING = re.compile(
    r"""(?P<key> sample(\ (name|description|id))? | probe(nname)? | (test|result|step)(\ name)?
    | versuch | ergebnis | messung | name(?=:) | title | temp(erature?)? | (?-i:T|[pP])
    | pressure | druck | segment | abschnitt
    | interval+(\ (and\ data\ points|und\ datenpunkte))? ) \s*[:=\t][\s,;]* (?P<value>.+)""",
    re.IGNORECASE | re.VERBOSE,
)
_NUMBERED = re.compile(r"interval|segment|abschnitt")
_STATES = {"t": "temperature", "p": "pressure", "d": "pressure"}
_NO_TITLE = re.compile(r"\[[^\]]*\]|.*:|\W*|data series information|datenreihen.*", re.IGNORECASE)


@dataclass
class Titles:
    """Follows a file from top to bottom, since `Test: …` holds for all the intervals below it."""

    sheet: str
    names: dict[str, str] = field(default_factory=dict)

    def titles_below(self, above: list[Row], last_data_line: int) -> tuple[str, ...]:
        """The titles of the rows below this text, from the most general to the most specific."""
        free, last = [], ""
        for row in _without_footer(above, last_data_line):
            cells = [cell.strip("#%! ") for cell in row.cells if cell.strip("#%! ")]
            text, last = "\t".join(cells), ""
            if found := _NAMING.fullmatch(text):
                self._name(found["key"].casefold(), found["value"])
            elif not _NO_TITLE.fullmatch(text) and (any(row.cells[:2]) or not self.names):
                last = text if len(cells) == 1 or not self.names else ""
                free += [text] if len(cells) == 1 and not re.search("[:=]", text) else []
        titles = (self.sheet, *self.names.values(), *free[-2:], last)
        return tuple(dict.fromkeys(" ".join(t.split())[:_MAX_LENGTH] for t in titles if t))

    def _name(self, key: str, value: str) -> None:
        """Record a name. A new test ends the results and intervals of the one before it."""
        while key in self.names:
            self.names.popitem()
        if _NUMBERED.match(key):
            value = f"{key.split()[0]} {value.split()[0]}"
        elif re.fullmatch(r"t|temp.*|p|pressure|druck", key):
            value = f"{_STATES[key[0]]} {value}"
        self.names[key] = value


def _without_footer(above: list[Row], last_data_line: int) -> list[Row]:
    """Drop the text that directly follows the rows above, if a gap and more text come next."""
    adjacent = sum(row.line == last_data_line + at for at, row in enumerate(above, 1))
    is_footer = last_data_line and adjacent < len(above)
    return above[adjacent:] if is_footer and not _NAMING.match("\t".join(above[0].cells)) else above
