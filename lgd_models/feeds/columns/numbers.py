"""Numbers as people write them. The column settles which mark is the decimal one; a lone cell never does."""

from dataclasses import dataclass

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


def read_numbers(text: pa.Array, style: Style) -> TypedColumn:
    """float64 values. NaN and infinity are unreadable. Raises Ambiguous where the cells leave a doubt."""
    return _read_plain(text, style) or _read_written(whole(text), style)


def _read_plain(text: pa.Array, style: Style) -> TypedColumn | None:
    """Arrow's own parser, where it reads every cell and no cell could mean anything else."""
    head = text[:1000]
    mark = style.decimal or ("," if _matches(head, ",").any() else ".")
    if mark == "," and (_matches(head, r"\.").any() or pc.any(pc.match_substring(text, ".")).as_py()):
        return None
    try:
        # A cast that fails is slow to give up, so the first rows go first.
        for some in (head, text):
            values = (pc.replace_substring(some, ",", ".") if mark == "," else some).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    if not (style.decimal or style.fraction or (style.point and mark == "." and not style.amount)):
        # Where the first rows alone leave no doubt, a long column is spared the full count.
        is_shown = _matches(head, rf"^-?(0|\d{{4,}})[{mark}]\d").sum() >= 100
        size = pc.abs(values)
        small = pc.and_(pc.greater_equal(size, 1), pc.less(size, 1000))
        if not is_shown and _matches(text.filter(small), _TWO_WAYS).any():
            return None
    return _finite(values, np.zeros(len(text), bool), "number" if mark == "." else "number, decimal comma")


def _finite(values: pa.Array, unreadable: Mask, read_as: str) -> TypedColumn:
    endless = mask(pc.invert(pc.is_finite(values)))
    if endless.any():
        values = pc.if_else(endless, pa.scalar(None, pa.float64()), values)
    return TypedColumn(values, unreadable | endless, read_as)


def _read_written(text: pa.Array, style: Style) -> TypedColumn:
    text = trimmed(text)
    text = pc.if_else(pc.is_in(text, pa.array(DATABASE_NULLS)), NOTHING, text)
    bare, is_percent = _undressed(_signed(text) if style.sides else text, style)
    fits = {mark: _matches(bare, _grammar(mark, grouped=not style.fraction)) for mark in _OTHER}
    if style.decimal:
        mark, readable = style.decimal, fits[style.decimal]
    elif style.fraction:
        # With no thousands to separate, either mark is the decimal one.
        mark, readable, bare = ".", fits["."] | fits[","], pc.replace_substring(bare, ",", ".")
    else:
        mark, readable = _settle(bare, fits, style)
    digits = pc.replace_substring(pc.if_else(readable, bare, NOTHING), _OTHER[mark], "")
    if _matches(digits, f"[{_SPACES}]").any():
        digits = pc.replace_substring_regex(digits, f"[{_SPACES}]", "")
    if mark == ",":
        digits = pc.replace_substring(digits, ",", ".")
    if is_percent.any():
        # An exponent moves the point exactly, where dividing by 100 would round.
        digits = pc.if_else(is_percent, pc.binary_join_element_wise(digits, "e-2", ""), digits)
    read_as = "number" if style.fraction else f"number, {_NAMES[mark]}"
    return _finite(digits.cast(pa.float64()), mask(text.is_valid()) & ~readable, read_as)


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


def _undressed(text: pa.Array, style: Style) -> tuple[pa.Array, Mask]:
    """Without percent sign or currency symbol, and with a bookkeeper's minus moved to the front."""
    dressed = _matches(text, rf"[%(−]|-$|{_SYMBOL}")
    is_percent = np.zeros(len(text), bool)
    if not dressed.any():
        return text, is_percent
    some = pc.replace_substring(text.filter(dressed), "−", "-")
    if style.percent:
        is_percent[dressed] = _matches(some, "^[^eE]*%$")
        some = pc.replace_substring_regex(some, rf"^([^eE]*?)[{_SPACES}]?%$", r"\1")
    symbols = pc.extract_regex(some, f"(?P<symbol>{_SYMBOL})").drop_null().field("symbol")
    # One symbol down the column is formatting. A stray one may name another currency than the row's.
    if len(symbols.unique()) == 1 and 2 * len(symbols) > len(text) - text.null_count:
        gap = f"[{_SPACES}]*"
        some = pc.replace_substring_regex(some, rf"^([-(]?){_SYMBOL}{gap}|{gap}{_SYMBOL}$", r"\1")
    some = pc.replace_substring_regex(some, r"^\((.+)\)$|^(.+)-$", r"-\1\2")
    return pc.replace_with_mask(text, pa.array(dressed), some), is_percent


def _settle(text: pa.Array, fits: dict[str, Mask], style: Style) -> tuple[str, Mask]:
    """The decimal mark that the column shows, and the cells that can be read with it."""
    only = {mark: fits[mark] & ~fits[_OTHER[mark]] for mark in _OTHER}
    two_ways = _matches(text, _TWO_WAYS)
    doubts = text.filter(two_ways)
    votes = {mark: _votes(text.filter(only[mark]), mark, doubts) for mark in _OTHER}
    presumed = style.point and not _matches(doubts, ",|0$" if style.amount else ",").any()
    if presumed and not (style.amount and _matches(text.filter(only[","]), r"\.").any()):
        votes["."] += len(doubts)
    mark = "," if votes[","] > votes["."] else "."
    won, lost = votes[mark], votes[_OTHER[mark]]
    if (won > lost or (presumed and mark == ".")) and (lost <= 1 or 20 * lost <= won):
        return mark, fits[mark]
    if won > lost or (won and style.point and not len(doubts)):
        # Both marks are in use, so a cell that fits both could be in either.
        return mark, fits[mark] & ~two_ways
    if len(doubts) > _matches(text, r"^[+-]?\d{4,}$").sum():
        example = doubts[0].as_py()
        small, large = float(example.replace(",", ".")), int(example.replace(",", "").replace(".", ""))
        doubt = f'"{example}" could be {small:g} or {large}.'
        raise Ambiguous(int(two_ways.argmax()), doubt, 'decimal = "," or "."')
    if won and not style.point:
        first, second = (int(only[mark].argmax()) for mark in ",.")
        doubt = f'"{text[first]}" has a decimal comma, but "{text[second]}" has a decimal point.'
        raise Ambiguous(first, doubt, 'decimal = "," or "."')
    return mark, fits[mark] & ~two_ways


def _votes(witnesses: pa.Array, mark: str, doubts: pa.Array) -> int:
    """How many cells show that `mark` is the decimal one.

    A few cells like 1,5 among many like 12,500 may be slips. They count only if the others agree: whoever
    writes 1,5 does not pad 12,5 with zeros, and a long run of thousands has some that are round.
    """
    if len(witnesses) >= len(doubts) or len(doubts) < 3:
        return len(witnesses)
    round_ones = doubts.filter(pc.ends_with(doubts, "0"))
    if _matches(doubts, f"[{mark}]").any():
        agree = not _matches(round_ones, f"[{mark}]").any()
    else:
        agree = len(round_ones) > 0
    if agree:
        return len(witnesses)
    return int(_matches(witnesses, rf"[{_OTHER[mark]}{_SPACES}]|[{mark}]\d{{3}}$").sum())
