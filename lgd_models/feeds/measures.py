"""Columns of numbers and dates. The whole column settles a rule, by which any of its cells can be read."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feed_schema import AMOUNTS, FEEDS, FRACTIONS, ColumnType
from lgd_models.errors import Blocked
from lgd_models.feeds.columns import absence, cells, currencies
from lgd_models.feeds.columns.cells import Ambiguous, TypedColumn
from lgd_models.feeds.columns.census import Census, shapes
from lgd_models.feeds.columns.dates import DateRule, date_rule, dates_by, sorts_of_dates
from lgd_models.feeds.columns.numbers import NumberRule, Style, number_rule, numbers_by, plain_rule
from lgd_models.feeds.extract import PART, Origin
from lgd_models.findings import Finding
from lgd_models.values import Mask

if TYPE_CHECKING:
    from lgd_models.feeds.source_archive import SourceArchive

NO_VALUE = pa.array(["", "na", "n/a", "#n/a", "nan", "none", "null", "\\n", "-", ".", "?"])

CellRule = NumberRule | DateRule


@dataclass(frozen=True)
class ColumnRule:
    """One rule for all files of the source, or one for each. A column with a `block` cannot be read."""

    together: CellRule | None = None
    by_part: dict[int, CellRule] = field(default_factory=dict)
    has_signs: bool = True
    """Whether a cell may have a currency sign."""
    one_sign: bool = False
    """Whether most amounts have a currency sign, and all the same one."""
    block: Finding | None = None


@dataclass(frozen=True)
class MeasuredColumn:
    """The cells of `origin`, as those of our column `name`."""

    rows: "SourceArchive"
    name: str
    origin: Origin
    kind: ColumnType

    def rule(self) -> ColumnRule:
        if self.kind == "number" and (plain := plain_rule(self._texts(self.rows), self._style(self._point))):
            return ColumnRule(plain, has_signs=False)
        census = self._census(self.rows)
        one_sign = self._has_signs and currencies.is_uniform(census)
        if one_sign and (block := self._unnamed_currency(census)):
            return ColumnRule(one_sign=True, block=block)
        try:
            return replace(self._settled(census), one_sign=one_sign)
        except Ambiguous as doubt:
            remedy = f"Set {doubt.setting} under {self.rows.extract.section} in lgd.toml."
            if self.rows.extract.feed not in FEEDS:
                remedy = "Write numbers with no thousands separator, and dates as YYYY-MM-DD."
            block = self._finding(doubt.position, f"ambiguous_{self.kind}", f"{doubt.doubt}\n{remedy}")
            return ColumnRule(one_sign=one_sign, block=block)

    def read(self, text: pa.Array, rule: ColumnRule) -> TypedColumn:
        if rule.block:
            raise Blocked.by(rule.block)
        text, signs = self._unsigned(self._given(text)) if rule.has_signs else (self._given(text), None)
        if rule.together:
            column = self._by(rule.together, text)
        else:
            runs = self._runs() or [(next(iter(rule.by_part)), range(0))]
            column = cells.end_to_end([self._by(rule.by_part[n], text[at.start : at.stop]) for n, at in runs])
        if signs is not None:
            column = cells.without(column, self._foreign(signs, rule.one_sign))
        codes = self.rows.notation(self.origin.heading).empty if self.origin.heading else []
        return absence.without_numbers(column, codes) if self.kind == "number" else column

    @property
    def _has_signs(self) -> bool:
        return bool(self.rows.extract.currency) and self.kind == "number" and self.name in AMOUNTS

    def _given(self, text: pa.Array) -> pa.Array:
        """A modeller's file comes from R or a spreadsheet, which spell an empty number as NA or #N/A."""
        if self.rows.extract.feed in FEEDS:
            return text
        return pc.if_else(pc.is_in(pc.utf8_lower(text), NO_VALUE), None, text)

    def _unsigned(self, text: pa.Array) -> tuple[pa.Array, pa.Array | None]:
        return currencies.split_signs(text) if self._has_signs else (text, None)

    @property
    def _point(self) -> bool:
        stated = self.rows.notation(self.origin.heading).point
        return all(part.point for part in self.rows.extract.parts) if stated is None else stated

    def _texts(self, rows: "SourceArchive") -> Iterator[pa.Array]:
        return (self._given(some.meant(self.name, self.origin)[0]) for _, some in rows.stretches())

    def _census(self, rows: "SourceArchive") -> Census:
        return Census.of(self._texts(rows), sorts_of_dates if self.kind == "date" else shapes)

    def _settled(self, census: Census) -> ColumnRule:
        """The column as one, unless its files turn out to be written in different ways."""
        parts, stated = self.rows.extract.parts, self.rows.notation(self.origin.heading).point
        point = self._point
        if stated is not None or len(parts) < 2 or not len(self.rows):
            return ColumnRule(self._rule_of(census, point))
        try:
            together = self._rule_of(census, point)
            if not self._unreadable(census, together):
                return ColumnRule(together)
        except Ambiguous:
            together = None
        by_part, doubts, is_worse = {}, [], False
        for part, rows in self._runs():
            own = self._census(self.rows.of_rows(rows))
            try:
                rule = by_part[part] = self._rule_of(own, parts[part].point)
            except Ambiguous as doubt:
                doubt.position += rows.start
                doubts.append(doubt)
            else:
                is_worse |= not together or self._unreadable(own, together) > self._unreadable(own, rule)
        if together and not is_worse:
            return ColumnRule(together)
        if doubts:
            raise doubts[0]
        return ColumnRule(by_part=by_part)

    def _runs(self) -> list[tuple[int, range]]:
        """Each file that has some of the rows, and which."""
        starts: dict[int, int] = {}
        for at, some in self.rows.stretches():
            parts, firsts = np.unique(some.stored(PART).to_numpy(), return_index=True)
            starts = dict(zip(parts.tolist(), (firsts + at.start).tolist(), strict=True)) | starts
        bounds = pairwise([*sorted(starts.values()), len(self.rows)])
        return [(part, range(*ends)) for part, ends in zip(sorted(starts), bounds, strict=True)]

    def _rule_of(self, census: Census, point: bool) -> CellRule:
        notation = self.rows.notation(self.origin.heading)
        if self.kind == "date":
            return date_rule(census, notation.date_order, notation.date_format)
        return number_rule(replace(census, cells=self._unsigned(census.cells)[0]), self._style(point))

    def _by(self, rule: CellRule, text: pa.Array) -> TypedColumn:
        if isinstance(rule, NumberRule):
            return numbers_by(rule, text, self._style())
        formats = self.rows.notation(self.origin.heading).date_format
        return dates_by(rule, text, formats, self.rows.extract.timezone)

    def _unreadable(self, census: Census, rule: CellRule) -> int:
        return census.count(self._by(rule, self._unsigned(census.cells)[0]).unreadable)

    def _style(self, point: bool = False) -> Style:
        name, origin, extract = self.name, self.origin, self.rows.extract
        if origin.constant is not None:
            return Style(decimal=".", percent=name not in AMOUNTS)
        is_further = origin.kind is None and extract.edition > 1 and extract.feed in FEEDS
        return Style(
            decimal=self.rows.notation(origin.heading).decimal,
            point=point,
            amount=name in AMOUNTS,
            fraction=name in FRACTIONS or name == "maturity_years",
            percent=name in FRACTIONS or is_further or not (name in AMOUNTS or origin.kind),
            sides=extract.edition > 1 and (name in AMOUNTS or is_further),
        )

    def _foreign(self, signs: pa.Array, one_sign: bool) -> Mask:
        """The amounts whose sign is not their currency's."""
        stated = self.rows.column("currency", "code").values.dictionary_decode()
        foreign = currencies.contradicting(signs, stated.fill_null(self.rows.extract.currency))
        # One symbol down a column is a spreadsheet's formatting, and yields to a currency that is stated.
        return foreign & ~(cells.mask(stated.is_valid()) & currencies.are_symbols(signs) & one_sign)

    def _unnamed_currency(self, census: Census) -> Finding | None:
        """Where only the sign says what the currency is, and it is not the one that they would count as."""
        signs, extract = self._unsigned(census.cells)[1], self.rows.extract
        assert signs is not None
        first = int(cells.mask(signs.is_valid()).argmax())
        sign = signs[first].as_py()
        stated = (some.column("currency", "code").values for _, some in self.rows.stretches())
        if extract.currency in currencies.named_by(sign) or any(
            each.null_count < len(each) for each in stated
        ):
            return None
        said = (
            f"the amounts are marked {sign}, but with no currency they would count as {extract.currency}.\n"
            f'Set constants = {{ currency = "{currencies.named_by(sign)[0]}" }}, '
            f"or whichever it is, under {extract.section} in lgd.toml."
        )
        return self._finding(int(census.positions[first]), "currency_sign", said)

    def _finding(self, position: int, rule: str, said: str) -> Finding:
        return self.rows.finding(self.name, position, rule, said, self.origin)
