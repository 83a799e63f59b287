"""CSV and its kin: finds the separator and the header."""

import csv
import io
import re
from itertools import islice
from pathlib import Path

from lgd_models.feeds.columns.cells import BLANKS
from lgd_models.feeds.columns.headers import find_header, tidy
from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.decoding import as_utf8
from lgd_models.feeds.sources.records import Layout, batches, cut_short, too_long
from lgd_models.feeds.sources.table import Request, SourceTable
from lgd_models.values import name_key

_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe"}
_DECLARED = re.compile(r'\ufeff*"?sep=([^\r\n"])"?[,;\t]*[\r\n]', re.IGNORECASE)
_CONTROL = re.compile(r"[\x00\x02-\x08\x0e-\x19]")


def read_delimited(path: Path, label: str, request: Request, scratch: Path) -> SourceTable:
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
    csv.field_size_limit(max(csv.field_size_limit(), 4 * limits.ROW_BYTES))
    lines = list(islice(io.StringIO(head, newline=""), 10 * limits.TITLE_ROWS))
    declared = _DECLARED.match(head)
    separator, position, headings = _find_layout(lines, declared, request)
    header = "".join(lines[: position + 1]).encode()
    request.check_width(label, len(headings))
    if len(header) > limits.ROW_BYTES - 4:
        raise too_long(label, "its header", request)
    ended = tail in b"\r\n\x1a"
    if tail == b"\0":
        raise cut_short(label, "ends in zero bytes", request)
    if len(header) == size and not ended and name_key(headings[-1]) not in request.wanted:
        raise cut_short(label, "stops in its header", request)
    sample = [
        row
        for row in csv.reader(lines[position + 1 : 9 * limits.TITLE_ROWS], delimiter=separator)
        if any(row)
    ]
    layout = Layout(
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
    return SourceTable(
        label, form, headings, batches(layout, request), point=separator == ",", line_end=ended
    )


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
