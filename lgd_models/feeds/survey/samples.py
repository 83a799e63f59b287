"""The first rows of a file that has no settings yet, and the settings of layout that reading it took."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import count, pairwise
from pathlib import Path

import pyarrow as pa

from lgd_models.config.feed_schema import FEEDS
from lgd_models.config.feeds import TableSettings
from lgd_models.errors import Blocked
from lgd_models.feeds.columns import cells
from lgd_models.feeds.columns.synonyms import SYNONYMS
from lgd_models.feeds.sources.formats import tables_in
from lgd_models.feeds.sources.table import Request
from lgd_models.values import name_key

_ROWS = 5000
_OURS = [name for feed in FEEDS.values() for name in feed.columns]
_KNOWN = frozenset(map(name_key, (*_OURS, *(word for words in SYNONYMS.values() for word in words))))
_A_VALUE = re.compile(r"[-+]?\d[\d.,/-]*")
_SHORTEST_RECORD = 12


@dataclass(frozen=True)
class FileSample:
    """`layout` has the settings with which it was read, each with the reason for it."""

    path: Path
    form: str
    columns: dict[str, pa.Array]
    point: bool
    layout: dict[str, tuple[object, str]] = field(default_factory=dict)

    @property
    def sheet(self) -> str:
        return str(self.layout["sheet"][0]) if "sheet" in self.layout else ""

    def distinct(self, heading: str) -> list[str]:
        return list(self.columns[heading].drop_null().unique().to_pylist())


def samples_of(path: Path) -> list[FileSample]:
    """One for a file, or for each sheet of a workbook. Raises Blocked where it cannot be read at all."""
    try:
        first = _laid_out(path, {})
        if "sheet" not in first.form:
            return [first]
    except Blocked as error:
        if error.findings[0].rule != "ambiguous_sheet":
            raise
    sheets = list(_sheets(path))
    return sheets if len(sheets) > 1 else [replace(sheets[0], layout=_without_sheet(sheets[0]))]


def _without_sheet(sample: FileSample) -> dict[str, tuple[object, str]]:
    return {key: value for key, value in sample.layout.items() if key != "sheet"}


def _sheets(path: Path) -> Iterator[FileSample]:
    for number in count(1):
        try:
            sample = _laid_out(path, {"sheet": (number, "")})
        except Blocked as error:
            if error.findings[0].rule == "missing_feed":
                return
            if error.findings[0].rule != "empty_file":
                raise
        else:
            name = sample.form.partition('"')[2].removesuffix('"')
            yield replace(sample, layout=sample.layout | {"sheet": (name, "the workbook has several")})


def _laid_out(path: Path, layout: dict[str, tuple[object, str]]) -> FileSample:
    try:
        sample = _read(path, layout)
    except Blocked as error:
        if error.findings[0].rule != "cut_short" or "skip_last" in layout:
            raise
        try:
            return _laid_out(
                path, layout | {"skip_last": (1, "its last line is no row. If it is, the file is cut")}
            )
        except Blocked:
            raise error from None
    if _KNOWN & set(map(name_key, sample.columns)) or not sample.form.startswith(("text", "xls")):
        return sample
    headless = layout | {"header": (False, "its first line holds values, so its columns are numbered")}
    if len(sample.columns) == 1 and (widths := _widths(path)):
        fixed = {
            "widths": (
                widths,
                "from the gaps, which miss fields that touch. Take them from the file's layout",
            )
        }
        named = _read(path, layout | fixed)
        return named if _KNOWN & set(map(name_key, named.columns)) else _read(path, headless | fixed)
    return _read(path, headless) if any(map(_A_VALUE.fullmatch, sample.columns)) else sample


def _read(path: Path, layout: dict[str, tuple[object, str]]) -> FileSample:
    settings = TableSettings.model_validate({key: value for key, (value, _) in layout.items()})
    request = Request("file", settings, _KNOWN)
    with (
        tempfile.TemporaryDirectory(prefix="lgd-") as scratch,
        closing(tables_in(path, str(path), request, Path(scratch))) as tables,
    ):
        table, pieces, rows = next(tables), [], 0
        for batch in table.batches:
            sound = batch.without(batch.broken_rows())
            signs = cells.Signs(currency=True, percent=True)
            pieces.append([cells.as_marked_text(column[:_ROWS], ".", signs) for column in sound.columns])
            if (rows := rows + len(sound)) >= _ROWS:
                break
    columns = {
        heading: cells.trimmed(pa.concat_arrays([pa.array([], pa.string()), *(piece[n] for piece in pieces)]))
        for n, heading in enumerate(table.headings)
        if heading
    }
    return FileSample(path, table.form, columns, table.point, layout)


def _widths(path: Path) -> list[int]:
    """From the gaps that all lines have. A gap belongs to the field that leaves it ragged."""
    with path.open("rb") as file:
        head = file.read(2**16)
    text = head.decode("utf-16" if head[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    lines = [line for line in text.splitlines() if line.strip()]
    lines = lines[1:-1] if len(lines) > 2 else lines
    length = max(map(len, lines), default=0)
    if length < _SHORTEST_RECORD or "\0" in text:
        return []
    filled = [sum(bool(line[n : n + 1].strip()) for line in lines) for n in range(length)]
    gaps = re.finditer(r"(?<=x) +(?=x)", "".join("x" if count else " " for count in filled))
    edges = [gap.end() if filled[gap.end()] == max(filled[gap.end() :][:4]) else gap.start() for gap in gaps]
    return [end - start for start, end in pairwise([0, *edges, length])]
