"""Text files, however they were saved."""

import codecs
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans({"\r": "\n", "\u00a0": " ", "\u2212": "-", "\x1a": "", "\ufeff": ""})


def read_text(path: Path) -> str:
    """Return a file's text, with plain line ends, spaces and minus signs."""
    return decode(path.read_bytes())[0]


def decode(raw: bytes) -> tuple[str, bool]:
    """Return the text as `read_text` does, and whether its letters are only a guess."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text, is_guess = raw.decode(encoding), False
    except UnicodeDecodeError:
        # Numbers read alike in all legacy code pages.
        text, is_guess = raw.removeprefix(codecs.BOM_UTF8).decode("latin-1"), True
    if "\0" in text:
        raise ValueError("it is not a text file")
    return text.replace("\r\n", "\n").translate(_PLAIN), is_guess


def decoded(line: bytes) -> str:
    """Return a line of a header, which declares no encoding."""
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")
