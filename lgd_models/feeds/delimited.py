"""CSV and its kin. Arrow reads a regular file, and the csv module takes over at an irregular batch."""

import csv
import io
import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from lgd_models.feeds import limits
from lgd_models.feeds.cells import BLANKS
from lgd_models.feeds.decoding import as_utf8, blocks
from lgd_models.feeds.headers import find_header, tidy
from lgd_models.feeds.source import BATCH_CELLS, ROW_COUNT, TOTAL_LABEL, Batch, Request, Table
from lgd_models.values import name_key

_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe"}
_DECLARED = re.compile(r'\ufeff*"?sep=([^\r\n"])"?[,;\t]*[\r\n]', re.IGNORECASE)
_CONTROL = re.compile(r"[\x00\x02-\x08\x0e-\x19]")
_ARROW_BLOCK = 8 * 2**20
_END = "\x04end of file\x04"


@dataclass(frozen=True)
class _Layout:
    """`start` is the byte after the header. `ragged` is set where the writer leaves off empty last fields."""

    path: Path
    label: str
    separator: str
    width: int
    start: int
    ragged: bool
    padded: bool
    ended: bool


def read_delimited(path: Path, label: str, request: Request, scratch: Path) -> Table:
    path, encoding = as_utf8(path, label, request, scratch)
    with path.open("rb") as file:
        head = file.read(limits.ROW_BYTES + 1).decode(errors="ignore")
        size = file.seek(0, io.SEEK_END)
        file.seek(max(size - 1, 0))
        tail = file.read()
    if not head.strip(BLANKS):
        raise request.blocked("empty_file", f"{label} is empty, with not even a header. Send it again whole.")
    if len(_CONTROL.findall(head[:1000].rstrip("\0"))) > 100:
        raise request.blocked("unreadable_feed", f"{label} is not a table. Send CSV, Parquet or xlsx.")
    # The csv module's own limit is process-wide and lower than ours.
    csv.field_size_limit(max(csv.field_size_limit(), 2 * limits.ROW_BYTES))
    lines = list(islice(io.StringIO(head, newline=""), 10 * limits.TITLE_ROWS))
    declared = _DECLARED.match(head)
    separator, position, headings = _find_layout(lines, declared, request)
    header = "".join(lines[: position + 1]).encode()
    request.check_width(label, len(headings))
    if len(header) > limits.ROW_BYTES - 4:
        raise _too_long(label, "its header", request)
    ended = tail in b"\r\n\x1a"
    if tail == b"\0":
        raise _cut_short(label, "ends in zero bytes", request)
    if len(header) == size and not ended and name_key(headings[-1]) not in request.wanted:
        raise _cut_short(label, "stops in its header", request)
    sample = [
        row
        for row in csv.reader(lines[position + 1 : 9 * limits.TITLE_ROWS], delimiter=separator)
        if any(row)
    ]
    layout = _Layout(
        path,
        label,
        separator,
        len(headings),
        len(header),
        ragged=_drops_empty_fields(sample, len(headings)),
        padded=f'{separator} "' in head,
        ended=ended,
    )
    if layout.ragged:
        request.notes.append(f"{label} leaves off empty fields at the end of rows. They were read as empty.")
    form = f"text, {_SEPARATORS.get(separator, repr(separator))}-separated, {encoding}"
    return Table(label, form, headings, _batches(layout, request), point=separator == ",", line_end=ended)


def _find_layout(
    lines: list[str], declared: re.Match[str] | None, request: Request
) -> tuple[str, int, list[str]]:
    """The separator, the last line of the header, and the headings."""
    given = request.settings.separator or (declared.group(1) if declared else None)
    first = 1 if declared and len(lines) > 1 else 0
    candidates = []
    for separator in given or _SEPARATORS:
        bare = (line.lstrip("\ufeff") for line in lines[first:])
        reader = csv.reader(bare, delimiter=separator, skipinitialspace=True)
        numbered = [(first + reader.line_num - 1, tidy(row)) for row in islice(reader, limits.TITLE_ROWS + 1)]
        position, score = find_header([row for _, row in numbered], request.wanted)
        line, headings = numbered[position]
        # With no name to go by, a header of one column comes before data that merely holds a separator.
        candidates.append(((score[0], len(headings) > 1, -line, score[1]), separator, line, headings))
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _drops_empty_fields(rows: list[list[str]], width: int) -> bool:
    short = sum(len(row) < width for row in rows)
    return short >= max(2, len(rows) / 5) and all(row[-1] for row in rows)


