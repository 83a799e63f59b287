"""Numbers as people write them. The column settles which mark is the decimal one; a lone cell never does."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.feeds.columns.cells import (
    DATABASE_NULLS,
    NOTHING,
    Ambiguous,
    TypedColumn,
    mask,
    trimmed,
    whole,
)
from lgd_models.feeds.columns.census import HEAD, Census, shapes
from lgd_models.values import Mask

_OTHER = {".": ",", ",": "."}
_NAMES = {".": "decimal point", ",": "decimal comma"}
_SPACES = r" '’\x{a0}\x{2009}\x{202f}"
_SYMBOL = r"[€$£¥]"
_TWO_WAYS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


@dataclass(frozen=True, kw_only=True)
class Style:
    """What is known before the cells are read.

    `decimal` is the configured mark. `point` says that the form of the file makes a lone point a decimal
    point. An `amount` is money, and a `fraction` is never in the thousands. `percent` allows a % sign,
    and `sides` a DR or CR after the number, of which CR is the minus.
    """

    decimal: str | None = None
    point: bool = False
    amount: bool = False
    fraction: bool = False
    percent: bool = False
    sides: bool = False


@dataclass(frozen=True)
class NumberRule:
    """What the column as a whole has settled.

    In a `plain` one Arrow's own parser reads every cell. `two_ways` says that a cell such as 12.500 can be
    read, and `symbol` that a currency symbol is mere formatting.
    """

    mark: str
    plain: bool = False
    two_ways: bool = True
    symbol: bool = False


def read_numbers(text: pa.Array, style: Style) -> TypedColumn:
    """float64 values. NaN and infinity are unreadable. Raises Ambiguous where the cells leave a doubt."""
    return numbers_by(number_rule(Census.of([text], shapes), style), text, style)


def number_rule(census: Census, style: Style) -> NumberRule:
    """Raises Ambiguous where the cells leave a doubt."""
    if plain := plain_rule([census.cells], style):
        return plain
    text = _filled(census.cells, style)
    symbols = pc.extract_regex(text, f"(?P<symbol>{_SYMBOL})")
    # One symbol down the column is formatting. A stray one may name another currency than the row's.
    symbol = len(symbols.drop_null().field("symbol").unique()) == 1
    symbol &= 2 * census.count(mask(symbols.is_valid())) > census.count(mask(text.is_valid()))
    if style.decimal or style.fraction:
        return NumberRule(style.decimal or ".", symbol=symbol)
    mark, two_ways = _settle(replace(census, cells=_undressed(text, style, symbol)[0]), style)
    return NumberRule(mark, two_ways=two_ways, symbol=symbol)


def numbers_by(rule: NumberRule, text: pa.Array, style: Style) -> TypedColumn:
    """Any of a column's cells, each read by the column's rule."""
    if rule.plain:
        read_as = "number" if rule.mark == "." else "number, decimal comma"
        return _finite(_parsed(text, rule.mark), np.zeros(len(text), bool), read_as)
    # One stray word must not send a whole column the slow way.
    text, decimals = whole(text), r"\d+" if rule.two_ways else r"\d\d?"
    written = mask(pc.invert(pc.match_substring_regex(text, rf"^-?\d+([{rule.mark}]{decimals})?$")))
    values, unreadable = _read_written(text.filter(written), rule, style), written.copy()
    unreadable[written] = values.unreadable
    easy = _parsed(pc.if_else(written, NOTHING, text), rule.mark)
    read_as = "number" if style.fraction else f"number, {_NAMES[rule.mark]}"
    return _finite(pc.replace_with_mask(easy, pa.array(written), values.values), unreadable, read_as)


def _parsed(text: pa.Array, mark: str) -> pa.Array:
    return (pc.replace_substring(text, ",", ".") if mark == "," else text).cast(pa.float64())


def plain_rule(stretches: Iterable[pa.Array], style: Style) -> NumberRule | None:
    """Where Arrow reads every cell and no cell could mean anything else. This is quicker than a census."""
    rest, first = iter(stretches), list[pa.Array]()
    while sum(map(len, first)) < HEAD and (text := next(rest, None)) is not None:
        first.append(text)
    head = pa.chunked_array([whole(text[:HEAD]) for text in first], pa.string())[:HEAD]
    mark = style.decimal or ("," if _matches(head, ",").any() else ".")
    is_sure = style.decimal or style.fraction or (style.point and mark == "." and not style.amount)
    is_sure = is_sure or _matches(head, rf"^-?(0|\d{{4,}})[{mark}]\d").sum() >= 100
    # A cast that fails is slow to give up, so the first rows go first.
    for text in chain([head], first, rest):
        if mark == "," and pc.any(pc.match_substring(text, ".")).as_py():
            return None
        try:
            size = pc.abs(_parsed(text, mark))
        except pa.ArrowInvalid:
            return None
        small = text[:0] if is_sure else text.filter(pc.and_(pc.greater_equal(size, 1), pc.less(size, 1000)))
        if _matches(small, _TWO_WAYS).any():
            return None
    return NumberRule(mark, plain=True)


def _finite(values: pa.Array, unreadable: Mask, read_as: str) -> TypedColumn:
    endless = mask(pc.invert(pc.is_finite(values)))
    if endless.any():
        values = pc.if_else(endless, pa.scalar(None, pa.float64()), values)
    return TypedColumn(values, unreadable | endless, read_as)


def _filled(text: pa.Array, style: Style) -> pa.Array:
    text = trimmed(text)
    text = pc.if_else(pc.is_in(text, pa.array(DATABASE_NULLS)), NOTHING, text)
    return _signed(text) if style.sides else text


def _read_written(text: pa.Array, rule: NumberRule, style: Style) -> TypedColumn:
    text, mark = _filled(text, style), rule.mark
    bare, is_percent = _undressed(text, style, rule.symbol)
    readable = _matches(bare, _grammar(mark, grouped=not style.fraction))
    if style.fraction and not style.decimal:
        # With no thousands to separate, either mark is the decimal one.
        readable |= _matches(bare, _grammar(",", grouped=False))
        bare = pc.replace_substring(bare, ",", ".")
    if not rule.two_ways:
        readable &= ~_matches(bare, _TWO_WAYS)
    digits = pc.replace_substring(pc.if_else(readable, bare, NOTHING), _OTHER[mark], "")
    if _matches(digits, f"[{_SPACES}]").any():
        digits = pc.replace_substring_regex(digits, f"[{_SPACES}]", "")
    if is_percent.any():
        # An exponent moves the point exactly, where dividing by 100 would round.
        digits = pc.if_else(is_percent, pc.binary_join_element_wise(digits, "e-2", ""), digits)
    return TypedColumn(_parsed(digits, mark), mask(text.is_valid()) & ~readable)


def _matches(text: pa.Array, pattern: str) -> Mask:
    return mask(pc.match_substring_regex(text, pattern))


def _grammar(mark: str, *, grouped: bool) -> str:
    point, other = f"[{mark}]", f"[{_OTHER[mark]}]"
    forms = [rf"(\d+({point}\d*)?|{point}\d+)([eE][+-]?\d{{1,3}})?"]
    if grouped:
        indian = [r"[1-9]\d?(,\d\d)+,\d{3}"] if mark == "." else []
        groups = [rf"[1-9]\d{{0,2}}({gap}\d{{3}})+" for gap in (other, f"[{_SPACES}]")] + indian
        forms.append(rf"({'|'.join(groups)})({point}\d+)?")
    return rf"^[+-]?({'|'.join(forms)})$"


def _signed(text: pa.Array) -> pa.Array:
    if not _matches(text, r"(?i)[cd][rb]\.?$").any():
        return text
    for side, sign in (("cr", "-"), ("d[rb]", "")):
        text = pc.replace_substring_regex(text, rf"(?i)^([\d.,].*?)[{_SPACES}]*{side}\.?$", rf"{sign}\1")
    return text


def _undressed(text: pa.Array, style: Style, symbol: bool) -> tuple[pa.Array, Mask]:
    """Without percent sign or currency symbol, and with a bookkeeper's minus moved to the front."""
    dressed = _matches(text, rf"[%(−]|-$|{_SYMBOL}")
    is_percent = np.zeros(len(text), bool)
    if not dressed.any():
        return text, is_percent
    some = pc.replace_substring(text.filter(dressed), "−", "-")
    if style.percent:
        is_percent[dressed] = _matches(some, "^[^eE]*%$")
        some = pc.replace_substring_regex(some, rf"^([^eE]*?)[{_SPACES}]?%$", r"\1")
    if symbol:
        gap = f"[{_SPACES}]*"
        some = pc.replace_substring_regex(some, rf"^([-(]?){_SYMBOL}{gap}|{gap}{_SYMBOL}$", r"\1")
    some = pc.replace_substring_regex(some, r"^\((.+)\)$|^(.+)-$", r"-\1\2")
    return pc.replace_with_mask(text, pa.array(dressed), some), is_percent


