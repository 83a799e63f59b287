"""Currencies: their codes, their rough worth, and the signs that are written beside amounts."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.feeds.columns import cells
from lgd_models.feeds.columns.census import Census
from lgd_models.values import Mask, category_key

# Illustrative units for one US dollar. They tell a true rate from a misquoted one, and never convert.
ROUGHLY_PER_DOLLAR = {
    **{"USD": 1.0, "EUR": 0.88, "GBP": 0.76, "CHF": 0.88, "CAD": 1.35, "AUD": 1.48, "NZD": 1.62, "SGD": 1.33},
    **{"KWD": 0.31, "BHD": 0.38, "OMR": 0.38, "JOD": 0.71, "BGN": 1.72, "ILS": 3.5, "QAR": 3.6, "AED": 3.7},
    **{"SAR": 3.75, "PEN": 3.7, "PLN": 3.9, "MYR": 4.3, "RON": 4.4, "BRL": 5.4, "DKK": 6.6, "CNY": 7.0},
    **{"HKD": 7.8, "MAD": 9.7, "SEK": 10.0, "NOK": 10.0, "ZAR": 18.0, "MXN": 19.0, "CZK": 22.0, "TWD": 31.0},
    **{"THB": 34.0, "TRY": 40.0, "UAH": 40.0, "EGP": 48.0, "PHP": 56.0, "RUB": 85.0, "INR": 85.0},
    **{"RSD": 104.0, "KES": 130.0, "ISK": 130.0, "JPY": 145.0, "PKR": 280.0, "HUF": 350.0, "KZT": 480.0},
    **{"CLP": 920.0, "KRW": 1350.0, "NGN": 1400.0, "COP": 4000.0, "IDR": 16_000.0, "VND": 25_000.0},
}
# Exchanges quote some prices in hundredths of these currencies.
HUNDREDTHS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS"}

_SYMBOLS = {
    "€": "EUR",
    "$": "USD CAD AUD NZD SGD HKD TWD MXN BRL ARS CLP COP UYU DOP BSD BBD BMD BZD JMD TTD KYD XCD NAD",
    "£": "GBP GIP EGP FKP SHP LBP SYP SSP",
    "¥": "JPY CNY CNH",
    "kr": "SEK NOK DKK ISK",
    **{"US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD", "HK$": "HKD"},
    **{"S$": "SGD", "R$": "BRL", "₹": "INR", "₩": "KRW", "₺": "TRY", "₪": "ILS", "₽": "RUB", "฿": "THB"},
    **{"zł": "PLN", "Kč": "CZK", "Ft": "HUF", "Fr.": "CHF", "kr.": "DKK ISK", "￥": "JPY CNY CNH"},
}
_SIGNS = {code: [code] for code in ROUGHLY_PER_DOLLAR} | {s: codes.split() for s, codes in _SYMBOLS.items()}
SIGN = "|".join(map(re.escape, sorted(_SIGNS, key=len, reverse=True)))
_GAP = r"[ \x{a0}\x{2009}\x{202f}]*"
_BEFORE = rf"^\s*(?P<start>[-−(]?){_GAP}(?P<sign>{SIGN}){_GAP}(?P<end>[-−(]?{_GAP}[.,]?\d.*)$"
_AFTER = rf"^(?P<start>.*\d[-)]?){_GAP}(?P<sign>{SIGN})(?P<end>[-)]?| ?(?i:[CD]R))\s*$"


def currency_code(written: str) -> str:
    """In capitals, but for GBp, which is pence."""
    return "GBX" if written == "GBp" else category_key(written).upper()


def named_by(sign: str) -> list[str]:
    """The currencies that a sign may stand for, the likeliest first."""
    return _SIGNS[sign]


def split_signs(text: pa.Array) -> tuple[pa.Array, pa.Array | None]:
    """Amounts without their currency signs, and those signs, if there are any."""
    if not any(some.max(initial=0) > ord("9") or (some == ord("$")).any() for some in cells.bytes_of(text)):
        return text, None
    text = cells.whole(text)
    # Taking a cell apart is slow, and one word in a long column must not cost that for all of it.
    worded = pc.match_substring_regex(text, r"[^\d.,-]").fill_null(False)
    amounts = text.filter(worded)
    signs = pa.nulls(len(amounts), pa.string())
    for pattern in (_BEFORE, _AFTER):
        start, sign, end = pc.if_else(signs.is_null(), pc.extract_regex(amounts, pattern), None).flatten()
        amounts = pc.coalesce(pc.binary_join_element_wise(start, end, ""), amounts)
        signs = pc.coalesce(signs, sign)
    if signs.null_count == len(signs):
        return text, None
    none = pa.nulls(len(text), pa.string())
    return pc.replace_with_mask(text, worded, amounts), pc.replace_with_mask(none, worded, signs)


def contradicting(signs: pa.Array, currency: pa.Array) -> Mask:
    """The rows whose sign cannot stand for their currency."""
    against = np.zeros(len(signs), bool)
    for sign in signs.drop_null().unique().to_pylist():
        against |= cells.mask(pc.equal(signs, sign)) & ~cells.mask(pc.is_in(currency, pa.array(_SIGNS[sign])))
    return against


def is_uniform(census: Census) -> bool:
    """Whether most of a column's amounts have a sign, and all the same one."""
    amounts, signs = split_signs(census.cells)
    if signs is None or len(signs.drop_null().unique()) > 1:
        return False
    return 2 * census.count(cells.mask(signs.is_valid())) > census.count(cells.mask(amounts.is_valid()))


def are_symbols(signs: pa.Array) -> Mask:
    """Signs such as $, as against codes such as USD."""
    return cells.mask(pc.is_in(signs, pa.array(list(_SYMBOLS))))
