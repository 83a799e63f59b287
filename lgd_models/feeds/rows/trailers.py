"""A file's trailer record, which counts its rows or sums their amounts. Its figures are checked."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from lgd_models.feeds.columns.numbers import Style, read_numbers
from lgd_models.feeds.sources.table import HEADER_MARK, HEADER_WORD, TRAILER_MARK, TRAILER_WORD

# A date, a time stamp, or a filler.
_SAYS_NOTHING = re.compile(r"[0.,]+|20\d\d[01]\d[0-3]\d(\d{4}|\d{6})?|[0-3]\d[0-3]\d20\d\d")
_NAMED_FIGURE = re.compile(r"[^\d=:]*[=:] *|[^\W\d]+ +")
# A sum of so many rows is no chance, even with no mark on the line.
_BEYOND_CHANCE = 5


@dataclass(frozen=True)
class LastRow:
    """All the cells of a file's last row, the `titles` above its header, and whether it is a whole row."""

    position: int
    cells: Sequence[str]
    titles: Sequence[Sequence[str]]
    is_whole: bool


@dataclass(frozen=True)
class Verdict:
    """`mismatch` says how a row that is plainly a trailer differs from what was read."""

    is_trailer: bool
    mismatch: str | None = None


def judge(
    last: LastRow, rows: int, total: Callable[[], float], is_a_sum: Callable[[float, bool], bool]
) -> Verdict:
    """`rows` were read above it. `is_a_sum` holds a figure against the amounts, or against any column."""
    first = last.cells[0]
    is_named = bool(re.fullmatch(f"{TRAILER_WORD}(\\W.*)?", first))
    has_header = any(
        title and re.fullmatch(f"{HEADER_WORD}(\\W.*)?|{HEADER_MARK}", title[0]) for title in last.titles
    )
    is_marked = bool(re.fullmatch(TRAILER_MARK, first)) and (has_header or not first.isdigit())
    figures = list(_figures([first.partition(" ")[2], *last.cells[1:]] if is_named else last.cells[1:]))
    # Some systems count the trailer too, or every line of the file.
    counts = {rows, rows + 1, rows + 2, rows + 2 + len(last.titles)} if is_named or is_marked else {rows}
    counted = [cell for cell, meant in figures if counts & set(meant)]
    if not (is_named or is_marked or (counted and rows >= _BEYOND_CHANCE)):
        return Verdict(False)
    is_plain = is_named or (is_marked and (has_header or not last.is_whole))
    summed = [cell for cell, meant in figures if any(is_a_sum(each, is_plain) for each in meant)]
    if not (is_named or is_marked):
        return Verdict(bool(set(summed) - set(counted)))
    unexplained = [
        cell for cell, _ in figures if cell not in (*counted, *summed) and not _SAYS_NOTHING.fullmatch(cell)
    ]
    if not unexplained:
        return Verdict(is_plain or (rows > 1 and bool(counted and summed)))
    if counted and set(summed) - set(counted):
        return Verdict(True)
    if not (is_plain or (summed and rows > 2)):
        return Verdict(False)
    return Verdict(
        True,
        f"gives {' and '.join(unexplained)}, but {rows:,} rows were read, which add up to {total():,.2f}",
    )


def _figures(row: Sequence[str]) -> Iterator[tuple[str, list[float]]]:
    """The cells that are numbers, each with what it could mean."""
    for cell in row:
        bare = _NAMED_FIGURE.sub("", cell, count=1) if cell[:1].isalpha() else cell
        if re.fullmatch(r"[-+]?\d[\d.,' ]*", bare, re.ASCII):
            readings = (
                read_numbers(pa.array([bare]), Style(decimal=mark)).values[0].as_py() for mark in ".,"
            )
            if meant := [number for number in readings if number is not None]:
                yield bare, meant
