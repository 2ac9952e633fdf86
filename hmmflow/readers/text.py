"""The one place that decodes users' text."""

from __future__ import annotations

import codecs

from hmmflow.errors import InputError

_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = ("cp1252", "mac_roman", "cp850")
_COMMON = frozenset("àâäåçèéêëîïñôöùûüßíóúãõøÄÅÖÜÉ°±²³¹µ·×–’“”\N{NO-BREAK SPACE}")
_SAMPLE_BYTES = 2**16


def decode(content: bytes) -> str:
    """A file's text, without byte-order mark and with LF line ends.

    Reads UTF-8, UTF-16 and UTF-32, marked or not, and else the likeliest of the Western code pages
    of Windows, Mac and DOS. Any other code page keeps its ASCII, and so its numbers and keys.
    """
    encoding = _wide_encoding(content) or guessed_code_page(content) or "utf-8"
    text = content.removeprefix(codecs.BOM_UTF8).decode(encoding, errors="replace")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        raise InputError("this is not a text file", "Save it as plain text, in UTF-8")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(content: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 by its byte-order mark, or by the zeros that pad ASCII."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    sample = content[:_SAMPLE_BYTES]
    if b"\0" not in sample:
        return None
    for _, encoding in _MARKS:
        text = sample.decode(encoding, errors="replace")
        if 2 * sum(" " <= letter <= "~" or letter in "\t\r\n" for letter in text) > len(text):
            return encoding
    return None


def guessed_code_page(content: bytes) -> str | None:
    """The code page in which `decode` reads this, for want of any mark; None if it is Unicode."""
    content = content.removeprefix(codecs.BOM_UTF8)
    text = content.decode("utf-8", errors="replace")
    stray = text.count("\ufffd") - content.count("\ufffd".encode())
    # With only a few stray bytes it is still UTF-8.
    if not stray or len(text) - len(text.encode("ascii", errors="ignore")) > 2 * stray:
        return None
    accented = content.translate(None, bytes(range(128)))[:_SAMPLE_BYTES]
    page = max(
        _CODE_PAGES,
        key=lambda page: sum(c in _COMMON for c in accented.decode(page, errors="replace")),
    )
    return None if _wide_encoding(content) else page
