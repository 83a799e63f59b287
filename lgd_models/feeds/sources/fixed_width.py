"""Fixed-width text, in which each field has the same place on every line."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, chain, compress, filterfalse, islice, pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.feeds.columns import cells
from lgd_models.feeds.columns.headers import find_header, given_headings, tidy
from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.decoding import BLOCK, blocks
from lgd_models.feeds.sources.lines import check_skipped, shape
from lgd_models.feeds.sources.records import cut_short, too_long
from lgd_models.feeds.sources.table import HEADER_WORD, TRAILER_WORD, Batch, Request, SourceTable
from lgd_models.values import Mask

_SAMPLE = 1000
_LINE_END = "\r\n\x1a\x85"


@dataclass(frozen=True)
class _Ruler:
    """How lines are cut. `usual` is the length of most, and a `padded` writer fills all lines out to it.

    Some writers count bytes of UTF-8 rather than letters.
    """

    edges: list[int]
    usual: int
    padded: bool
    in_bytes: bool

    @classmethod
    def of(cls, widths: list[int], lines: list[str], accented: list[str]) -> "_Ruler":
        edges = [0, *accumulate(widths)]
        # The first and the last line may be records of another kind.
        inner = lines[1:-1] if len(lines) > 2 else lines
        plain = [line for line in inner if line.isascii()]
        lengths = Counter(map(len, plain)) or Counter(edges[-1:])
        usual = max(lengths, key=lambda length: (lengths[length], length))
        padded = any(len(line) == usual and line.endswith(" ") for line in plain)
        return cls(edges, usual, padded, _counts_bytes(plain, accented))

    def cut(self, lines: list[str]) -> Batch:
        text = pa.array(lines, pa.string())
        if self.in_bytes:
            raw = text.cast(pa.binary())
            fields = [cells.as_text(pc.binary_slice(raw, *edge)) for edge in pairwise(self.edges)]
        else:
            fields = [pc.utf8_slice_codeunits(text, *edge) for edge in pairwise(self.edges)]
        return Batch([cells.trimmed(field) for field in fields], self._broken(text, fields))

    def row(self, line: str) -> list[str]:
        return self.cut([line]).row(0)

    def _broken(self, text: pa.Array, fields: list[pa.Array]) -> Mask:
        measure = pc.binary_length if self.in_bytes else pc.utf8_length
        length, used = (np.asarray(measure(each)) for each in (text, pc.utf8_rtrim(text, cells.BLANKS)))
        broken = used > max(self.usual, self.edges[-1])
        if self.padded:
            broken |= length < min(self.usual, self.edges[-1])
        for (start, end), field in zip(pairwise(self.edges), fields, strict=True):
            # A number that is set to the right, or filled with zeros, reaches the end of its field.
            if (stops := (start < length) & (length < min(end, self.usual))).any():
                broken |= stops & cells.mask(pc.match_substring_regex(field, r"^( +[-+]?\d|0\d)[\d.,]*$"))
        return np.asarray(broken)


def _accented(path: Path, label: str, request: Request, encoding: str) -> list[str]:
    """The first lines that have letters beyond ASCII, wherever they are."""
    if not encoding.startswith("utf") or all(block.isascii() for block in blocks(path)):
        return []
    return list(islice(filterfalse(str.isascii, _lines(path, label, request)), 100))


def _counts_bytes(plain: list[str], foreign: list[str]) -> bool:
    """Whether lines with accents have their digits, gaps and end where other lines do, counted in bytes."""

    def pattern(line: str) -> Iterator[tuple[int, str]]:
        return enumerate(re.sub(r"\d", "9", re.sub(r"[^\d .,]", "a", line)) + "\n")

    def weight(mark: tuple[int, str]) -> int:
        """Numbers differ in length, but their decimal mark keeps its place."""
        return 0 if mark in seen else 3 if mark[1] in ".," else 1

    seen = {mark for line in plain for mark in pattern(line)} if foreign else set()
    as_bytes = (line.encode().decode("ascii", "replace") for line in foreign)
    strays = [sum(weight(mark) for line in lines for mark in pattern(line)) for lines in (as_bytes, foreign)]
    return strays[0] < strays[1]


def read_fixed_width(path: Path, label: str, request: Request, encoding: str) -> SourceTable:
    settings = request.settings
    request.check_width(label, len(settings.widths))
    with path.open("rb") as file:
        file.seek(max(file.seek(0, 2) - 4 * sum(settings.widths) - 1000, 0))
        tail = file.read().decode(errors="ignore")
    ended, last = tail.endswith(tuple(_LINE_END)), tail.rstrip(cells.BLANKS + _LINE_END).splitlines()[-1:]
    lines = islice(_lines(path, label, request), settings.skip_first, None)
    head = list(islice(lines, _SAMPLE))
    ruler = _Ruler.of(settings.widths, head, _accented(path, label, request, encoding))
    headings, above, has_header_record = given_headings(settings, len(settings.widths)), 0, False
    if headings is None:
        rows = [tidy(ruler.row(line)) for line in head[: limits.TITLE_ROWS + 1]] or [[]]
        above = find_header(rows, request.wanted)[0] + 1
        headings = rows[above - 1]
    elif head and not settings.skip_first:
        has_header_record = _is_header_record(head, "".join(last), ruler, request)
        if has_header_record:
            above = 1
            request.notes.append(f'{label}: its header record is left out: "{head[0].strip()[:80]}".')
    marks = f"{TRAILER_WORD}|T" if has_header_record else TRAILER_WORD

    def batches() -> Iterator[Batch]:
        rest = chain(head[above:], lines)
        some = list(islice(rest, _SAMPLE))
        while more := list(islice(rest, max(8 * BLOCK // ruler.edges[-1], _SAMPLE))):
            some += more
            yield ruler.cut(some[:-_SAMPLE])
            some = some[-_SAMPLE:]
        rows = _without_trailer(some, ruler, marks, label, request, ended=ended)
        if len(rows) == len(some) > 1 and not ended and ruler.cut(rows[-1:]).broken_rows()[0]:
            raise cut_short(label, f'stops in its last line ("{rows[-1][:40]}")', request)
        yield ruler.cut(rows)

    return SourceTable(label, f"text, fixed width, {encoding}", headings, batches(), False, ended)


def _lines(path: Path, label: str, request: Request) -> Iterator[str]:
    """The lines that are not blank. A mainframe ends them in NEL, or not at all."""
    total, rest = sum(request.settings.widths), ""
    with path.open(encoding="utf-8-sig") as file:
        block = file.read(BLOCK)
        is_unbroken = len(block) >= 2 * total and not re.search("[\n\x85]", block.rstrip(_LINE_END))
        while block:
            text, block = rest + block, file.read(BLOCK)
            if is_unbroken:
                *lines, rest = (text[start : start + total] for start in range(0, len(text) + 1, total))
            else:
                *lines, rest = text.replace("\x85", "\n").split("\n")
            if max(map(len, (rest, *lines))) > limits.ROW_BYTES:
                raise too_long(label, "a line", request)
            yield from filter(str.strip, lines)
    if rest := rest.rstrip(_LINE_END):
        if is_unbroken and rest.strip():
            raise cut_short(label, f"has no line ends, and is no whole number of rows of {total}", request)
        yield from filter(str.strip, [rest])


def _is_header_record(head: list[str], last: str, ruler: _Ruler, request: Request) -> bool:
    """A loan's identifier could start with H too, so that letter counts only in a file with a trailer."""
    if re.match(HEADER_WORD, head[0]):
        return True
    has_trailer = request.settings.skip_last or re.match(f"{TRAILER_WORD}|T", last)
    rows = head[1:-1][:50]
    return bool(head[0].startswith("H") and has_trailer and _stands_out(head[0], rows, ruler))


