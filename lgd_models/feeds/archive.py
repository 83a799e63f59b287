"""An archived feed: text as it was found, typed one column at a time."""

import hashlib
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lgd_models.errors import Blocked, Refused
from lgd_models.feeds.columns import cells
from lgd_models.feeds.columns.cells import Ambiguous, TypedColumn
from lgd_models.feeds.columns.dates import read_dates
from lgd_models.feeds.columns.numbers import Style, read_numbers
from lgd_models.feeds.extract import BROKEN, PART, ROW, Extract
from lgd_models.feeds.schema import AMOUNTS, FEEDS, FRACTIONS, PHRASES, UPPER_CASE, ColumnType
from lgd_models.findings import Finding
from lgd_models.values import Ints, Mask, category_key, name_key

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Archive", "TypedColumn"]

_NO_VALUE = pa.array(["", "na", "n/a", "#n/a", "nan", "none", "null", "\\n", "-", ".", "?"])


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Archive:
    """Reads are independent of each other, so threads may share one archive."""

    def __init__(self, folder: Path, extract: Extract) -> None:
        self.folder, self.extract = folder, extract
        self.names = list(extract.columns)
        self._names = {name_key(name): name for name in self.names}
        for name, expected in extract.files.items():
            path = folder / name
            if not path.is_file() or sha256_of(path) != expected:
                state = "does not match its SHA-256" if path.exists() else "is missing"
                raise Refused(f"The archived feed {path} {state}. Restore it from a backup.")

    def __len__(self) -> int:
        return self.extract.rows

    def resolve(self, name: str) -> str | None:
        """Our name for the column that `name` spells, if the feed has it."""
        return self._names.get(name_key(name))

    def heading(self, name: str) -> str:
        """The source's name for a column."""
        origin = self.extract.columns.get(self.resolve(name) or "")
        return origin.heading if origin and origin.heading else name

    def source_rows(self) -> Ints:
        """Each row's number in the source. The first data row is 1, and empty rows do not count."""
        return np.asarray(self.stored(ROW).to_numpy(), dtype=np.int64)

    def place(self, position: int) -> str:
        """The file and row of a position, for a message."""
        part = self.extract.parts[self.stored(PART)[position].as_py()]
        return f"{part.label}, row {self.stored(ROW)[position].as_py() - part.rows_before}"

    def removed(self) -> pa.Array:
        """The identifiers that `where` removed or a delta closed, and that no remaining row has."""
        if self.extract.removed_file not in self.extract.files:
            return pa.array([], pa.string())
        with pq.ParquetFile(self.folder / self.extract.removed_file) as file:
            return cells.whole(file.read().column(0))

    def found(self, name: str, positions: Iterable[int]) -> list[str | None]:
        """Values as the source had them."""
        wanted = np.asarray(positions if isinstance(positions, np.ndarray) else list(positions), np.int64)
        return list(self._text(name).take(wanted).to_pylist()) if len(wanted) else []

    def column(self, name: str, kind: ColumnType) -> TypedColumn:
        """A whole column. An absent one is all null, and an ambiguous one raises Blocked."""
        name = self.resolve(name) or name
        origin = self.extract.columns.get(name)
        translate = cells.translator(origin.values if origin else {})
        if kind in ("code", "text"):
            if origin and origin.kind == "code":
                # Read as a category, a database's NULL would be scored as some other value, with no finding.
                translate = _nulls_as_empty(translate)
            coded = cells.recoded(self._text(name, coded=True), _speller(name, kind, translate))
            column = TypedColumn(coded, np.zeros(len(self), bool), kind)
        else:
            text = self._text(name)
            if origin and origin.values:
                text = cells.recoded(text, translate).dictionary_decode()
            if kind == "id":
                return cells.read_identifiers(text)
            column = self._measured(name, kind, text)
        return _without(column, self.broken()) if origin and origin.heading else column

    def broken(self) -> Mask:
        """Rows with too many or too few fields. Only their identifiers are read."""
        return cells.mask(self.stored(BROKEN))

    def guess_kind(self, name: str) -> ColumnType:
        """The kind of a column: its own if any, else number or date where most cells are, else code."""
        name = self.resolve(name) or name
        origin = self.extract.columns.get(name)
        if origin and origin.kind:
            return origin.kind
        translate = cells.translator(origin.values if origin else {})
        text = self._text(name).drop_null()
        text = text.take(np.arange(0, len(text), len(text) // 10_000 + 1))
        text = cells.recoded(text, translate).dictionary_decode().drop_null()
        text = text.filter(pc.invert(pc.is_in(pc.utf8_lower(text), _NO_VALUE)))
        if not len(text) or pc.any(pc.match_substring_regex(text, r"^0\d+$")).as_py():
            return "code"
        if any(_fits(read_numbers(text, Style(decimal=m, percent=True))) for m in ".,"):
            return "number"
        if any(_fits(read_dates(text, order)) for order in ("dmy", "mdy")):
            return "date"
        return "code"

    def frame(self, kinds: Mapping[str, ColumnType]) -> "pd.DataFrame":
        """The named columns as a frame. Raises Blocked where one is absent or has an unreadable value."""
        from lgd_models.feeds.columns.headers import missing_column

        columns = {}
        for name, kind in kinds.items():
            if not self.resolve(name):
                label = self.extract.parts[0].label
                raise Blocked.by(missing_column(self.extract.feed, label, name, self.names, "Add it."))
            column = self.column(name, kind)
            if column.unreadable.any():
                count = int(column.unreadable.sum())
                others = f", and {count - 1:,} more in this column" if count > 1 else ""
                cause = f"cannot be read as {'an identifier' if kind == 'id' else 'a ' + kind}"
                position = int(column.unreadable.argmax())
                if self.broken()[position]:
                    cause = "is in a row with too many or too few fields"
                said = f'"{self.found(name, [position])[0] or ""}" {cause}. Correct it{others}.'
                raise Blocked.by(self.finding(name, position, "unreadable", said))
            columns[name] = column.values
        frame: pd.DataFrame = pa.table(columns).to_pandas(date_as_object=False)
        return frame

    def finding(self, name: str, position: int, rule: str, said: str) -> Finding:
        """A blocking finding about one cell."""
        return Finding(
            feed=self.extract.feed,
            row=self.stored(ROW)[position].as_py(),
            column=name,
            value=self.found(name, [position])[0],
            rule=rule,
            message=f"{self.place(position)}, column {self.heading(name)}: {said}",
        )

    def stored(self, field: str, *, coded: bool = False) -> pa.ChunkedArray:
        path = self.folder / self.extract.rows_file
        with pq.ParquetFile(path, read_dictionary=[field] if coded else None, pre_buffer=False) as file:
            return file.read([field], use_threads=False).column(0)

    def _text(self, name: str, *, coded: bool = False) -> pa.ChunkedArray:
        origin = self.extract.columns.get(self.resolve(name) or "")
        if origin and origin.repeated:
            message = f'{self.extract.parts[0].label} has two columns named "{origin.heading}". Rename one.'
            raise Blocked.by(
                Finding(feed=self.extract.feed, column=name, rule="repeated_column", message=message)
            )
        if origin and origin.heading:
            return self.stored(name_key(origin.heading), coded=coded)
        constant = origin.constant if origin else None
        return pa.chunked_array([pa.repeat(pa.scalar(constant or None, pa.string()), len(self))])

    def _measured(self, name: str, kind: ColumnType, text: pa.Array) -> TypedColumn:
        if self.extract.feed not in FEEDS:
            # A modeller's file comes from R or a spreadsheet, which spell an empty number as NA or #N/A.
            text = pc.if_else(pc.is_in(pc.utf8_lower(text), _NO_VALUE), None, text)

        def read(some: pa.Array, point: bool) -> TypedColumn:
            if kind == "date":
                return read_dates(some, self.extract.date_order)
            return read_numbers(some, self._style(name, point))

        try:
            return self._read_parts(text, read)
        except Ambiguous as doubt:
            feed = self.extract.feed
            remedy = f"Set {doubt.setting} under [feeds.{feed}] in lgd.toml."
            if feed not in FEEDS:
                remedy = "Write numbers with no thousands separator, and dates as YYYY-MM-DD."
            raise Blocked.by(
                self.finding(name, doubt.position, f"ambiguous_{kind}", f"{doubt.doubt}\n{remedy}")
            ) from None

    def _read_parts(self, text: pa.Array, read: Callable[[pa.Array, bool], TypedColumn]) -> TypedColumn:
        """The column as one, unless its files turn out to be written in different ways."""
        parts = self.extract.parts
        point = all(part.point for part in parts)
        if len(parts) < 2 or not len(text):
            return read(text, point)
        try:
            together = read(text, point)
            if not together.unreadable.any():
                return together
        except Ambiguous:
            together = None
        numbers = self.stored(PART).to_numpy()
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
        pieces = {}
        doubts = {}
        for start, end in zip(starts.tolist(), [*starts[1:].tolist(), len(text)], strict=True):
            try:
                pieces[start, end] = read(text[start:end], parts[numbers[start]].point)
            except Ambiguous as doubt:
                doubt.position += start
                doubts[start, end] = doubt
        if together and all(
            together.unreadable[a:b].sum() <= p.unreadable.sum() for (a, b), p in pieces.items()
        ):
            return together
        if doubts:
            raise next(iter(doubts.values()))
        values = pa.chunked_array([cells.whole(piece.values) for piece in pieces.values()])
        unreadable = np.concatenate([piece.unreadable for piece in pieces.values()])
        return TypedColumn(values, unreadable, "; ".join(dict.fromkeys(p.read_as for p in pieces.values())))

    def _style(self, name: str, point: bool) -> Style:
        origin = self.extract.columns.get(name)
        if origin and origin.constant is not None:
            return Style(decimal=".", percent=name not in AMOUNTS)
        return Style(
            decimal=self.extract.decimal,
            point=point,
            amount=name in AMOUNTS,
            fraction=name in FRACTIONS or name == "maturity_years",
            percent=name in FRACTIONS or not (name in AMOUNTS or (origin and origin.kind)),
        )


def _fits(column: TypedColumn) -> bool:
    """Whether the cells that cannot be read are few enough to be slips."""
    slips, size = int(column.unreadable.sum()), len(column.unreadable)
    return slips <= max(1, size / 20) and 2 * slips < size


def _nulls_as_empty(translate: Callable[[str], str]) -> Callable[[str], str]:
    return lambda value: translate("") if (meant := translate(value)) in cells.DATABASE_NULLS else meant


def _speller(name: str, kind: ColumnType, translate: Callable[[str], str]) -> Callable[[str], str]:
    if kind == "text":
        return translate
    if name in UPPER_CASE:
        return lambda value: category_key(translate(value)).upper()
    if name == "rating":
        # No rating is in the thousands, so here 6.000 is 6 too.
        return lambda value: category_key(re.sub(r"^(\d+)[.,]000$", r"\1", translate(value)))
    spaced = {name_key(phrase): phrase for phrase in PHRASES.get(name, ())}
    return lambda value: spaced.get(key := category_key(translate(value)), key)


def _without(column: TypedColumn, rows: Mask) -> TypedColumn:
    if not rows.any():
        return column
    values = cells.whole(column.values).take(pa.array(np.arange(len(rows)), mask=rows))
    return replace(column, values=values, unreadable=column.unreadable | rows)
