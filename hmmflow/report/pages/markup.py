"""HTML from small parts. Any text that is not `Html` is escaped, so users' text stays text."""

from __future__ import annotations

import base64
import html
import io
import warnings
from collections.abc import Iterable, Sequence
from importlib.resources import files
from pathlib import Path

from matplotlib.figure import Figure

from hmmflow.report.files import replacing

SUFFIXES = (".html", ".htm")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DOTS_PER_INCH = 160


class Html(str):
    """Markup that is safe as it is."""


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def tag(element: str, *children: str, **attributes: str) -> Html:
    """Write `class_` for `class`."""
    return Html(f"{_opening(element, **attributes)}{joined(children)}</{element}>")


def note(text: str) -> Html:
    return tag("p", text, class_="note")


def badge(word: str) -> Html:
    """A status or a verdict, which the style sheet colours by its word."""
    return tag("span", word, class_=f"badge {word}")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], class_: str = "numbers") -> Html:
    head = tag("thead", tag("tr", *(tag("th", heading, scope="col") for heading in headings)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, class_=class_), class_="scrolls")


def facts(pairs: Iterable[tuple[str, str]]) -> Html:
    return tag("dl", *(joined([tag("dt", name), tag("dd", value)]) for name, value in pairs))


def cards(entries: Iterable[Sequence[str]]) -> Html:
    """Headline numbers: each a name, a value, and any notes."""
    boxes = (
        tag("div", tag("span", name), tag("strong", value), *(tag("small", n) for n in notes if n))
        for name, value, *notes in entries
    )
    return tag("div", *boxes, class_="cards")


def picture(figure: Figure, caption: str) -> Html:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # of a name in another script
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH)
    source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    width = str(round(100 * figure.get_figwidth()))
    image = _opening("img", src=source, alt=caption.partition(". ")[0], width=width)
    return tag("figure", image, tag("figcaption", caption))


def write_page(
    path: Path, title: str, subtitle: Html, sections: Iterable[tuple[str, Html]]
) -> None:
    """One file that loads nothing else and runs no script. Empty sections are left out."""
    filled = [
        (heading, heading.lower().replace(" ", "-"), body) for heading, body in sections if body
    ]
    head = tag(
        "head",
        _opening("meta", charset="utf-8"),
        _opening("meta", name="viewport", content="width=device-width, initial-scale=1"),
        _opening("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        _opening("link", rel="icon", href="data:,"),
        tag("title", title),
        tag("style", Html(files(__package__).joinpath("page.css").read_text("utf-8"))),
    )
    links = (tag("a", heading, href=f"#{name}") for heading, name, _ in filled)
    parts = (tag("section", tag("h2", h), body, id=name) for h, name, body in filled)
    body = tag(
        "body", tag("header", tag("h1", title), subtitle), tag("nav", *links), tag("main", *parts)
    )
    with replacing(path) as partial:
        page = f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"
        partial.write_text(page, "utf-8", errors="replace")


def _opening(element: str, **attributes: str) -> Html:
    pairs = (f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items())
    return Html(f"<{element}{''.join(pairs)}>")
