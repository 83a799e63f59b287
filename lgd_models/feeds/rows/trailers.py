"""A file's trailer record, which counts its rows or sums their amounts. Its figures are checked."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from lgd_models.feeds.columns.numbers import Style, read_numbers
from lgd_models.feeds.sources.lines import shape
from lgd_models.feeds.sources.table import HEADER_MARK, HEADER_WORD, TRAILER_MARK, TRAILER_WORD

# A date, a time stamp, or a filler.
_SAYS_NOTHING = re.compile(r"[0.,]+|20\d\d[01]\d[0-3]\d(\d{4}|\d{6})?|[0-3]\d[0-3]\d20\d\d")
_NAMED_FIGURE = re.compile(r"[^\d=:]*[=:] *|[^\W\d]+ +")
# A sum of so many rows is no chance, even with no mark on the line.
_BEYOND_CHANCE = 5
# A smaller figure could be the sum of some column by chance.
_LEAST_HASH = 100


@dataclass(frozen=True)
class LastRow:
    """All the cells of a file's last row and of the one `above` it, and the `titles` above its header.

    `key` is the place of the feed's identifier among them, or 0.
    """

    position: int
    cells: Sequence[str]
    above: Sequence[str]
    key: int
    titles: Sequence[Sequence[str]]
    is_whole: bool

    def mark_and_rest(self) -> tuple[str, list[str]]:
        at = self.key if re.fullmatch(f"{TRAILER_WORD}|T", self.cells[self.key]) else 0
        return self.cells[at], [cell for n, cell in enumerate(self.cells) if n != at]

    def is_unlike_a_row(self) -> bool:
        """Whether it lacks fields, or has a number where the row above has a word."""
        pairs = zip(shape(self.above)[1:], shape(self.cells)[1:], strict=False)
        return not self.is_whole or ("a", "9") in pairs


@dataclass(frozen=True)
class TrailerVerdict:
    """`mismatch` says how a row that is plainly a trailer differs from what was read."""

    is_trailer: bool
    mismatch: str | None = None


def judge(
    last: LastRow, rows: int, total: Callable[[], float], is_a_sum: Callable[[float, bool], bool]
) -> TrailerVerdict:
    """`rows` were read above it. `is_a_sum` holds a figure against the amounts, or against any column."""
    first, rest = last.mark_and_rest()
    is_named = bool(re.fullmatch(f"{TRAILER_WORD}(\\W.*)?", first))
    has_header = any(
        title and re.fullmatch(f"{HEADER_WORD}(\\W.*)?|{HEADER_MARK}", title[0]) for title in last.titles
    )
    is_marked = bool(re.fullmatch(TRAILER_MARK, first)) and (has_header or not first.isdigit())
    if not (
        is_named or is_marked or (rows >= _BEYOND_CHANCE and str(rows) in (cell.lstrip("0") for cell in rest))
    ):
        return TrailerVerdict(False)
    figures = list(_figures([first.partition(" ")[2], *rest] if is_named else rest))
    is_plain = is_named or (is_marked and (has_header or last.is_unlike_a_row()))
    summed = [
        cell
        for cell, meant in figures
        if any(is_a_sum(each, is_plain and each >= _LEAST_HASH) for each in meant)
    ]
    counts = {rows}
    if (is_named or is_marked) and any(is_a_sum(each, False) for _, meant in figures for each in meant):
        # Some systems count the header and the trailer too. Only a sum tells that from rows that are lost.
        counts |= {rows + 1, rows + 2, rows + 2 + len(last.titles)}
    counted = [cell for cell, meant in figures if counts & set(meant)]
    if not (is_named or is_marked):
        return TrailerVerdict(bool(counted and set(summed) - set(counted)))
    unexplained = [
        cell for cell, _ in figures if cell not in (*counted, *summed) and not _SAYS_NOTHING.fullmatch(cell)
    ]
    if not unexplained:
        return TrailerVerdict(is_plain or (rows > 1 and bool(counted and summed)))
    if counted and set(summed) - set(counted):
        return TrailerVerdict(True)
    is_odd_one = shape(last.above)[0] != shape([first])[0]
    if not (is_plain or (rows > 2 and (summed or (counted and is_odd_one)))):
        return TrailerVerdict(False)
    return TrailerVerdict(
        True,
        f"gives {' and '.join(unexplained)}, but {rows:,} rows were read, which add up to {total():,.2f}",
    )


def _figures(row: Sequence[str]) -> Iterator[tuple[str, list[float]]]:
    """The cells that are numbers, each with what it could mean."""
    for cell in row:
        bare = _NAMED_FIGURE.sub("", cell, count=1) if cell[:1].isalpha() else cell
        if re.match(r"[-+]?\d", bare, re.ASCII):
            readings = (
                read_numbers(pa.array([bare]), Style(decimal=mark)).values[0].as_py() for mark in ".,"
            )
            if meant := [number for number in readings if number is not None]:
                yield bare, meant
