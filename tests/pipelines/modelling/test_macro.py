from datetime import date

import numpy as np
import pandas as pd
import pytest

from lgd_models.scoring.macro import is_macro, macro_drivers


def series(name, start, frequency, values):
    dates = pd.date_range(start, periods=len(values), freq=frequency)
    return pd.DataFrame({"series": name, "date": dates, "value": np.array(values, dtype=float)})


def known(observations, name, *dates):
    return macro_drivers(observations, [name], list(dates))[name].tolist()


def test_only_prefixed_names_are_macro():
    names = ["macro.gdp", "macro.gdp.growth.lag0", "macro_sector", "gdp", "macro."]
    assert [is_macro(name) for name in names] == [True, True, False, False, False]


@pytest.mark.parametrize(
    ("transform", "expected"),
    [("", 150), (".average", 120), (".growth", 0.2), (".relative_trend", 0.125), (".absolute_trend", 12.5)],
)
def test_transforms(transform, expected):
    gdp = series("Real GDP", "2010-12-31", "YE", [100, 110, 115, 125, 150])
    assert known(gdp, f"macro.real_gdp{transform}", date(2015, 6, 1)) == pytest.approx([expected])


def test_a_quarter_dated_by_its_first_day_is_known_two_months_after_its_end():
    gdp = series("gdp", "2020-01-01", "QS", [1, 2, 3])
    found = known(gdp, "macro.gdp", "2020-05-31", "2020-06-01", "2020-08-31", "2020-09-01")
    np.testing.assert_array_equal(found, [np.nan, 1, 1, 2])
    assert known(gdp, "macro.gdp.lag0", "2020-04-01") == [1]


def test_a_quarter_dated_by_its_last_day_waits_only_for_the_lag():
    assert known(series("gdp", "2020-03-31", "QE", [1, 2]), "macro.gdp", "2020-05-31") == [1]


def test_missing_short_stale_and_undefined_are_empty():
    rate = series("rate", "2020-01-01", "MS", [0] * 13 + [1])
    assert known(rate, "macro.rate", "2021-11-30") == [1]
    for name, day in [
        ("macro.rate", "2021-12-01"),
        ("macro.rate", None),
        ("macro.other", "2021-05-01"),
        ("macro.rate.average", "2021-05-01"),
        ("macro.rate.growth", "2021-05-01"),
    ]:
        assert np.isnan(known(rate, name, day)).all(), name


def test_a_date_with_two_values_is_not_used():
    rate = pd.concat([series("rate", "2020-01-01", "MS", values) for values in ([1, 2], [1, 9])])
    assert known(rate, "macro.rate", "2020-05-01") == [1]


def test_unemployment_at_the_fall_of_lehman_is_that_of_june(real_data):
    us = pd.read_csv(real_data / "macro/us.csv")
    assert known(us, "macro.unemployment", "2008-09-15") == [5.6]
