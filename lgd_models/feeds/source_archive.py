"""One archived source: text as it was found, typed one column at a time by that source's notation."""

import re
import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lgd_models.config.feed_schema import AMOUNTS, FEEDS, FRACTIONS, PHRASES, UPPER_CASE, ColumnType
from lgd_models.errors import Blocked
from lgd_models.feeds.columns import absence, cells, currencies
from lgd_models.feeds.columns.cells import Ambiguous, TypedColumn
from lgd_models.feeds.columns.dates import read_dates
from lgd_models.feeds.columns.numbers import Style, read_numbers
from lgd_models.feeds.extract import BROKEN, PART, ROW, Extract, Notation, Origin
from lgd_models.findings import Finding
from lgd_models.values import Mask, category_key, name_key

REMOVALS = pa.schema([(name, pa.string()) for name in ("id", "heading", "value")])
_NO_VALUE = pa.array(["", "na", "n/a", "#n/a", "nan", "none", "null", "\\n", "-", ".", "?"])
# Opening a file takes time for each of its columns, so a wide one is opened once by each thread.
_WIDE = 50


class SourceArchive:
    """Positions and row numbers are the source's own, and identifiers have no prefix."""

    def __init__(self, folder: Path, extract: Extract) -> None:
        self.folder, self.extract = folder, extract
        self.names = list(extract.columns)
        self._names = {name_key(name): name for name in self.names}
        self._open = threading.local()
        self.pending: dict[str, pa.Array] = {}
        """Fields that have been computed and are not in the file yet."""

    def __len__(self) -> int:
        return self.extract.rows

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
        part = self.extract.parts[self.stored(PART)[position].as_py()]
        return f"{part.label}, row {self.stored(ROW)[position].as_py() - part.rows_before}"

    def removals(self) -> pa.Table:
        if self.extract.removed_file not in self.extract.files:
            return REMOVALS.empty_table()
        with pq.ParquetFile(self.folder / self.extract.removed_file) as file:
            columns = file.read().columns
        # The first edition kept the identifiers alone.
        unexplained = [pa.nulls(len(columns[0]), pa.string())] * (len(REMOVALS) - len(columns))
        return pa.table([*columns, *unexplained], schema=REMOVALS)

    def found(self, name: str, positions: Iterable[int]) -> list[str | None]:
        return list(self.text(name).take(np.fromiter(positions, np.int64)).to_pylist())

    def column(self, name: str, kind: ColumnType) -> TypedColumn:
        return self.typed(self.resolve(name) or name, self.origin(name) or Origin(), kind)

    def typed(self, name: str, origin: Origin, kind: ColumnType) -> TypedColumn:
        """The cells of `origin`, read as those of our column `name`."""
        translate = cells.translator(origin.values)
        is_coded = kind in ("code", "text")
        text, unknown = self._text_of(name, origin, coded=is_coded), np.zeros(len(self), bool)
        if origin.values and not is_coded:
            text = cells.recoded(text, translate).dictionary_decode()
        codes = self.notation(origin.heading).empty if origin.heading else []
        if codes or name_key(origin.heading or "") in self.extract.derived:
            if is_coded:
                text, translate = cells.recoded(text, translate).dictionary_decode(), str
            text, unknown = absence.without_codes(text, codes, name)
        if is_coded:
            if origin.kind == "code":
                # Read as a category, a database's NULL would be scored as some other value, with no finding.
                translate = _nulls_as_empty(translate)
            coded = cells.recoded(text, _speller(name, kind, translate, self.extract.edition))
            column = TypedColumn(coded, np.zeros(len(self), bool), kind)
        elif kind == "id":
            return _without(cells.read_identifiers(text), unknown)
        else:
            column = self._measured(name, origin, kind, text)
            column = absence.without_numbers(column, codes) if kind == "number" else column
        return _without(column, unknown | self.broken()) if origin.heading else column

    def broken(self) -> Mask:
        return cells.mask(self.stored(BROKEN))

    def guess_kind(self, name: str) -> ColumnType | None:
        """Its own kind if it has one, else the one that most cells fit. None where it has no cell."""
        origin = self.origin(name) or Origin()
        if origin.kind:
            return origin.kind
        notation = self.notation(origin.heading)
        text = self.text(name).drop_null()
        text = text.take(np.arange(0, len(text), len(text) // 10_000 + 1))
        text = cells.recoded(text, cells.translator(origin.values)).dictionary_decode()
        text = absence.without_codes(text, notation.empty, name)[0].drop_null()
        text = text.filter(pc.invert(pc.is_in(pc.utf8_lower(text), _NO_VALUE)))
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
            row=self.stored(ROW)[position].as_py(),
            column=name,
            value=self._text_of(name, origin)[position].as_py(),
            rule=rule,
            message=f"{self.place(position)}, column {origin.heading or name}: {said}",
        )

    def stored(self, field: str, *, coded: bool = False) -> pa.ChunkedArray:
        if field in self.pending:
            return pa.chunked_array([self.pending[field]])
        path = self.folder / self.extract.rows_file
        if len(self.names) > _WIDE:
            if not hasattr(self._open, "file"):
                self._open.file = pq.ParquetFile(path, pre_buffer=False)
            return self._open.file.read([field], use_threads=False).column(0)
        with pq.ParquetFile(path, read_dictionary=[field] if coded else None, pre_buffer=False) as file:
            return file.read([field], use_threads=False).column(0)

    def text(self, name: str) -> pa.ChunkedArray:
        """A column as it was found."""
        return self._text_of(name, self.origin(name) or Origin())

    def _text_of(self, name: str, origin: Origin, *, coded: bool = False) -> pa.ChunkedArray:
        if origin.repeated:
            message = f'{self.extract.parts[0].label} has two columns named "{origin.heading}". Rename one.'
            raise Blocked.by(
                Finding(feed=self.extract.feed, column=name, rule="repeated_column", message=message)
            )
        if origin.heading:
            return self.stored(name_key(origin.heading), coded=coded)
        return pa.chunked_array([pa.repeat(pa.scalar(origin.constant or None, pa.string()), len(self))])

    def _measured(self, name: str, origin: Origin, kind: ColumnType, text: pa.Array) -> TypedColumn:
        notation, foreign = self.notation(origin.heading), np.zeros(len(text), bool)
        if self.extract.feed not in FEEDS:
            # A modeller's file comes from R or a spreadsheet, which spell an empty number as NA or #N/A.
            text = pc.if_else(pc.is_in(pc.utf8_lower(text), _NO_VALUE), None, text)
        if self.extract.currency and kind == "number" and name in AMOUNTS:
            text, signs = currencies.split_signs(text)
            foreign = foreign if signs is None else self._foreign(name, origin, text, signs)

        def read(some: pa.Array, point: bool) -> TypedColumn:
            if kind == "date":
                return read_dates(some, notation.date_order, notation.date_format, self.extract.timezone)
            return read_numbers(some, self._style(name, origin, point))

        try:
            column = self._read_parts(text, read) if notation.point is None else read(text, notation.point)
        except Ambiguous as doubt:
            remedy = f"Set {doubt.setting} under {self.extract.section} in lgd.toml."
            if self.extract.feed not in FEEDS:
                remedy = "Write numbers with no thousands separator, and dates as YYYY-MM-DD."
            said = f"{doubt.doubt}\n{remedy}"
            raise Blocked.by(self.finding(name, doubt.position, f"ambiguous_{kind}", said, origin)) from None
        return _without(column, foreign)

    def _foreign(self, name: str, origin: Origin, amounts: pa.Array, signs: pa.Array) -> Mask:
        """The amounts whose sign is not their currency's. Blocks where only the sign says what that is."""
        stated = self.column("currency", "code").values.dictionary_decode()
        foreign = currencies.contradicting(signs, stated.fill_null(self.extract.currency))
        if not foreign.any() or not currencies.is_uniform(signs, amounts):
            return foreign
        if stated.null_count == len(stated):
            position = int(foreign.argmax())
            sign = signs[position].as_py()
            likeliest = currencies.named_by(sign)[0]
            said = (
                f"the amounts are marked {sign}, but with no currency they would count as "
                f'{self.extract.currency}.\nSet constants = {{ currency = "{likeliest}" }}, '
                f"or whichever it is, under {self.extract.section} in lgd.toml."
            )
            raise Blocked.by(self.finding(name, position, "currency_sign", said, origin))
        # One symbol down a column is a spreadsheet's formatting, and yields to a currency that is stated.
        return foreign & ~(cells.mask(stated.is_valid()) & currencies.are_symbols(signs))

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
        return cells.end_to_end(list(pieces.values()))

    def _style(self, name: str, origin: Origin, point: bool) -> Style:
        if origin.constant is not None:
            return Style(decimal=".", percent=name not in AMOUNTS)
        is_further = origin.kind is None and self.extract.edition > 1 and self.extract.feed in FEEDS
        return Style(
            decimal=self.notation(origin.heading).decimal,
            point=point,
            amount=name in AMOUNTS,
            fraction=name in FRACTIONS or name == "maturity_years",
            percent=name in FRACTIONS or is_further or not (name in AMOUNTS or origin.kind),
            sides=self.extract.edition > 1 and (name in AMOUNTS or is_further),
        )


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


def _without(column: TypedColumn, rows: Mask) -> TypedColumn:
    if not rows.any():
        return column
    values = cells.whole(column.values).take(pa.array(np.arange(len(rows)), mask=rows))
    return replace(column, values=values, unreadable=column.unreadable | rows)