def _batches(layout: _Layout, request: Request) -> Iterator[Batch]:
    if layout.start >= layout.path.stat().st_size:
        return
    quotes = sum(block.count(b'"') for block in blocks(layout.path) if b'"' in block)
    done = 0
    if not (quotes % 2 or layout.padded):
        done, finished = yield from _regular_batches(layout, quoted=quotes > 0)
        if finished:
            return
    rows = islice(_checked_rows(layout, request), done, None)
    while some := list(islice(rows, BATCH_CELLS // layout.width)):
        broken = np.array([is_broken for _, is_broken in some])
        yield Batch(list(zip(*(row for row, _ in some), strict=True)), broken)


def _regular_batches(layout: _Layout, *, quoted: bool) -> Generator[Batch, None, tuple[int, bool]]:
    """Returns how many rows it gave, and whether that was all."""
    names = [str(n) for n in range(layout.width)]
    done = 0
    with pa.OSFile(str(layout.path)) as file:
        try:
            for batch in arrow_csv.open_csv(
                file.get_stream(layout.start, file.size() - layout.start),
                arrow_csv.ReadOptions(column_names=names, block_size=_ARROW_BLOCK, use_threads=False),
                arrow_csv.ParseOptions(
                    delimiter=layout.separator, newlines_in_values=quoted, ignore_empty_lines=layout.width > 1
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            ):
                if quoted and any(map(_has_line_end, batch.columns)):
                    return done, False
                yield Batch(batch.columns)
                done += len(batch)
        except pa.ArrowInvalid:
            return done, False
    return done, True


def _has_line_end(column: pa.Array) -> bool:
    text = column.buffers()[2].to_pybytes()
    return b"\n" in text or b"\r" in text


def _checked_rows(layout: _Layout, request: Request) -> Iterator[tuple[list[str], bool]]:
    """Every row but blank lines, at the width of the header, and whether it was broken."""
    width = layout.width
    number, last = 0, ""
    for row in _records(layout, request):
        if not row and width > 1:
            continue
        filled = bool("".join(row).strip(BLANKS))
        number += filled
        short = filled and len(row) < width
        broken = (short and not layout.ragged) or (len(row) > width and any(tidy(row[width:])))
        if filled:
            is_cut = short and (broken or not layout.ended) and not _is_footer(row)
            last = f"stops in row {number}, after {len(row)} of {width} fields" if is_cut else ""
        yield row[:width] + [""] * (width - len(row)), broken
    if last:
        raise _cut_short(layout.label, last, request, number)


def _is_footer(row: list[str]) -> bool:
    first = next(cell for cell in tidy(row) if cell)
    return bool(re.match(TOTAL_LABEL, first) or ROW_COUNT.match(first))


def _records(layout: _Layout, request: Request) -> Iterator[list[str]]:
    """The file's records. A stray quote would swallow the rows after it, so that is refused."""
    taken: list[str] = []
    number = 0

    def lines(file: io.TextIOWrapper) -> Iterator[str]:
        size = 0
        for line in chain(iter(lambda: file.readline(limits.ROW_BYTES + 1), ""), [_END]):
            size = size + len(line) if taken else len(line)
            if size > limits.ROW_BYTES:
                raise _stray_quote() if taken else _too_long(layout.label, f"row {number + 1}", request)
            taken.append(line)
            yield line

    def _stray_quote() -> Exception:
        said = f"{layout.label}, row {number + 1}: a quote opens and does not close in its field."
        return request.blocked("cut_short", f"{said} Correct it, or send the file again whole.", number + 1)

    with layout.path.open("rb") as raw:
        raw.seek(layout.start)
        with io.TextIOWrapper(raw, "utf-8", newline="") as file:
            for row in csv.reader(lines(file), delimiter=layout.separator, skipinitialspace=layout.padded):
                if len(taken) > 1 and (taken[-1] == _END or _swallows_rows(taken, layout)):
                    raise _stray_quote()
                if taken[-1] != _END:
                    yield row
                number += any(row)
                taken.clear()


def _swallows_rows(lines: list[str], layout: _Layout) -> bool:
    """Whether a record over several lines is badly quoted, or its lines are each a row."""
    try:
        list(csv.reader(lines, delimiter=layout.separator, skipinitialspace=layout.padded, strict=True))
    except csv.Error:
        return True
    counts = [line.count(layout.separator) for line in lines if line.strip()]
    return layout.width > 1 and len(counts) > 1 and min(counts) >= layout.width - 1


def _cut_short(label: str, how: str, request: Request, row: int | None = None) -> Exception:
    said = f"{label} {how}: it was cut short or is still being written. Send it again whole."
    return request.blocked("cut_short", said, row)


def _too_long(label: str, what: str, request: Request) -> Exception:
    said = f"{label}: {what} is over the limit of {limits.ROW_BYTES >> 20} MiB for a row."
    return request.blocked("limit", f"{said} Check its line ends, and shorten long fields.")
