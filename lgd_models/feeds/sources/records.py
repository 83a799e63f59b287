"""The rows of a delimited file. Arrow reads every regular stretch, and the csv module the lines between."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from lgd_models.errors import Blocked
from lgd_models.feeds.columns.cells import BLANKS
from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.table import (
    BATCH_CELLS,
    ROW_COUNT,
    TOTAL_LABEL,
    TRAILER_MARK,
    TRAILER_WORD,
    Batch,
    Request,
)
from lgd_models.values import Mask

LONGEST_STRETCH = 8 * 2**20
SHORTEST_STRETCH = 64 * 2**10


@dataclass(frozen=True)
class Layout:
    """`start` is the byte after the header, and `ended` says whether the file ends in a line end.

    A `ragged` file leaves off empty last fields, and a `padded` one has spaces before its quotes.
    A row of over `most` fields has shifted, even if those at its end are empty.
    """

    path: Path
    label: str
    separator: str
    width: int
    start: int
    ragged: bool
    padded: bool
    ended: bool
    most: int | None = None


def batches(layout: Layout, request: Request) -> Iterator[Batch]:
    held: list[tuple[pa.Table, Mask]] = []
    with layout.path.open("rb") as file:
        for stretch in _Reader(file, layout, request).stretches():
            held.append(stretch)
            if sum(table.nbytes for table, _ in held) >= LONGEST_STRETCH // 2:
                yield _joined(held)
                held = []
    if held:
        yield _joined(held)


def _joined(stretches: list[tuple[pa.Table, Mask]]) -> Batch:
    columns = pa.concat_tables(table for table, _ in stretches).columns
    arrays = [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in columns]
    return Batch(arrays, np.concatenate([broken for _, broken in stretches]))


class _Reader:
    def __init__(self, file: BinaryIO, layout: Layout, request: Request) -> None:
        self.file, self.layout, self.request = file, layout, request
        self.names = [str(n) for n in range(layout.width)]
        self.position, self.size = layout.start, layout.path.stat().st_size
        self.rows = 0
        self.cut: str | None = None

    def stretches(self) -> Iterator[tuple[pa.Table, Mask]]:
        """Where Arrow fails, ever shorter stretches close in on the lines that it cannot read."""
        length, by_hand = LONGEST_STRETCH, SHORTEST_STRETCH
        while self.position < self.size:
            text, used = self._whole_lines(length)
            table = self._by_arrow(text) if used and not self.layout.padded else None
            if table is not None:
                self.position, self.rows = self.position + used, self.rows + len(table)
                self.cut = None if len(table) else self.cut
                length, by_hand = min(2 * length, LONGEST_STRETCH), SHORTEST_STRETCH
                yield table, np.zeros(len(table), bool)
            elif length > SHORTEST_STRETCH:
                length = max(length // 8, SHORTEST_STRETCH)
            else:
                yield self._by_hand(self.position + by_hand)
                by_hand = min(2 * by_hand, BATCH_CELLS)
        if self.cut and not self.request.settings.skip_last:
            raise cut_short(self.layout.label, self.cut, self.request, self.rows)

    def _whole_lines(self, length: int) -> tuple[bytes, int]:
        """The next bytes, and how many of them are whole lines."""
        self.file.seek(self.position)
        text = self.file.read(length)
        if len(text) < length or self.position + length >= self.size:
            # With a line end, a quote that is left open shows as a line end within a field.
            return (text if text.endswith((b"\n", b"\r")) else text + b"\n"), len(text)
        used = (text.rfind(b"\n") + 1) or (text.rfind(b"\r", 0, -1) + 1)
        return text[:used], used

    def _by_arrow(self, text: bytes) -> pa.Table | None:
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(text),
                arrow_csv.ReadOptions(column_names=self.names, block_size=len(text) + 1, use_threads=False),
                arrow_csv.ParseOptions(
                    delimiter=self.layout.separator, ignore_empty_lines=self.layout.width > 1
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(self.names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if b'"' in text:
            fields = (chunk.buffers()[2].to_pybytes() for column in table.columns for chunk in column.chunks)
            if any(b"\n" in field or b"\r" in field for field in fields):
                return None
        return table

    def _by_hand(self, until: int) -> tuple[pa.Table, Mask]:
        """Rows at the width of the header, and which of them had too many or too few fields."""
        layout, width = self.layout, self.layout.width
        rows, broken = [], []
        for row in self._records(until):
            text = "".join(row).strip(BLANKS)
            if not text and len(row) < width > 1:
                continue
            is_short = bool(text) and len(row) < width
            is_broken = (is_short and not layout.ragged) or bool("".join(row[width:]).strip(BLANKS))
            if text:
                is_broken = is_broken or len(row) > (layout.most or len(row))
                self.rows += 1
                is_cut = is_short and (is_broken or not layout.ended) and not _is_footer(row)
                self.cut = _stop(row, self.rows, layout) if is_cut else None
            rows.append(row if len(row) == width else row[:width] + [""] * (width - len(row)))
            broken.append(is_broken)
        columns = zip(*rows, strict=True) if rows else [()] * width
        arrays = [pa.array(column, pa.string()) for column in columns]
        return pa.table(arrays, self.names), np.array(broken, dtype=bool)

    def _records(self, until: int) -> Iterator[list[str]]:
        """The records that start before `until`. A stray quote would swallow rows, so that is refused."""
        taken: list[str] = []
        for row in self._parsed(self._lines(taken)):
            if len(taken) > 1 and self._swallows_rows(taken):
                raise self._stray_quote()
            taken.clear()
            yield row
            if self.position >= min(until, self.size):
                return

    def _lines(self, taken: list[str]) -> Iterator[str]:
        """Moves the position on, and lists the lines of the record that is being read in `taken`."""
        self.file.seek(start := self.position)
        rest = b""
        while True:
            block = self.file.read(SHORTEST_STRETCH)
            lines = (rest + block).splitlines(keepends=True)
            rest = lines.pop() if block else b""
            for line in lines:
                start = start if taken else self.position
                self.position += len(line)
                if taken and self.position - start > limits.ROW_BYTES:
                    raise self._stray_quote() if self._are_rows(taken) else self._too_long()
                taken.append(line.decode(errors="replace"))
                yield taken[-1]
            if len(rest) > limits.ROW_BYTES:
                raise self._too_long()
            if not block:
                raise self._stray_quote()

    def _parsed(self, lines: Iterator[str], *, strict: bool = False) -> Iterator[list[str]]:
        return csv.reader(
            lines, delimiter=self.layout.separator, skipinitialspace=self.layout.padded, strict=strict
        )

    def _swallows_rows(self, lines: list[str]) -> bool:
        """Whether a record over several lines is badly quoted, or its lines are each a row."""
        try:
            list(self._parsed(iter(lines), strict=True))
        except csv.Error:
            return True
        return self._are_rows(lines, 1)

    def _are_rows(self, lines: list[str], share: float = 0.5) -> bool:
        """Whether that share of the lines each have a row's number of separators."""
        width = self.layout.width
        full = [line.count(self.layout.separator) >= width - 1 for line in lines if line.strip()]
        return width > 1 and len(full) > 1 and sum(full) >= share * len(full)

    def _too_long(self) -> Blocked:
        return too_long(self.layout.label, f"row {self.rows + 1}", self.request)

    def _stray_quote(self) -> Blocked:
        said = f"{self.layout.label}, row {self.rows + 1}: a quote opens and does not close in its field."
        remedy = "Correct it, or send the file again whole."
        return self.request.blocked("cut_short", f"{said} {remedy}", self.rows + 1)


def _stop(row: list[str], number: int, layout: Layout) -> str:
    start = layout.separator.join(row)[:40]
    return f'stops in row {number} ("{start}"), after {len(row)} of {layout.width} fields'


def _is_footer(row: list[str]) -> bool:
    first = next(cell for cell in (cell.strip(BLANKS) for cell in row) if cell)
    # A number alone could be the start of an identifier.
    is_trailer = re.fullmatch(f"{TRAILER_WORD}|{TRAILER_MARK}", first) and not first.isdigit()
    return bool(is_trailer or re.match(TOTAL_LABEL, first) or ROW_COUNT.match(first))


def cut_short(label: str, how: str, request: Request, row: int | None = None) -> Blocked:
    said = f"{label} {how}: it was cut short or is still being written. Send it again whole."
    return request.blocked("cut_short", said, row)


def too_long(label: str, what: str, request: Request) -> Blocked:
    said = f"{label}: {what} is over the limit of {limits.ROW_BYTES >> 20} MiB for a row."
    return request.blocked("limit", f"{said} Check its line ends, and shorten long fields.")
