"""One archived source: text as it was found, typed one column at a time by that source's notation."""

import re
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lgd_models.config.feed_schema import PHRASES, UPPER_CASE, ColumnType
from lgd_models.errors import Blocked
from lgd_models.feeds.archive_file import StoredRows
from lgd_models.feeds.columns import absence, cells, currencies
from lgd_models.feeds.columns.cells import TypedColumn
from lgd_models.feeds.columns.dates import read_dates
from lgd_models.feeds.columns.numbers import Style, read_numbers
from lgd_models.feeds.extract import BROKEN, PART, ROW, Extract, Notation, Origin
from lgd_models.feeds.measures import NO_VALUE, ColumnRule, MeasuredColumn
from lgd_models.findings import Finding
from lgd_models.values import Ints, Mask, category_key, name_key

REMOVALS = pa.schema([(name, pa.string()) for name in ("id", "heading", "value")])
_SAMPLE = 10_000


class SourceArchive:
    """Positions and row numbers are the source's own, and identifiers have no prefix.

    Some of its rows are an archive too. Their positions start at 0, and they are read as the whole is.
    """

    def __init__(self, folder: Path, extract: Extract) -> None:
        self.folder, self.extract = folder, extract
        self.names = list(extract.columns)
        self._names = {name_key(name): name for name in self.names}
        self._file, self._whole = StoredRows(folder / extract.rows_file), self
        self._rows: range | pa.Table = range(extract.rows)
        self.rules: dict[str, ColumnRule] = {}
        """Those of the columns of numbers and dates that have been read."""

    def __len__(self) -> int:
        return len(self._rows)

    def of_rows(self, rows: range | pa.Table) -> "SourceArchive":
        """A range of the file's rows, or rows that were taken from it."""
        some = copy(self)
        some._rows = rows
        return some

    def stretches(self) -> Iterator[tuple[slice, "SourceArchive"]]:
        """All its rows, so few at a time that their text fits in memory."""
        if not isinstance(self._rows, range) or not len(self):
            yield slice(0, len(self)), self
            return
        start, stop = self._rows.start, self._rows.stop
        for rows in self._file.stretches():
            if own := range(max(rows.start, start), min(rows.stop, stop)):
                yield slice(own.start - start, own.stop - start), self.of_rows(own)

    def resolve(self, name: str) -> str | None:
        """Our name for the column that `name` spells, if the source has it."""
        return self._names.get(name_key(name))

    def origin(self, name: str) -> Origin | None:
        return self.extract.columns.get(self.resolve(name) or "")

    def heading(self, name: str) -> str:
        origin = self.origin(name)
        return origin.heading if origin and origin.heading else name

    def notation(self, heading: str | None) -> Notation:
        return self.extract.derived.get(name_key(heading or ""), self.extract)

    def place(self, position: int) -> str:
        part = self.extract.parts[self._cell(PART, position)]
        return f"{part.label}, row {self._cell(ROW, position) - part.rows_before}"

    def removals(self) -> pa.Table:
        if self.extract.removed_file not in self.extract.files:
            return REMOVALS.empty_table()
        with pq.ParquetFile(self.folder / self.extract.removed_file) as file:
            columns = file.read().columns
        # The first edition kept the identifiers alone.
        unexplained = [pa.nulls(len(columns[0]), pa.string())] * (len(REMOVALS) - len(columns))
        return pa.table([*columns, *unexplained], schema=REMOVALS)

    def found(self, name: str, positions: Iterable[int]) -> list[str | None]:
        return list(self.text(name, np.fromiter(positions, np.int64)).to_pylist())

    def column(self, name: str, kind: ColumnType) -> TypedColumn:
        return self.typed(self.resolve(name) or name, self.origin(name) or Origin(), kind)

    def typed(self, name: str, origin: Origin, kind: ColumnType) -> TypedColumn:
        """The cells of `origin`, read as those of our column `name`."""
        return cells.end_to_end([some._typed(name, origin, kind) for _, some in self.stretches()])

    def rule(self, name: str, origin: Origin, kind: ColumnType) -> ColumnRule:
        """How a column of numbers or dates is written, which all of its cells settle together."""
        key = f"{kind} {name} {origin.heading}"
        if key not in self.rules:
            self.rules[key] = MeasuredColumn(self._whole, name, origin, kind).rule()
        return self.rules[key]

    def meant(self, name: str, origin: Origin) -> tuple[pa.Array, Mask]:
        """The cells after `values` and `empty`, and which of them are not known."""
        text = self._text_of(name, origin)
        if origin.values:
            text = cells.recoded(text, cells.translator(origin.values)).dictionary_decode()
        if self._has_codes(origin):
            return absence.without_codes(text, self.notation(origin.heading).empty, name)
        return text, np.zeros(len(self), bool)

    def _has_codes(self, origin: Origin) -> bool:
        heading = origin.heading
        return bool(heading and (self.notation(heading).empty or name_key(heading) in self.extract.derived))

    def _typed(self, name: str, origin: Origin, kind: ColumnType) -> TypedColumn:
        if kind in ("code", "text"):
            column, unknown = self._coded(name, origin, kind)
        else:
            text, unknown = self.meant(name, origin)
            if kind == "id":
                return cells.without(cells.read_identifiers(text), unknown)
            if origin.heading or origin.constant:
                column = MeasuredColumn(self, name, origin, kind).read(text, self.rule(name, origin, kind))
            else:
                column = TypedColumn(
                    pa.nulls(len(self), pa.date32() if kind == "date" else pa.float64()), unknown
                )
        return cells.without(column, unknown | self.broken()) if origin.heading else column

    def _coded(self, name: str, origin: Origin, kind: ColumnType) -> tuple[TypedColumn, Mask]:
        translate: Callable[[str], str] = str
        if self._has_codes(origin):
            found = cells.recoded(self._text_of(name, origin, coded=True), cells.translator(origin.values))
            text, unknown = absence.without_codes(
                found.dictionary_decode(), self.notation(origin.heading).empty, name
            )
        else:
            text, unknown = self._text_of(name, origin, coded=True), np.zeros(len(self), bool)
            translate = cells.translator(origin.values)
        if origin.kind == "code":
            # Read as a category, a database's NULL would be scored as some other value, with no finding.
            translate = _nulls_as_empty(translate)
        coded = cells.recoded(text, _speller(name, kind, translate, self.extract.edition))
        return TypedColumn(coded, np.zeros(len(self), bool), kind), unknown

    def broken(self) -> Mask:
        return cells.mask(self.stored(BROKEN))

    def guess_kind(self, name: str) -> ColumnType | None:
        """Its own kind if it has one, else the one that most cells fit. None where it has no cell."""
        origin = self.origin(name) or Origin()
        if origin.kind:
            return origin.kind
        notation = self.notation(origin.heading)
        filled = np.concatenate([cells.mask(some.text(name).is_valid()) for _, some in self.stretches()])
        text = self.text(name, np.flatnonzero(filled)[:: int(filled.sum()) // _SAMPLE + 1])
        text = cells.recoded(text, cells.translator(origin.values)).dictionary_decode()
        text = absence.without_codes(text, notation.empty, name)[0].drop_null()
        text = text.filter(pc.invert(pc.is_in(pc.utf8_lower(text), NO_VALUE)))
        if not len(text):
            return None
        if pc.any(pc.match_substring_regex(text, r"^0\d+$")).as_py():
            return "code"
        if any(_fits(read_numbers(text, Style(decimal=m, percent=True))) for m in ".,"):
            return "number"
        if any(_fits(read_dates(text, order, notation.date_format)) for order in ("dmy", "mdy")):
            return "date"
        return "code"

    def finding(
        self, name: str, position: int, rule: str, said: str, origin: Origin | None = None
    ) -> Finding:
        """A blocking finding about one cell."""
        origin = origin or self.origin(name) or Origin()
        return Finding(
            feed=self.extract.feed,
            row=self._cell(ROW, position),
            column=name,
            value=self._text_of(name, origin, np.array([position]))[0].as_py(),
            rule=rule,
            message=f"{self.place(position)}, column {origin.heading or name}: {said}",
        )

    def stored(self, field: str, positions: Ints | None = None, *, coded: bool = False) -> pa.ChunkedArray:
        """A field of the file, in all rows or in some."""
        if not isinstance(self._rows, range):
            column = self._rows[field] if positions is None else self._rows[field].take(positions)
            return column.cast(pa.string()) if pa.types.is_dictionary(column.type) and not coded else column
        if positions is None:
            return self._file.read(self._rows, [field], [field] * coded).column(0)
        return pa.chunked_array([self._file.take(positions + self._rows.start, field)])

    def table(self) -> pa.Table:
        """All fields of the file."""
        return self._file.read(self._rows) if isinstance(self._rows, range) else self._rows

    def text(self, name: str, positions: Ints | None = None) -> pa.ChunkedArray:
        """A column as it was found."""
        return self._text_of(name, self.origin(name) or Origin(), positions)

    def _cell(self, field: str, position: int) -> int:
        return int(self.stored(field, np.array([position]))[0].as_py())

    def _text_of(
        self, name: str, origin: Origin, positions: Ints | None = None, *, coded: bool = False
    ) -> pa.ChunkedArray:
        if origin.repeated:
            message = f'{self.extract.parts[0].label} has two columns named "{origin.heading}". Rename one.'
            raise Blocked.by(
                Finding(feed=self.extract.feed, column=name, rule="repeated_column", message=message)
            )
        if origin.heading:
            return self.stored(name_key(origin.heading), positions, coded=coded)
        size = len(self if positions is None else positions)
        return pa.chunked_array([pa.repeat(pa.scalar(origin.constant or None, pa.string()), size)])


def _fits(column: TypedColumn) -> bool:
    """Whether the cells that cannot be read are few enough to be slips."""
    slips, size = int(column.unreadable.sum()), len(column.unreadable)
    return slips <= max(1, size / 20) and 2 * slips < size


def _nulls_as_empty(translate: Callable[[str], str]) -> Callable[[str], str]:
    return lambda value: translate("") if (meant := translate(value)) in cells.DATABASE_NULLS else meant


def _speller(
    name: str, kind: ColumnType, translate: Callable[[str], str], edition: int
) -> Callable[[str], str]:
    if kind == "text":
        return translate
    if edition > 1 and name == "currency":
        return lambda value: currencies.currency_code(translate(value))
    if edition > 1 and name == "country":
        return lambda value: _country_code(category_key(translate(value)).upper())
    if name in UPPER_CASE:
        return lambda value: category_key(translate(value)).upper()
    if name == "rating":
        # No rating is in the thousands, so here 6.000 is 6 too.
        return lambda value: category_key(re.sub(r"^(\d+)[.,]000$", r"\1", translate(value)))
    spaced = {name_key(phrase): phrase for phrase in PHRASES.get(name, ())}
    return lambda value: spaced.get(key := category_key(translate(value)), key)


def _country_code(code: str) -> str:
    if len(code) != 3:
        return code
    from iso3166 import countries_by_alpha3

    return countries_by_alpha3[code].alpha2 if code in countries_by_alpha3 else code
