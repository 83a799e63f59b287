"""Dates as people write them. The column settles the order of day and month; each spelling is read once."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feeds import SAS_DAYS
from lgd_models.feeds.columns.cells import DATABASE_NULLS, Ambiguous, TypedColumn, mask, trimmed, whole
from lgd_models.feeds.columns.census import Census
from lgd_models.values import Ints, Mask

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_SETTING = 'date_order = "dmy", "mdy" or "ymd"'
# Source systems write 1900-01-01 and earlier for "no date", which must not pass for an old default.
_EARLIEST = date(1900, 1, 2)
_EXCEL_EPOCH = date(1899, 12, 30)
_EXCEL_DAYS = range(18_264, 73_051)  # 1950 to 2099
_TIME = r"(?i)(T|,? +|:)\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([AP]M)? ?(Z|UTC|[+-]\d\d(:?\d\d)?)?$"
_ZONED = (
    r"(?i)(?:T| |:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::\d\d(?:[.,]\d+)?)? ?(?P<half>[AP]M)? ?"
    r"(?:Z|UTC|(?P<hours>[+-]\d\d):?(?P<minutes>\d\d)?)$"
)
_SAS_EPOCH = date(1960, 1, 1)
_SAS_COUNTS = range(-21_913, 87_659)  # 1900 to 2199
_SAS_MISSING = "."
_THREE_NUMBERS = re.compile(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?", re.ASCII)
_NAMED = (
    re.compile(r"(?P<d>\d\d?)(st|nd|rd|th)?[-/. ]*(?P<m>[a-z]+)[-/., ]*(?P<y>\d{4}|\d\d)", re.ASCII),
    re.compile(r"(?P<m>[a-z]+)[-/. ]*(?P<d>\d\d?)(st|nd|rd|th)?[-/., ]+(?P<y>\d{4}|\d\d)", re.ASCII),
    re.compile(r"(?P<y>\d{4})[-/. ]*(?P<m>[a-z]+)[-/. ]*(?P<d>\d\d?)", re.ASCII),
)
_SERIAL = re.compile(r"(\d{5})([.,]\d+)?", re.ASCII)
_COMPACT = re.compile(r"(\d{8})([.,]0+)?", re.ASCII)
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: n for n, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, None)}

Readings = tuple[date | None, ...]


@dataclass(frozen=True)
class DateRule:
    """What the column as a whole has settled.

    A cell is read if all of `orders`, which are positions among dmy, mdy and ymd, make one day of it.
    With `day_counts` a bare number is a date too.
    """

    orders: tuple[int, ...]
    day_counts: bool = False
    read_as: str = "date"


def read_dates(
    text: pa.Array, order: str | None = None, formats: Sequence[str] = (), zone: str | None = None
) -> TypedColumn:
    """date32 values. Raises Ambiguous where the cells leave a doubt.

    With `formats`, a cell is in one of them or year first; "sas" alone only says how days are counted.
    A timestamp that names its own zone takes its day in `zone`; any other time of day is dropped.
    """
    return dates_by(date_rule(Census.of([text], sorts_of_dates), order, formats), text, formats, zone)


def sorts_of_dates(text: pa.Array) -> pa.Array:
    """Dates as Arrow writes them all say the same about their column, and so do all times of one day."""
    return text.is_valid() if _standard(text) is not None else whole(_spelled(trimmed(text)).indices)


def date_rule(census: Census, order: str | None, formats: Sequence[str]) -> DateRule:
    """Raises Ambiguous where the cells leave a doubt."""
    if set(formats) - {SAS_DAYS}:
        return DateRule((), read_as=f"date, {' or '.join(formats)}")
    if not formats and _standard(census.cells) is not None:
        return DateRule((2,), read_as="date, year first")
    coded = _spelled(trimmed(census.cells))
    spellings, filled = coded.dictionary.to_pylist(), mask(coded.is_valid())
    counts = np.bincount(coded.indices.drop_null().to_numpy(), census.counts[filled], len(spellings))
    try:
        return _rule_of(spellings, counts.astype(np.int64), order, is_sas=bool(formats))
    except Ambiguous as doubt:
        doubt.position = int(census.positions[pc.index(coded.indices, doubt.position).as_py()])
        raise


def dates_by(
    rule: DateRule, text: pa.Array, formats: Sequence[str] = (), zone: str | None = None
) -> TypedColumn:
    """Any of a column's cells, each read by the column's rule."""
    read_as = rule.read_as
    if not formats and (values := _standard(text)) is not None:
        return TypedColumn(values, np.zeros(len(text), bool), read_as)
    text = trimmed(whole(text))
    coded = _spelled(text)
    spellings = coded.dictionary.to_pylist()
    if set(formats) - {SAS_DAYS}:
        days = [_formatted(each, formats) for each in spellings]
    else:
        days = _days(_all_readings(spellings, rule.day_counts, is_sas=bool(formats)), rule.orders)
    values = pa.array(days, pa.date32()).take(coded.indices)
    nulls = pa.array([*DATABASE_NULLS, *([_SAS_MISSING] if SAS_DAYS in formats else [])])
    filled = pc.invert(pc.is_in(coded.dictionary, nulls)).take(coded.indices)
    unreadable = mask(filled) & mask(values.is_null())
    return TypedColumn(_in_zone(values, text, zone) if zone else values, unreadable, read_as)


def _standard(text: pa.Array) -> pa.Array | None:
    """The dates, where Arrow reads every cell."""
    try:
        # A cast that fails is slow to give up, so the first rows go first.
        for some in (text[:100], text):
            values = some.cast(pa.date32())
    except pa.ArrowInvalid:
        return None
    earliest = pc.min(values.cast(pa.int32())).as_py() or 0
    return values if earliest >= (_EARLIEST - date(1970, 1, 1)).days else None


def _spelled(text: pa.Array) -> pa.DictionaryArray:
    """Each cell without its time of day."""
    coded = text.dictionary_encode()
    return pc.replace_substring_regex(coded.dictionary, _TIME, "").dictionary_encode().take(coded.indices)


def _in_zone(days: pa.Array, text: pa.Array, zone: str) -> pa.Array:
    """The days on which the cells that have an offset from UTC fall in `zone`."""
    times = pc.extract_regex(text, _ZONED)
    # 9999-12-31 stands for "never" in every zone.
    zoned = mask(times.is_valid()) & mask(pc.less(days, date(9999, 1, 1)))
    if not zoned.any():
        return days
    hour, minute, half, hours, minutes = times.filter(zoned).flatten()

    def number(digits: pa.Array) -> Ints:
        digits = pc.utf8_lpad(pc.utf8_ltrim(digits, "+-"), 1, "0")
        return np.asarray(digits.cast(pa.int64()))

    clock = np.where(mask(pc.equal(half, "")), number(hour), number(hour) % 12)
    clock += 12 * mask(pc.equal(pc.utf8_upper(half), "PM"))
    offset = np.where(mask(pc.starts_with(hours, "-")), -1, 1) * (60 * number(hours) + number(minutes))
    midnight = days.filter(zoned).to_numpy(zero_copy_only=False).astype("datetime64[s]")
    instants = midnight + (60 * clock + number(minute) - offset).astype("timedelta64[m]")
    local = pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone).tz_localize(None)
    return pc.replace_with_mask(days, pa.array(zoned), pa.array(local.to_numpy().astype("datetime64[D]")))


def _formatted(spelling: str, formats: Sequence[str]) -> date | None:
    # A typed column, and a spreadsheet that has saved the file, give dates year first whatever the format.
    for written in (*formats, "%Y-%m-%d"):
        with suppress(ValueError):
            day = _sas_day(spelling) if written == SAS_DAYS else _day_as(spelling, written)
            if day and day >= _EARLIEST:
                return day
    return None


def _day_as(spelling: str, written: str) -> date | None:
    written = re.sub(r"[T :,]*%[HI].*", "", written)
    spelling = re.sub(r"^(\d+)[.,]0$", r"\1", spelling)
    day = datetime.strptime(spelling, written).date()  # noqa: DTZ007
    # With no separators only a leading zero may be lost: 2026111 is no one day.
    return day if not spelling.isdigit() or int(spelling) == int(format(day, written)) else None


def _sas_day(spelling: str) -> date | None:
    """Days since 1960 or, from SAS's datetimes, seconds. 0 is what an empty number turns into."""
    match = re.fullmatch(r"(-?\d{1,12})([.,]0+)?", spelling, re.ASCII)
    count = int(match.group(1)) if match else 0
    days = count // 86_400 if abs(count) >= 10**8 else count
    if not count or not (days in _SAS_COUNTS or days == (date.max - _SAS_EPOCH).days):
        return None
    return _SAS_EPOCH + timedelta(days)


