from datetime import date

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lgd_models.errors import Blocked
from lgd_models.feeds.columns.cells import Ambiguous
from lgd_models.feeds.columns.dates import read_dates
from tests.feeds.books import cells, text


def read(written, order=None):
    column = read_dates(pa.array(written, pa.string()), order)
    pairs = zip(column.values.to_pylist(), column.unreadable, strict=True)
    return ["?" if bad else day and day.isoformat() for day, bad in pairs]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("03/04/2026 13/04/2026", "2026-04-03 2026-04-13"),
        ("03/04/2026 04/13/2026", "2026-03-04 2026-04-13"),
        ("01/01/2026 5.5.2026", "2026-01-01 2026-05-05"),
        ("03/04/2026 13/04/2026 14/04/2026 04/15/2026", "2026-04-03 2026-04-13 2026-04-14 ?"),
        ("2026-01-31 2026-02-28 03/04/2026", "2026-01-31 2026-02-28 ?"),
        ("2026-01-31 2026-02-28 45000", "2026-01-31 2026-02-28 ?"),
        ("2026-02-30 1900-01-01 00000000 0 soon 9999-12-31", "? ? ? ? ? 9999-12-31"),
        ("1900-01-01 2026-01-01", "? 2026-01-01"),
        ("31/12/99 15/03/26", "1999-12-31 2026-03-15"),
        ("15MAR2026 1-Sept-2026", "2026-03-15 2026-09-01"),
    ],
)
def test_a_column_is_read_as_it_shows(written, meant):
    assert read(written.split()) == meant.split()


@pytest.mark.parametrize(
    "written",
    ["03/04/2026 05/06/2026 n/a", "03042026", "15/03/26", "13/04/2026 04/13/2026", "03/04/2026 01/01/2026",
     "03/04/2026 13/04/2026 14/04/2026 15/04/2026 04/13/2026 04/14/2026"],
)  # fmt: skip
def test_a_column_that_does_not_settle_is_never_guessed(written):
    with pytest.raises(Ambiguous):
        read(written.split())


def test_the_block_names_feed_column_example_and_setting(pulled):
    content = text(default_date=["", "03/04/2026", "05/04/2026"])
    with pytest.raises(Blocked) as caught:
        pulled(content).column("default_date", "date")
    assert str(caught.value) == (
        'feed.csv, row 2, column default_date: "03/04/2026" could be 2026-04-03 or 2026-03-04.\n'
        'Set date_order = "dmy", "mdy" or "ymd" under [feeds.exposures] in lgd.toml.'
    )
    assert cells(pulled(content, date_order="mdy"), "default_date") == [
        None,
        date(2026, 3, 4),
        date(2026, 5, 4),
    ]


PATTERNS = {
    "%Y-%m-%d": "ymd", "%Y%m%d": "ymd", "%Y/%m/%d 08:30": "dmy", "%d/%m/%Y": "dmy", "%m-%d-%Y": "mdy",
    "%d.%m.%y": "dmy", "%m/%d/%y": "mdy", "%y-%m-%d": "ymd", "%d%m%Y": "dmy", "%m%d%Y": "mdy",
    "%d %b %Y": "mdy",
}  # fmt: skip


@given(
    st.lists(st.dates(date(1970, 1, 1), date(2068, 12, 31)), min_size=1, max_size=6),
    st.sampled_from(sorted(PATTERNS)),
    st.booleans(),
)
def test_written_dates_round_trip_or_are_in_doubt(days, pattern, configured):
    try:
        values = read([day.strftime(pattern) for day in days], PATTERNS[pattern] if configured else None)
    except Ambiguous:
        assert not configured
    else:
        assert values == [day.isoformat() for day in days]


@given(st.lists(st.none() | st.text("0123/-.: T9", max_size=12) | st.text(max_size=5), max_size=6))
def test_any_text_is_a_date_empty_or_unreadable(written):
    try:
        values = read(written)
    except Ambiguous as doubt:
        assert written[doubt.position]
        return
    for cell, value in zip(written, values, strict=True):
        assert value is not None or not any(letter.isalnum() for letter in cell or "")
