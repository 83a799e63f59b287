import math
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lgd_models.errors import Blocked
from lgd_models.feeds.columns.cells import Ambiguous, as_text
from lgd_models.feeds.columns.numbers import Style, read_numbers
from tests.feeds.books import cells, text

RATIO, AMOUNT = Style(point=True, percent=True), Style(point=True, amount=True)
SEMICOLON, FRACTION = Style(), Style(fraction=True, percent=True)


def read(written, style):
    column = read_numbers(pa.array(written, pa.string()), style)
    return ["?" if bad else n for n, bad in zip(column.values.to_pylist(), column.unreadable, strict=True)]


@pytest.mark.parametrize(
    ("style", "written", "meant"),
    [
        (RATIO, "0.125 1.125 1.085 1.250", [0.125, 1.125, 1.085, 1.25]),
        (RATIO, "1.085", [1.085]),
        (AMOUNT, "1.125 300", [1.125, 300]),
        (AMOUNT, "12.500 1000.000", [12.5, 1000]),
        (SEMICOLON, "1,085 0,9", [1.085, 0.9]),
        (SEMICOLON, "1.085 0.9", [1.085, 0.9]),
        (SEMICOLON, "12,500 13,000 14,000 0,125", [12.5, 13, 14, 0.125]),
        (SEMICOLON, "12,500 13,000 14,000 1,250,000", [12500, 13000, 14000, 1250000]),
        (SEMICOLON, "12,500 13,000 14,000 99.5", [12500, 13000, 14000, 99.5]),
        (FRACTION, "1,050 0.45 4,5% 7%", [1.05, 0.45, 0.045, 0.07]),
        (AMOUNT, "(1,000.5) 7- −3 +2 5%", [-1000.5, -7, -3, 2, "?"]),
        (AMOUNT, "NaN inf -Infinity 1e999 1", ["?", "?", "?", "?", 1]),
        (AMOUNT, "n/a NULL - 0x10 1_000 1,23,4 ١٢", ["?", None, "?", "?", "?", "?", "?"]),
        (AMOUNT, "$5 6 7", ["?", 6, 7]),
        (AMOUNT, "$5 €6", ["?", "?"]),
        (Style(decimal=","), "12.500 12,500 1.5", [12500, 12.5, "?"]),
        (Style(decimal="."), "12.500 12,500 1,5", [12.5, 12500, "?"]),
    ],
)
def test_a_column_is_read_as_it_shows(style, written, meant):
    assert read(written.split(), style) == meant


@pytest.mark.parametrize(
    ("style", "written", "meant"),
    [
        (AMOUNT, "1000000 600000 12,500", [1e6, 6e5, "?"]),
        (AMOUNT, "1000.5 20.25 1,5", [1000.5, 20.25, "?"]),
        (RATIO, "1.085 1.125 1,5", [1.085, 1.125, "?"]),
        (RATIO, "1.085 1,5", [1.085, "?"]),
        (RATIO, "1.085 1.125 1.234,5", [1.085, 1.125, "?"]),
        (AMOUNT, "12,500 13,000 14,000 1,250,000 1,5", [12500, 13000, 14000, 1250000, "?"]),
        (SEMICOLON, "1.000,5 20,25 12.500 1.5", [1000.5, 20.25, 12500, "?"]),
        (SEMICOLON, "1,5 2,5 3,5 1.5 2.5 12.500", [1.5, 2.5, 3.5, "?", "?", "?"]),
    ],
)
def test_a_bad_cell_is_its_own_loss(style, written, meant):
    assert read(written.split(), style) == meant


@pytest.mark.parametrize(
    ("style", "written"),
    [
        (AMOUNT, "12,500 900 0 n/a"),
        (AMOUNT, "12.500 250.000"),
        (SEMICOLON, "12.500"),
        (SEMICOLON, "1,085 1,125"),
        (SEMICOLON, "12,500 13,000 14,000 1,5"),
        (SEMICOLON, "1,085 1,125 1,333 1.5"),
        (SEMICOLON, "1,5 2.5"),
    ],
)
def test_a_column_that_does_not_settle_is_never_guessed(style, written):
    with pytest.raises(Ambiguous):
        read(written.split(), style)


def test_the_block_names_feed_column_example_and_setting(pulled):
    content = text(ead=["900", "12,500", "7,000"]).replace("ead", "Balance")
    with pytest.raises(Blocked) as caught:
        pulled(content, columns={"ead": "Balance"}).column("ead", "number")
    assert str(caught.value) == (
        'feed.csv, row 2, column Balance: "12,500" could be 12.5 or 12500.\n'
        'Set decimal = "," or "." under [feeds.exposures] in lgd.toml.'
    )
    assert cells(pulled(content, columns={"ead": "Balance"}, decimal="."), "ead") == [900, 12500, 7000]


@given(
    st.lists(st.integers(-(10**14), 10**14), min_size=1, max_size=8),
    st.integers(0, 4),
    st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]),
    st.booleans(),
)
def test_written_numbers_round_trip_or_are_in_doubt(units, places, marks, configured):
    numbers = [Decimal(n).scaleb(-places) for n in units]
    written = [f"{n:,f}".translate({ord("."): marks[0], ord(","): marks[1]}) for n in numbers]
    try:
        values = read(written, Style(decimal=marks[0] if configured else None))
    except Ambiguous:
        assert not configured
    else:
        assert values == [float(n) for n in numbers]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=8), st.sampled_from([None, ","]))
def test_typed_numbers_round_trip(numbers, decimal):
    for source in (pa.array(numbers, pa.float64()), [*numbers, "0"]):
        written = as_text(source, decimal or ".").to_pylist()[: len(numbers)]
        assert read(written, Style(point=True, amount=True, decimal=decimal)) == numbers


@given(
    st.lists(st.none() | st.text("0123456789.,-+eE%()€ '\xa0", max_size=9) | st.text(max_size=4), max_size=6),
    st.sampled_from([RATIO, AMOUNT, SEMICOLON, FRACTION, Style(decimal=",", percent=True)]),
)
def test_any_text_is_a_finite_number_empty_or_unreadable(written, style):
    try:
        values = read(written, style)
    except Ambiguous as doubt:
        assert written[doubt.position]
        return
    for cell, value in zip(written, values, strict=True):
        assert value in ("?", None) or math.isfinite(value)
        assert value is not None or not any(letter.isalnum() for letter in cell or "")