def _rule_of(spellings: list[str], counts: Ints, order: str | None, *, is_sas: bool) -> DateRule:
    serials = list(map(_sas_day if is_sas else _excel_day, spellings))
    written = counts[_given([any(_readings(spelling)) for spelling in spellings])].sum()
    # A number among written dates is a slip, not a day count.
    day_counts = bool(counts[_given(serials)].sum() >= max(written, 1))
    readings = _all_readings(spellings, day_counts, is_sas=is_sas)
    orders = (list(_ORDERS).index(order),) if order else tuple(_settle(spellings, readings, counts))
    if len(orders) == 1:
        return DateRule(orders, day_counts, f"date, {list(_ORDERS.values())[orders[0]]}")
    if any(serials) and any(_days(readings, orders)):
        return DateRule(orders, day_counts, f"date, {'SAS' if is_sas else 'Excel'} day count")
    return DateRule(orders, day_counts)


def _all_readings(spellings: list[str], day_counts: bool, *, is_sas: bool) -> list[Readings]:
    counted = _sas_day if is_sas else _excel_day
    return [(day,) * 3 if day_counts and (day := counted(each)) else _readings(each) for each in spellings]


def _days(readings: list[Readings], orders: Sequence[int]) -> list[date | None]:
    return [each[orders[0]] if len({each[n] for n in orders}) == 1 else None for each in readings]


