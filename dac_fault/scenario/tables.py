"""Delimited text, as people and spreadsheets save it, and the CSV input built on it."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NoReturn

import numpy as np

from ..errors import InputError, listed, nearest
from ..maths.arrays import LIMIT, Array
from ..maths.signals import Recording
from .text import folded, read_text, shown, to_number

MAX_MIB = 256
DELIMITERS = ("\t", ";", ",", "|", " ")
Row = tuple[int, list[str]]  # line number, cells

_TIME = re.compile(r"(time|t|stamp|timestamp|seconds?|secs?)([ _]?[(\[]?(s|sec|seconds)[)\]]?)?")
_UNIT = re.compile(r"(?:^|[\W_])([mnuμ]s(ec)?|(milli|nano)s(ec(ond)?s?)?)\W*$")
_NO_READING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "+inf", "infinity"}
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #DIV/0!
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def fail(path: Path, line: int, problem: str) -> NoReturn:
    raise InputError(f"{path}, line {line}: {problem}") from None


def _unclosed(path: Path, line: int) -> Iterator[str]:
    yield fail(path, line, "a quotation mark opens here, and does not close")


def rows(path: Path, lines: list[str], delimiter: str, comments: bool = False) -> Iterator[Row]:
    """Yield the rows that hold anything, with cells trimmed and trailing empty ones dropped."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if _COMMENT.match(line):
            line = line.lstrip().lstrip("#") * comments
        if line.lower().startswith("sep="):
            continue
        if delimiter == " ":
            line = " ".join(line.split())
        cells = line.split(delimiter)
        if '"' in line:  # a quoted cell may go on over the next lines
            more = (text for _, text in islice(numbered, 0 if comments else 20))
            parts = chain([line], more, _unclosed(path, number) if not comments else ())
            try:
                cells = next(csv.reader(parts, delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                fail(path, number, str(error))
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _find_header(path: Path, lines: list[str], column: str) -> tuple[str, int, list[str]]:
    """Return the delimiter, line and names of the header: the row above the data with `column`."""
    widest: list[str] = []
    found = []
    for delimiter in DELIMITERS:
        for number, cells in islice(rows(path, lines, delimiter, comments=True), 50):
            names = [folded(cell) for cell in cells]
            if folded(column) in names:
                timed = any(_TIME.fullmatch(name) for name in names)
                found.append(((timed, delimiter != " ", len(names), -number), delimiter, names))
            if delimiter != " " and len(names) > len(widest):
                widest = names
    if not any(map(str.strip, lines)):
        raise InputError(f"{path} is empty")
    if not found:
        raise InputError(f"{path} has no column {shown(column)}. {nearest(folded(column), widest)}")
    rank, delimiter, names = max(found, key=lambda candidate: candidate[0])
    return delimiter, -rank[-1], names


def _decimal_mark(path: Path, cells: list[tuple[int, str]], delimiter: str) -> str:
    """Tell a decimal comma from a decimal point, and refuse a mark that may group thousands."""
    marked = {mark: [(n, cell) for n, cell in cells if mark in cell] for mark in ".,"}
    if marked["."] and marked[","]:
        line, cell = min(marked.values(), key=len)[0]
        fail(
            path,
            line,
            f"{shown(cell)}: the numbers use both points and commas. Keep one decimal mark",
        )
    mark = "," if marked[","] else "."
    unusual = mark != ("," if delimiter == ";" else ".")
    if unusual and marked[mark] and all(_GROUPED.fullmatch(cell) for _, cell in marked[mark]):
        line, cell = marked[mark][0]
        fail(
            path,
            line,
            f"the '{mark}' in {shown(cell)} may mark decimals or thousands. Add decimal: '{mark}' "
            "to the input, or save the file without thousands separators",
        )
    return mark


def _numbers(path: Path, name: str, cells: list[tuple[int, str]], mark: str) -> Array:
    values = []
    for line, cell in cells:
        value = to_number(cell.replace(mark, ".")) if mark == "." or "." not in cell else None
        if value is None and cell.lower() not in _NO_READING:
            fail(path, line, f"{shown(cell)} in column '{name}' is not a number")
        values.append(np.nan if value is None else value)
    return np.array(values)


def _in_seconds(path: Path, line: int, times: Array, name: str) -> Array:
    """Apply the unit in a column's name. Calendar stamps show their own, and start at 0."""
    first = times[0]
    for per_second in (1.0, 1e3, 1e6, 1e9):
        if 1e9 <= first / per_second < 5e9:  # the years 2001 to 2128
            return (times - first) / per_second
    if unit := _UNIT.search(name):
        return times / {"m": 1e3, "n": 1e9}.get(unit[1][0], 1e6)
    if first > 1e7:
        fail(path, line, f"the unit of the time {first:g} is unclear. Name it, as in t_ns")
    return times


def read_recording(
    path: Path,
    column: str,
    time: str | None = None,
    rate: float | None = None,
    decimal: str | None = None,
    timeout: float | None = None,
) -> Recording:
    """Read one column against time, which comes from a column or from a `rate` of rows."""
    lines = read_text(path, MAX_MIB).split("\n")
    delimiter, header, names = _find_header(path, lines, column)
    wanted = [folded(column)]
    if rate is None:
        clocks = [n for n in names if (n == folded(time) if time else _TIME.fullmatch(n))]
        if len(clocks) != 1:
            fail(
                path,
                header,
                f"cannot tell which of {listed(names)} is the time. The file needs a header "
                "row; name the column with time: NAME, or give rate: ROWS_PER_SECOND",
            )
        wanted += clocks
    for name in wanted:
        if names.count(name) > 1:
            fail(path, header, f"two columns are named '{name}'")

    columns: list[list[tuple[int, str]]] = [[] for _ in wanted]
    positions = [names.index(name) for name in wanted]
    for line, cells in rows(path, lines, delimiter):
        if line <= header:
            continue
        if len(cells) > len(names) or (delimiter == " " and len(cells) < len(names)):
            fail(
                path,
                line,
                f"{len(cells)} cells under a header of {len(names)}. With decimal commas, "
                "separate the cells by semicolons",
            )
        for kept, at in zip(columns, positions, strict=True):
            kept.append((line, cells[at] if at < len(cells) else ""))
    mark = decimal or _decimal_mark(path, [cell for kept in columns for cell in kept], delimiter)
    values, *clock = (
        _numbers(path, n, kept, mark) for n, kept in zip(wanted, columns, strict=True)
    )

    times = np.arange(len(values)) / rate if rate else clock[0]
    for row in np.flatnonzero(~(np.diff(times, prepend=-np.inf) > 0) | np.isinf(times))[:1]:
        line, cell = columns[-1][row]
        fail(path, line, f"the time {shown(cell)} is missing, or not later than the one above it")
    usable = np.abs(values) < LIMIT
    if not usable.any():
        fail(path, header, f"column {shown(column)} holds no reading")
    if rate is None:
        times = _in_seconds(path, columns[1][0][0], times, wanted[1])
    if timeout is None:
        timeout = max(2.0, 3 * float(np.median(np.diff(times)))) if len(times) > 1 else 2.0
    name = f"column '{column}' of {path.name}"
    return Recording(name, times[usable], values[usable], timeout, int((~usable).sum()))
