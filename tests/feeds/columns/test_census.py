"""A column's census settles what the column itself would, however it is cut."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lgd_models.feeds.columns import census
from lgd_models.feeds.columns.cells import Ambiguous, whole
from lgd_models.feeds.columns.census import Census, shapes
from lgd_models.feeds.columns.dates import date_rule, sorts_of_dates
from lgd_models.feeds.columns.numbers import Style, number_rule

NUMBERS = [
    "7",
    "1200",
    "12.5",
    "12,5",
    "1.250",
    "1.251",
    "0.251",
    "3,500",
    "3,507",
    "1.234,5",
    "€ 5",
    "x",
    None,
]
DATES = ["2026-01-02", "01/02/2026", "25/02/2026", "02/25/2026", "01/02/2026 10:30", "46000", "x", None]


def columns(cells):
    runs = st.lists(st.tuples(st.sampled_from(cells), st.sampled_from([1, 2, 3, 50, 700])), max_size=6)
    return runs.map(lambda some: pa.array([cell for cell, times in some for _ in range(times)], pa.string()))


def outcome(settle, found):
    try:
        return settle(found)
    except Ambiguous as doubt:
        return doubt.position, doubt.doubt


@pytest.mark.parametrize(
    ("cells", "sort_of", "settle"),
    [
        (NUMBERS, shapes, lambda found: number_rule(found, Style(amount=True, point=True))),
        (NUMBERS, shapes, lambda found: number_rule(found, Style())),
        (DATES, sorts_of_dates, lambda found: date_rule(found, None, ())),
    ],
    ids=["amounts", "numbers", "dates"],
)
@settings(max_examples=60)
@given(data=st.data(), size=st.sampled_from([97, 1001, 5000]))
def test_a_census_settles_what_every_cell_would(cells, sort_of, settle, data, size):
    column = pa.concat_arrays(
        [pa.nulls(data.draw(st.sampled_from([0, 1000])), pa.string()), data.draw(columns(cells))]
    )
    brief = Census.of((column[start:][:size] for start in range(0, len(column), size)), sort_of)
    every_cell = Census(column, np.ones(len(column), np.int64), np.arange(len(column)))
    assert len(brief.cells) <= census.HEAD + len(cells)
    assert outcome(settle, brief) == outcome(settle, every_cell)


def test_a_shape_keeps_only_the_zeros_at_the_ends_of_a_run_of_digits():
    cells = pa.array(["x", "1020.500", "0", "007", None, "é 90"])[1:]
    assert shapes(cells).to_pylist() == ["1110.110", "0", "011", None, "é 10"]


def test_a_census_counts_every_cell():
    found = Census.of([pa.array(["5"] * 1200), pa.array(["7", "x", "20", "x"])], shapes)
    assert dict(zip(found.cells[1000:].to_pylist(), found.counts[1000:], strict=True)) == {
        "5": 201,
        "x": 2,
        "20": 1,
    }
    assert found.positions[1000:].tolist() == [1000, 1201, 1202]


@pytest.mark.system
def test_a_column_may_hold_more_than_two_gibibytes_of_text():
    piece = pa.array(["x" * 2**20] * 64)
    assert len(whole(pa.chunked_array([piece] * 33))) == 64 * 33
