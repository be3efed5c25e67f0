"""Text files and numbers, however they were saved or typed."""

from __future__ import annotations

import codecs
import re
import unicodedata
from pathlib import Path

from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def read_text(path: Path, limit_mib: int) -> str:
    """Read UTF-8, UTF-16, UTF-32 or a legacy code page, and return it with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(limit_mib * 2**20 + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit_mib * 2**20:
        raise InputError(f"{path} is larger than the limit of {limit_mib} MiB")

    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 3:  # UTF-16 with no mark
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path}, byte {error.start}: broken {encoding} text") from None
        # Keys, ids and numbers are ASCII in every code page. A wrong guess can only garble a
        # comment, or a column or file name, which is then not found.
        text = data.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save a spreadsheet as CSV")
    return re.sub(r"\r+\n|\r", "\n", text).replace("\xa0", " ")


def to_number(text: str) -> float | None:
    """Read a decimal number, or return None. `010` is ten, and `1e-3` a number."""
    text = text.strip().replace("\u2212", "-")
    return float(text) if _NUMBER.fullmatch(text) else None


def folded(name: str) -> str:
    """Return the form in which names are compared: no case, and no spare white space."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def shown(value: object) -> str:
    """Quote a user's value for a message, short and without control characters."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