def _stands_out(line: str, rows: list[str], ruler: _Ruler) -> bool:
    own = shape(ruler.row(line))
    is_typed = len({row[0] for row in rows}) == 1 and rows[0][0] != line[0] and len(rows) > 1
    return is_typed or all(shape(ruler.row(row)) != own for row in rows)


def _without_trailer(
    lines: list[str], ruler: _Ruler, marks: str, label: str, request: Request, *, ended: bool
) -> list[str]:
    if count := request.settings.skip_last:
        last = [ruler.row(line) for line in lines[-count - 50 :]]
        is_named = [
            bool(re.match(marks, line)) and _stands_out(line, lines[:-count][-50:], ruler)
            for line in lines[-count:]
        ]
        for line in compress(lines[-count:], is_named):
            request.notes.append(f'{label}: skip_last leaves out "{line.strip()[:80]}".')
        unnamed = [row for row, named in zip(last[-count:], is_named, strict=True) if not named]
        check_skipped(unnamed, last[:-count], label, request, is_cut=not ended)
        return lines[:-count]
    if lines and re.match(marks, lines[-1]) and _stands_out(lines[-1], lines[-51:-1], ruler):
        request.leave_out(
            label, "trailer", "a trailer record, whose figures are not checked,", lines[-1].strip()
        )
        return lines[:-1]
    return lines