def _settle(census: Census, style: Style) -> tuple[str, bool]:
    """The decimal mark that the column shows, and whether a cell that fits both can be read with it."""
    text = census.cells
    fits = {mark: _matches(text, _grammar(mark, grouped=True)) for mark in _OTHER}
    only = {mark: fits[mark] & ~fits[_OTHER[mark]] for mark in _OTHER}
    two_ways = _matches(text, _TWO_WAYS)
    doubts = text.filter(two_ways)
    votes = {mark: _votes(census, only[mark], mark, two_ways) for mark in _OTHER}
    presumed = style.point and not _matches(doubts, ",|0$" if style.amount else ",").any()
    if presumed and not (style.amount and _matches(text.filter(only[","]), r"\.").any()):
        votes["."] += census.count(two_ways)
    mark = "," if votes[","] > votes["."] else "."
    won, lost = votes[mark], votes[_OTHER[mark]]
    if (won > lost or (presumed and mark == ".")) and (lost <= 1 or 20 * lost <= won):
        return mark, True
    if won > lost or (won and style.point and not len(doubts)):
        # Both marks are in use, so a cell that fits both could be in either.
        return mark, False
    if census.count(two_ways) > census.count(_matches(text, r"^[+-]?\d{4,}$")):
        example = doubts[0].as_py()
        small, large = float(example.replace(",", ".")), int(example.replace(",", "").replace(".", ""))
        doubt = f'"{example}" could be {small:g} or {large}.'
        raise Ambiguous(int(census.positions[two_ways.argmax()]), doubt, 'decimal = "," or "."')
    if won and not style.point:
        first, second = (int(only[mark].argmax()) for mark in ",.")
        doubt = f'"{text[first]}" has a decimal comma, but "{text[second]}" has a decimal point.'
        raise Ambiguous(int(census.positions[first]), doubt, 'decimal = "," or "."')
    return mark, False


def _votes(census: Census, witnesses: Mask, mark: str, two_ways: Mask) -> int:
    """How many cells show that `mark` is the decimal one.

    A few cells like 1,5 among many like 12,500 may be slips. They count only if the others agree: whoever
    writes 1,5 does not pad 12,5 with zeros, and a long run of thousands has some that are round.
    """
    votes, doubts = census.count(witnesses), census.cells.filter(two_ways)
    if votes >= census.count(two_ways) or census.count(two_ways) < 3:
        return votes
    round_ones = doubts.filter(pc.ends_with(doubts, "0"))
    if _matches(doubts, f"[{mark}]").any():
        agree = not _matches(round_ones, f"[{mark}]").any()
    else:
        agree = len(round_ones) > 0
    if agree:
        return votes
    return census.count(witnesses & _matches(census.cells, rf"[{_OTHER[mark]}{_SPACES}]|[{mark}]\d{{3}}$"))
