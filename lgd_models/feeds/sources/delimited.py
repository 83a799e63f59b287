"""CSV and its kin: finds the separator and the header."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from pathlib import Path

from lgd_models.feeds.columns.headers import find_header, given_headings, tidy
from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.records import Layout, batches, cut_short, too_long
from lgd_models.feeds.sources.table import HEADER_MARK, HEADER_WORD, Request, SourceTable
from lgd_models.values import name_key

_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe"}
_DECLARED = re.compile(r'\ufeff*"?sep=([^\r\n"])"?[,;\t]*[\r\n]', re.IGNORECASE)
_SAMPLE = 10 * limits.TITLE_ROWS


def read_delimited(path: Path, label: str, request: Request, encoding: str, head: str) -> SourceTable:
    """`path` is in UTF-8 by now, and `head` is its start."""
    with path.open("rb") as file:
        size = file.seek(0, io.SEEK_END)
        file.seek(max(size - 1, 0))
        tail = file.read()
    # The csv module's own limit is process-wide and lower than ours.
    csv.field_size_limit(max(csv.field_size_limit(), 4 * limits.ROW_BYTES))
    lines = list(islice(io.StringIO(head, newline=""), _SAMPLE))
    declared = _DECLARED.match(head)
    separators = request.settings.separator or (declared.group(1) if declared else "".join(_SEPARATORS))
    first = request.settings.skip_first + bool(declared and len(lines) > 1)
    if request.settings.header is True:
        separator, above, headings = _find_header(lines, first, separators, request)
        further = islice(io.StringIO(head, newline=""), 100 * limits.TITLE_ROWS)
        request.check_titles(
            label, headings, (re.split(f"[{re.escape(separators)}]", line) for line in further)
        )
    else:
        separator, above, headings = _find_rows(lines, first, separators, label, request)
    # The byte-order mark is no part of a first row.
    header = ("".join(lines[:above]) or "\ufeff" * head.startswith("\ufeff")).encode()
    request.check_width(label, len(headings))
    if len(header) > limits.ROW_BYTES - 4:
        raise too_long(label, "its header", request)
    ended = tail in b"\r\n\x1a"
    if tail == b"\0":
        raise cut_short(label, "ends in zero bytes", request)
    if len(header) == size and not ended and name_key(headings[-1]) not in request.wanted:
        raise cut_short(label, "stops in its header", request)
    padded = f'{separator} "' in head
    reader = csv.reader(
        lines[above : _SAMPLE - limits.TITLE_ROWS], delimiter=separator, skipinitialspace=padded
    )
    sample = [row for row in reader if any(row)]
    layout = Layout(
        path,
        label,
        separator,
        len(headings),
        len(header),
        ragged=_drops_empty_fields(sample, len(headings)),
        padded=padded,
        ended=ended,
        most=_most_fields(sample, len(headings)),
    )
    if layout.ragged:
        request.notes.append(f"{label} leaves off empty fields at the end of rows. They were read as empty.")
    form = f"text, {_SEPARATORS.get(separator, repr(separator))}-separated, {encoding}"
    titles = [row for _, row in _numbered(lines[: above - (request.settings.header is True)], 0, separator)]
    return SourceTable(label, form, headings, batches(layout, request), separator == ",", ended, titles)


def _numbered(lines: list[str], first: int, separator: str) -> list[tuple[int, list[str]]]:
    """The first rows from line `first` on, each with the number of lines up to its end."""
    bare = (line.lstrip("\ufeff") for line in lines[first:])
    reader = csv.reader(bare, delimiter=separator, skipinitialspace=True)
    return [(first + reader.line_num, tidy(row)) for row in islice(reader, limits.TITLE_ROWS + 1)]


def _find_header(
    lines: list[str], first: int, separators: str, request: Request
) -> tuple[str, int, list[str]]:
    """The separator, the number of lines to the end of the header, and the headings."""
    candidates = []
    for separator in separators:
        numbered = _numbered(lines, first, separator) or [(len(lines), [""])]
        position, score = find_header([row for _, row in numbered], request.wanted)
        above, headings = numbered[position]
        # With no name to go by, a header of one column comes before data that merely holds a separator.
        candidates.append(((score[0], len(headings) > 1, -above, score[1]), separator, above, headings))
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _find_rows(
    lines: list[str], first: int, separators: str, label: str, request: Request
) -> tuple[str, int, list[str]]:
    """The same for a file with no header. The separator is the one that most lines have equally often."""
    settings, candidates = request.settings, []
    for separator in separators:
        rows = [(end, row) for end, row in _numbered(lines, first, separator) if any(row)]
        above = first
        if rows and not settings.skip_first and _is_header_record([row for _, row in rows]):
            above = rows.pop(0)[0]
        is_all = len(lines) - first <= limits.TITLE_ROWS
        data = [row for _, row in rows][: max(len(rows) - settings.skip_last, 0) if is_all else None]
        widths = Counter(map(len, data))
        width = max(widths, key=lambda width: (widths[width], width), default=0)
        width = max(widths) if widths and _drops_empty_fields(data, max(widths)) else width
        # A decimal comma is in every line too, so any other separator that fits comes first.
        fit = (width > 1, 2 * widths[width] > len(data) and separator != ",", widths[width], width)
        filled = sum(len(row) == width and any(row[len(given_headings(settings, 0) or ()) :]) for row in data)
        candidates.append(
            (fit if data else (above > first, False, 0, 0), separator, above, width, filled, len(data))
        )
    _, separator, above, width, filled, count = max(candidates, key=lambda candidate: candidate[0])
    if above > first:
        request.notes.append(f'{label}: its header record is left out: "{lines[above - 1].strip()[:80]}".')
    headings = given_headings(settings, width or request.numbered_width()) or []
    if (
        isinstance(settings.header, list)
        and count
        and (2 * filled > count or width < len(settings.header) > 1)
    ):
        said = f"{label} has {width} fields in a row, but header names {len(settings.header)}."
        raise request.blocked("missing_column", f"{said} Correct header under {request.section} in lgd.toml.")
    return separator, above, headings


def _is_header_record(rows: list[list[str]]) -> bool:
    mark, width = rows[0][0], sum(map(bool, rows[0]))
    if re.fullmatch(HEADER_WORD, mark):
        return True
    # A loan could be called H, but then it is as wide as the others, and they are not all called D.
    others = [row for row in rows[1:-1] or rows[1:] if row[0] != mark]
    stands_out = all(width < len(row) and not any(rows[0][width:]) for row in others)
    is_typed = len(others) > 1 and len({row[0] for row in others}) == 1
    is_dated = any(re.search(r"20\d\d-?[01]\d-?[0-3]\d", cell) for cell in rows[0])
    is_narrow = all(len(rows[0]) < len(row) for row in others) or (stands_out and is_dated)
    return bool(re.fullmatch(HEADER_MARK, mark) and len(rows) > 1 and (is_typed or is_narrow))


def _drops_empty_fields(rows: list[list[str]], width: int) -> bool:
    short = sum(len(row) < width for row in rows)
    return short >= max(2, len(rows) / 5) and all(row[-1] for row in rows)


def _most_fields(rows: list[list[str]], width: int) -> int | None:
    """Where the last column can be empty, a further empty field is no mere separator at the end."""
    widths = Counter(len(row) for row in rows if len(row) >= width)
    usual = max(widths, key=lambda size: (widths[size], -size), default=width)
    return usual if any(len(row) == usual and not row[width - 1].strip() for row in rows) else None