def _given(values: list[date | None] | list[bool]) -> Mask:
    return np.array([bool(value) for value in values], dtype=bool)


def _settle(spellings: list[str], readings: list[Readings], counts: Ints) -> list[int]:
    """The orders that read the most cells. Where they differ on a few cells, those are unreadable."""
    fits = np.array([[day is not None for day in each] for each in readings], dtype=bool).reshape(-1, 3)
    scores = counts @ fits
    best = [int(n) for n in np.flatnonzero(scores == scores.max())]
    two_ways = _given([len(set(each) - {None}) > 1 for each in readings])
    against = fits.any(axis=1) & ~fits[:, best[0]]
    won, lost = counts[fits[:, best[0]] & ~fits.all(axis=1) & ~two_ways].sum(), counts[against].sum()
    if lost > 1 and 20 * lost > won and two_ways.any():
        first = int(against.argmax())
        raise Ambiguous(first, f'"{spellings[first]}" is in another order than other dates.', _SETTING)
    differ = _given([len({each[n] for n in best}) > 1 for each in readings])
    certain = _given([each[0] is not None and len(set(each)) == 1 for each in readings])
    if differ.any() and counts[differ].sum() >= counts[certain].sum():
        first = int((differ & two_ways).argmax() if (differ & two_ways).any() else differ.argmax())
        days = " or ".join(str(day) for day in dict.fromkeys(readings[first]) if day)
        doubt = f"could be {days}" if two_ways[first] else "is in another order than other dates"
        raise Ambiguous(first, f'"{spellings[first]}" {doubt}.', _SETTING)
    return best


@lru_cache(2**15)
def _readings(spelling: str) -> Readings:
    """The date that a cell is in each of the three orders, where it is one."""
    if match := _THREE_NUMBERS.fullmatch(spelling):
        first, _, second, third = match.groups()
        if len(first) == 4:
            return (_day(first, second, third),) * 3
        return _day(third, second, first), _day(third, first, second), _day(first, second, third)
    if match := _COMPACT.fullmatch(spelling):
        digits = match.group(1)
        if digits[:2] in ("19", "20", "99") and (day := _day(digits[:4], digits[4:6], digits[6:])):
            return (day,) * 3
        if digits[4:6] in ("19", "20"):
            return _day(digits[4:], digits[2:4], digits[:2]), _day(digits[4:], digits[:2], digits[2:4]), None
    for pattern in _NAMED:
        if (match := pattern.fullmatch(spelling.lower())) and match["m"] in _MONTHS:
            return (_day(match["y"], str(_MONTHS[match["m"]]), match["d"]),) * 3
    return None, None, None


def _day(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        found = date(century + int(year), int(month), int(day))
    except ValueError:
        return None
    return found if found >= _EARLIEST else None


def _excel_day(spelling: str) -> date | None:
    match = _SERIAL.fullmatch(spelling)
    if match and int(match.group(1)) in _EXCEL_DAYS:
        return _EXCEL_EPOCH + timedelta(int(match.group(1)))
    return None
